"""Sampling the posterior with an emulator in training, to tell where to train and check it next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cobaya_flaglet.emulator.run_posterior import ExactPosterior
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.inference.run_file import cobaya_errors
from cobaya_flaglet.sampler import annealing
from cobaya_flaglet.sampler.ensemble import advance
from cobaya_flaglet.sampler.posterior import RunPosterior
from cobaya_flaglet.sampler.shared_run import SharedRun
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError

_MOST_ROUNDS = 20
_DRAWS = 4  # of each walker


@dataclass(frozen=True, eq=False)
class PosteriorSample:
    """points[draw, parameter] of equal weight, and the `best` of them.

    `warm` samples the wider distribution, with the likelihood to the power `annealing.WARM`, that surrounds
    them.
    """

    points: Real
    warm: Real
    best: Real

    @property
    def covariance(self) -> Real:
        return np.atleast_2d(np.cov(self.points.T))

    @property
    def central(self) -> Real:
        """The point nearest the mean, which for a banana is not itself a likely one."""
        offsets = self.points - self.points.mean(axis=0)
        return self.points[np.sum(offsets.T * np.linalg.solve(self.covariance, offsets.T), axis=0).argmin()]


def _on_trial(trained: TrainedEmulator, work: Any, problem: ExactPosterior, task: Any) -> Any:
    problem.trial.use(trained)
    with cobaya_errors(problem.source):
        return work(problem.trial, task)


@dataclass(frozen=True)
class _TrialPool:
    """The training's processes, each with the `trained` emulator in its run."""

    shared: SharedRun[ExactPosterior]
    trained: TrainedEmulator

    @property
    def posterior(self) -> RunPosterior:
        self.shared.own.trial.use(self.trained)
        return self.shared.own.trial

    @property
    def size(self) -> int:
        return self.shared.size

    def map(self, work: Callable[[RunPosterior, Any], Any], tasks: Sequence[Any], label: str) -> list[Any]:
        return self.shared.map(partial(_on_trial, self.trained, work), tasks, label)


@parallel.step("Exploring the posterior")
def explore(
    shared: SharedRun[ExactPosterior],
    trained: TrainedEmulator,
    last: PosteriorSample | None,
    rng: np.random.Generator,
) -> PosteriorSample:
    """FastSampler's search, without its weighing. It goes on from the `last` sample, if there is one."""
    pool, size = _TrialPool(shared, trained), len(shared.own.names)
    try:
        if last is None:
            search = annealing.start_search(pool, rng)
        else:
            search = annealing.search_from(pool, last.warm[-annealing.WALKERS :], annealing.WARM, rng)
    except InputError as error:
        raise InputError(f"{shared.own.source}: {error}") from None
    for _ in range(_MOST_ROUNDS):
        beta = annealing.next_beta(search, annealing.WARM)
        search = annealing.search_round(pool, search, beta, annealing.batch_size(size), rng)
        if search.beta == annealing.WARM and search.error < 0.5:
            break
    surrogate, thin = annealing.fit_surrogate(search, search.beta), 10 + 4 * size
    warm = advance(pool, surrogate, search.beta, search.walkers, thin, _DRAWS, rng)
    walkers = annealing.cool(pool, surrogate, warm[-1], search.beta, 1.0, rng)
    points = advance(pool, surrogate, 1.0, walkers, thin, _DRAWS, rng).reshape(-1, size)
    best = points[np.argmax(surrogate(points) + pool.posterior.log_prior(points))]
    return parallel.gather(PosteriorSample(points, warm.reshape(-1, size), best))[0]
