"""Parts of the prior that CAMB refuses. Cobaya rejects such points in silence, which cuts the posterior."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

_DRAWS = 128
_EDGE = 0.0015  # the share of a prior beyond the corners that are tried: 3 sigma of a Gaussian
_REMEDIES = {
    "crossing -1": "Give camb `extra_args: {dark_energy_model: ppf}`.",
    "w + wa > 0": "If that cut is meant, say so with "
    '`prior: {early_matter: "lambda w, wa: 0 if w + wa < 0 else -np.inf"}`.',
}
# Solving for H0 is slow, and sigma8 is Cobaya's own.
_LEFT_OUT = ("thetastar", "cosmomc_theta", "sigma8")


def refusal_warnings(model: Any, code: Any, names: Collection[str]) -> list[str]:
    """Warn of points inside the priors that CAMB refuses, once for each reason.

    `model` is the Cobaya model, `code` is its camb theory, and `names` are that theory's input parameters.
    """
    errors, warnings = code.camb.baseconfig, dict[str, str]()
    settings = {
        key: code.extra_args[key] for key in ("dark_energy_model", "w", "wa") if key in code.extra_args
    }
    constants = model.parameterization.constant_params()
    for inputs in _prior_points(model):
        given = {code.translate_param(name): inputs[name] for name in names if name in inputs}
        given = {name: value for name, value in given.items() if name not in _LEFT_OUT}
        try:
            code.camb.set_params(**{"H0": 70.0, **settings, **given})
        except errors.CAMBUnknownArgumentError:  # of a model that these few settings do not select
            return []
        except (errors.CAMBError, errors.CAMBValueError) as error:
            reason = " ".join(str(error).split()).rstrip(".")
            where = ", ".join(
                f"{name} = {value:.3g}" for name, value in given.items() if name not in constants
            )
            remedy = next((text for key, text in _REMEDIES.items() if key in reason), "Narrow the priors.")
            warnings.setdefault(
                re.sub(r"[-\d.]+", "", reason),
                f"The priors allow points that CAMB refuses, such as {where}: {reason}. A chain rejects "
                f"them, which cuts its posterior there. {remedy}",
            )
    return list(warnings.values())


def _prior_points(model: Any) -> Iterator[dict[str, float]]:
    """The input parameters at draws from the prior, and at as many of its corners."""
    prior = model.prior
    quantiles = np.random.default_rng(0).random((len(prior.pdf), _DRAWS))
    quantiles[:, _DRAWS // 2 :] = np.where(quantiles[:, _DRAWS // 2 :] < 0.5, _EDGE, 1 - _EDGE)
    for point in np.transpose([pdf.ppf(row) for pdf, row in zip(prior.pdf, quantiles, strict=True)]):
        inputs = None
        # The user's own functions may not hold so far out.
        with suppress(ArithmeticError, ValueError, TypeError), np.errstate(all="ignore"):
            if np.isfinite(prior.logp(point)):
                inputs = dict(model.parameterization.to_input(point))
        if inputs and all(np.isreal(value) and np.isfinite(value) for value in inputs.values()):
            yield inputs
