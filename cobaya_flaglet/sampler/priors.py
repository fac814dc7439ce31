"""A Cobaya model's priors and input parameters, for many points at once."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from cobaya.model import Model

from cobaya_flaglet.support.arrays import Mask, Real
from cobaya_flaglet.support.errors import InputError


def _for_each(function: Callable[..., float], arguments: Mapping[str, Any], count: int) -> Real:
    """One of the run file's functions at `count` points. It was written for one point, so it gets one."""
    columns = [np.broadcast_to(value, count).tolist() for value in arguments.values()]
    code = getattr(function, "__code__", None)
    if columns and code and code.co_varnames[: code.co_argcount][: len(columns)] == tuple(arguments):
        with suppress(TypeError):  # by position, which is several times quicker
            return np.array(list(map(function, *columns)), dtype=float).reshape(count)
    rows = zip(*columns, strict=True) if columns else [()] * count
    values = [function(**dict(zip(arguments, row, strict=True))) for row in rows]
    return np.array(values, dtype=float).reshape(count)


class VectorPrior:
    """The priors of a model. Its methods take points[point, parameter] of the sampled parameters."""

    def __init__(self, model: Model) -> None:
        self._prior, self._parameterization = model.prior, model.parameterization
        self.names = list(model.parameterization.sampled_params())
        self.bounds = model.prior.bounds()
        self.widths = np.array([np.ptp(pdf.interval(0.683)) / 2 for pdf in model.prior.pdf])
        self._constants = model.parameterization.constant_params()
        kinds = np.array([pdf.dist.name for pdf in model.prior.pdf])
        self._normal = np.flatnonzero(kinds == "norm")
        self._others = np.flatnonzero((kinds != "norm") & (kinds != "uniform"))
        self._means = np.array([model.prior.pdf[i].mean() for i in self._normal])
        self._sigmas = np.array([model.prior.pdf[i].std() for i in self._normal])

    def start(self) -> Real:
        """The middle of each parameter's `ref`, or else of its prior."""
        start = np.array(
            [
                ref.median() if hasattr(ref, "median") else pdf.median() if np.isnan(ref) else ref
                for ref, pdf in zip(self._prior.ref_pdf, self._prior.pdf, strict=True)
            ]
        )
        if not self.allows(start[None])[0]:
            where = ", ".join(f"{name} = {x:.4g}" for name, x in zip(self.names, start, strict=True))
            raise InputError(
                f"the prior excludes the starting point, {where}. "
                "Give each parameter a `ref` inside its prior."
            )
        return start

    def inputs(self, points: Real) -> dict[str, Any]:
        """Every input parameter by name: a constant, or its values at the points."""
        values = self._constants | dict(zip(self.names, points.T, strict=True))
        for name, (function, arguments, _) in self._parameterization._wrapped_input_funcs.items():
            values[name] = _for_each(function, {key: values[key] for key in arguments}, len(points))
        return values

    def log_density(self, points: Real, extra: Callable[[dict[str, Any]], Real] | None = None) -> Real:
        """The log of the priors, external ones included, up to a constant; plus `extra` of the `inputs`."""
        inside = ((points >= self.bounds[:, 0]) & (points <= self.bounds[:, 1])).all(axis=1)
        found, points = np.full(len(points), -np.inf), points[inside]
        total = -np.square((points[:, self._normal] - self._means) / self._sigmas).sum(axis=1) / 2
        for index in self._others:
            total += self._prior.pdf[index].logpdf(points[:, index])
        if len(points) and (self._prior.external or extra):
            with np.errstate(all="ignore"):
                values = self.inputs(points)
                for prior in self._prior.external.values():
                    total += _for_each(prior.logp, {key: values[key] for key in prior.params}, len(points))
                total += extra(values) if extra else 0.0
        found[inside] = np.where(np.isnan(total), -np.inf, total)
        return found

    def allows(self, points: Real) -> Mask:
        return np.isfinite(self.log_density(points))
