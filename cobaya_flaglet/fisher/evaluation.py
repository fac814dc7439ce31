"""Evaluates a run's model at many points, with as few runs of the Boltzmann code as possible."""

import math
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cobaya_flaglet.inference.latex_labels import default_label
from cobaya_flaglet.inference.likelihood import FlagletLikelihood
from cobaya_flaglet.inference.run_file import cobaya_errors, quiet_model
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError

Point = dict[str, float]

_OMEGA_M = ("omegam", "Omega_m")


@dataclass(frozen=True, eq=False)
class PointResiduals:
    """The whitened residuals of each flaglet likelihood, and the derived parameters, at one point.

    `others` is -ln of all else that is not a parameter's own prior: other likelihoods, and external priors.
    """

    residuals: dict[str, Real]
    derived: dict[str, float]
    others: float


class RunEvaluator:
    """Gives the `PointResiduals` of a point. Sent to another process, it builds its model there, once."""

    def __init__(self, info: Mapping[str, Any], source: str) -> None:
        self._info, self.source = info, source
        self.model = model = quiet_model({**info, "stop_at_error": True}, source)
        self._ours = {
            name: like for name, like in model.likelihood.items() if isinstance(like, FlagletLikelihood)
        }
        defined = {*model.parameterization.input_params(), *model.parameterization.derived_params()}
        offered = {name for component in model.components for name in component.get_can_provide_params()}
        self._extra = [
            next(name for name in names if name in offered)
            for names in (_OMEGA_M, ("sigma8",))
            if defined.isdisjoint(names) and not offered.isdisjoint(names)
        ]
        with cobaya_errors(source):
            model.add_requirements(dict.fromkeys(self._extra))
        # A theory with a helper, as camb has camb.transfers, leaves its slow work to that helper.
        slow = [
            theory
            for name, theory in model.theory.items()
            if not any(other.startswith(f"{name}.") for other in model.theory)
        ]
        self._slow = {
            name for name, users in model.sampled_dependence.items() if any(user in slow for user in users)
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (pickle.dumps(self._info), self.source)

    def label(self, name: str) -> str:
        """A parameter's LaTeX label, without dollar signs."""
        own = self.model.info()["params"].get(name) or {}
        return own.get("latex") or default_label(name)

    def __call__(self, point: Point) -> PointResiduals:
        model = self.model
        try:
            with cobaya_errors(self.source):
                loglikes, derived = model.loglikes(point, as_dict=True)
                inputs = model.parameterization.to_input(point)
                terms = dict(zip(model.prior.external, model.prior.logps_external(inputs), strict=True))
            if rejecting := [name for name, value in (terms | loglikes).items() if not math.isfinite(value)]:
                raise ValueError(f"{rejecting[0]} rejects the point")
        except (ValueError, ArithmeticError) as error:
            where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
            reason = str(error).removeprefix(f"{self.source}: ").rstrip(".")
            remedy = "Check the refs, or shorten the steps."
            if "w crossing -1" in reason:
                remedy = "Give camb `extra_args: {dark_energy_model: ppf}`."
            raise InputError(f"{self.source}: {reason}. That is at {where}. {remedy}") from error
        derived = {name: value for name, value in derived.items() if not name.startswith("chi2")}
        derived |= {name: model.provider.get_param(name) for name in self._extra}
        known = inputs | derived
        omegam = next((known[name] for name in _OMEGA_M if name in known), None)
        if omegam is not None and "sigma8" in known and "S8" not in known:
            derived["S8"] = known["sigma8"] * math.sqrt(omegam / 0.3)
        return PointResiduals(
            {name: like.residuals for name, like in self._ours.items()},
            {name: float(value) for name, value in derived.items() if np.ndim(value) == 0},
            -sum(terms.values()) - sum(value for name, value in loglikes.items() if name not in self._ours),
        )

    def around(self, centre: Point, moves: Sequence[Point], workers: int | None) -> list[PointResiduals]:
        """Evaluate at `centre` plus each move, sharing the points that need a slow theory among `workers`."""
        points = [centre | {name: centre[name] + by for name, by in move.items()} for move in moves]
        slow = [index for index, move in enumerate(moves) if self._slow & move.keys()]
        with parallel.together():
            values = {index: self(point) for index, point in enumerate(points) if index not in slow}
        try:
            pickle.dumps(self._info)
        except (pickle.PicklingError, AttributeError, TypeError):
            workers = 1  # the run holds a lambda, or the like, which no other process can be sent
        shared = parallel.map_tasks(self, [points[index] for index in slow], "Derivatives", workers)
        values |= zip(slow, shared, strict=True)
        return [values[index] for index in range(len(moves))]


@lru_cache(1)
def _rebuilt(info: bytes, source: str) -> RunEvaluator:
    return RunEvaluator(pickle.loads(info), source)
