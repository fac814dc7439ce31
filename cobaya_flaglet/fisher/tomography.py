"""Flaglets against tomography: one survey, analysed in several ways within one Cobaya model.

Each way is a likelihood of that model, so all of them share every call of the Boltzmann code.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cobaya_flaglet.fisher.derivatives import expand
from cobaya_flaglet.fisher.result import FisherForecast
from cobaya_flaglet.inference.run_file import RunLike, load_run, run_name
from cobaya_flaglet.pipeline.forecast import forecast
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike

logger = logging.getLogger(__name__)

_LIKELIHOOD = "cobaya_flaglet.FlagletLikelihood"
_LAGUERRE = ("P", "nu", "J0", "tau")
# Options of the likelihood that mean something else, or nothing, in another basis.
_NOT_COMPARABLE = ("mocks", "radial_scales")


@parallel.together()
def compare_with_tomography(
    survey: SurveyLike,
    run: RunLike,
    bins: Sequence[int] = (5, 10, 20),
    *,
    P: Sequence[int] = (),
    lam: Sequence[float] = (),
    steps: Mapping[str, float] | None = None,
    workers: int | None = 1,
) -> dict[str, FisherForecast]:
    """Forecast one survey with flaglets and with tomographic bins.

    All the analyses have the same parameters, priors and cuts, and share each run of the Boltzmann code. The
    bins hold equal numbers of galaxies, and have the same angular windows as the survey's own flaglets.

    Parameters
    ----------
    survey : str, path or mapping
        A survey file or a dictionary like one, as for `forecast`. It must not set ``flaglets.bins``.
    run : str, path or mapping
        A Cobaya run file or a dictionary like one. It must have exactly one flaglet likelihood, without the
        options `mocks` and `radial_scales`. That likelihood's `data_file` is not read.
    bins : sequence of int
        The numbers of tomographic bins to try.
    P : sequence of int
        Other numbers of radial modes to try, besides the survey's own.
    lam : sequence of float
        Other angular dilations to try, besides the survey's own.
    steps : mapping, optional
        The finite-difference steps of some parameters, as for `fisher_forecast`.
    workers : int or None
        The number of processes, as for `fisher_forecast`.

    Returns
    -------
    dict
        A `FisherForecast` for each analysis, under a label such as "P=12", "lam=2" or "bins=10". The
        survey's own flaglets come first.
    """
    info, source = load_run(run), run_name(run)
    name, options = _flaglet_likelihood(info, source)
    plans = _variants(Survey(survey), bins, P, lam)
    with TemporaryDirectory(prefix="cobaya-flaglet-") as folder:
        variants: dict[str, dict[str, Any]] = {}
        with parallel.together():
            for label, plan in plans.items():
                logger.info("Forecasting the data of %s.", label)
                path = Path(folder) / f"{len(variants)}.h5"
                forecast(plan.settings).save(path)
                route = {} if plan.options.bins is None else {"route": "contracted"}
                variants[label] = {**options, **route, "data_file": str(path)}
        forecasts = forecast_each(info, source, name, variants, steps, workers)
    for label, one in forecasts.items():
        for warning in one.warnings:
            logger.warning("%s: %s", label, warning)
    return forecasts


def forecast_each(
    info: Mapping[str, Any],
    source: str,
    name: str,
    variants: Mapping[str, Mapping[str, Any]],
    steps: Mapping[str, float] | None = None,
    workers: int | None = 1,
) -> dict[str, FisherForecast]:
    """Make one forecast for each set of options in `variants`, which replace those of the likelihood `name`.

    `info` is the run, and `source` names it in error messages.
    """
    others = {key: options for key, options in info["likelihood"].items() if key != name}
    ours = {label: {"class": _LIKELIHOOD, **options} for label, options in variants.items()}
    expansion = expand({**info, "likelihood": ours | others}, source, steps, workers)
    return {label: FisherForecast(expansion.only(label)) for label in variants}


def _flaglet_likelihood(info: Mapping[str, Any], source: str) -> tuple[str, dict[str, Any]]:
    found = {}
    for name, options in info["likelihood"].items():
        options = dict(options) if isinstance(options, Mapping) else {}
        if "FlagletLikelihood" in str(options.get("class") or options.get("external") or name):
            found[name] = options
    if len(found) != 1:
        raise InputError(f"{source}: a comparison needs one {_LIKELIHOOD}, but there are {len(found)}.")
    name, options = found.popitem()
    for key in _NOT_COMPARABLE:
        if options.get(key) is not None:
            raise InputError(
                f"{source}: {key} belongs to one radial basis, and has no like in others. Remove it."
            )
    return name, options


def _variants(own: Survey, bins: Sequence[int], P: Sequence[int], lam: Sequence[float]) -> dict[str, Survey]:
    if own.options.bins is not None:
        raise own.settings.error(
            "flaglets.bins", "leaves no flaglets to compare. Remove it, and pass the bins."
        )
    flaglets = own.settings.get("flaglets")
    angular = {key: value for key, value in flaglets.items() if key not in _LAGUERRE}
    sections = {f"P={own.options.P}": flaglets}
    sections |= {f"P={modes}": {**flaglets, "P": modes} for modes in P}
    sections |= {f"lam={dilation:g}": {**flaglets, "lam": dilation} for dilation in lam}
    sections |= {f"bins={number}": {**angular, "bins": number} for number in bins}
    return {
        label: Survey(replace(own.settings, values={**own.settings.values, "flaglets": section}))
        for label, section in sections.items()
    }
