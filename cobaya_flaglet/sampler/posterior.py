"""The run's real posterior, evaluated at a batch of points."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np
from cobaya.model import Model

from cobaya_flaglet.inference.likelihood import FlagletLikelihood
from cobaya_flaglet.sampler.priors import VectorPrior
from cobaya_flaglet.support.arrays import Real

# An emulator is trusted up to a reach of 1. The search for the posterior may extrapolate it up to this.
WALL = 2.5


@dataclass(frozen=True, eq=False)
class Evaluations:
    """A row for each of the `points`: Cobaya's log priors, log likelihoods and derived parameters.

    `residuals` are those of the flaglet likelihoods end to end, scaled so that their squares sum to -2 ln L.
    """

    points: Real
    logpriors: Real
    loglikes: Real
    derived: Real
    residuals: Real

    @classmethod
    def joined(cls, parts: Sequence["Evaluations"]) -> "Evaluations":
        size = max(part.residuals.shape[1] for part in parts)  # which is 0 in a part where every point failed
        parts = [replace(x, residuals=np.resize(x.residuals, (len(x), size))) for x in parts]
        return cls(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(cls)))

    def __getitem__(self, rows: Any) -> "Evaluations":
        return Evaluations(*(getattr(self, item.name)[rows] for item in fields(self)))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def loglike(self) -> Real:
        return self.loglikes.sum(axis=1)


class RunPosterior:
    """A Cobaya model, as the sampler sees it.

    `emulator` is the theory, if any, that holds only in a region. Its `trained.reach_of` takes input
    parameters by name, and unless its flag `extrapolating` is set, it calls CAMB beyond a reach of 1.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.prior = model, VectorPrior(model)
        self.emulator: Any = next((x for x in model.theory.values() if hasattr(x, "extrapolating")), None)
        self._flaglets = [x for x in model.likelihood.values() if isinstance(x, FlagletLikelihood)]

    def reach(self, points: Real) -> Real:
        if self.emulator is None:
            return np.zeros(len(points))
        return self.emulator.trained.reach_of(self.prior.inputs(points)) + np.zeros(len(points))

    def log_prior(self, points: Real) -> Real:
        """Less a steep but smooth penalty where the emulator would be beyond its `WALL`."""
        return self.prior.log_density(points, self._penalty if self.emulator else None)

    def _penalty(self, inputs: dict[str, Any]) -> Real:
        return -((30 * np.maximum(self.emulator.trained.reach_of(inputs) - WALL, 0.0)) ** 2)

    @contextmanager
    def _extrapolating(self, allowed: bool) -> Iterator[None]:
        """Far from its points an emulator may give tables that a likelihood rejects, which is no news."""
        if self.emulator is None or not allowed:
            yield
            return
        before, self.emulator.extrapolating = logging.root.manager.disable, True
        logging.disable(max(before, logging.WARNING))
        try:
            yield
        finally:
            self.emulator.extrapolating = False
            logging.disable(before)

    def evaluate(self, points: Real, exact: bool = True) -> Evaluations:
        """Unless `exact`, an emulator extrapolates. Where the model fails, the log likelihoods are -inf."""
        model, count = self.model, len(points)
        logpriors = np.full((count, len(model.prior)), -np.inf)
        loglikes = np.full((count, len(model.likelihood)), -np.inf)
        derived = np.full((count, len(model.parameterization.derived_params())), np.nan)
        rows = {}
        # Cobaya's cache does not know whether a result was extrapolated, or with which polynomial.
        cached = self.emulator is None
        with self._extrapolating(not exact), np.errstate(all="ignore"):
            for row, point in enumerate(points):
                found: Any = model.logposterior(point, cached=cached, _no_check=True)
                if math.isfinite(found.logpost):
                    logpriors[row], loglikes[row], derived[row] = (
                        found.logpriors,
                        found.loglikes,
                        found.derived,
                    )
                    rows[row] = np.concatenate([[], *map(_scaled_residuals, self._flaglets)])
        residuals: Any = np.zeros((count, max(map(len, rows.values()), default=0)), np.float32)
        for row, values in rows.items():
            residuals[row] = values.clip(-1e30, 1e30)  # which single precision can hold
        return Evaluations(points, logpriors, loglikes, derived, residuals)


def _scaled_residuals(likelihood: FlagletLikelihood) -> Real:
    """The scale is 1 unless the covariance comes from mocks, which gives the likelihood heavy tails."""
    residuals = likelihood.residuals
    return residuals * math.sqrt(abs(2 * likelihood.current_logp) / (residuals @ residuals or 1.0))


class PosteriorPool(Protocol):
    """Processes that each hold the same posterior. `posterior` is this process's, and `size` their number."""

    @property
    def posterior(self) -> RunPosterior: ...

    @property
    def size(self) -> int: ...

    def map(
        self, work: Callable[[RunPosterior, Any], Any], tasks: Sequence[Any], label: str
    ) -> list[Any]: ...


def _evaluate(posterior: RunPosterior, task: tuple[Real, bool]) -> Evaluations:
    return posterior.evaluate(*task)


def evaluate(pool: PosteriorPool, points: Real, exact: bool, label: str) -> Evaluations:
    """`RunPosterior.evaluate`, shared between the processes."""
    parts = np.array_split(points, min(len(points), 4 * pool.size))
    return Evaluations.joined(pool.map(_evaluate, [(part, exact) for part in parts], label))
