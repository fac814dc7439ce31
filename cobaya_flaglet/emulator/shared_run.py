"""A run that worker processes share, each of which builds its own models once."""

import pickle
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from cobaya_flaglet.emulator.exploration import Stage, Walker
from cobaya_flaglet.emulator.run_posterior import ExactPosterior
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.inference.run_file import cobaya_errors
from cobaya_flaglet.support import parallel

T = TypeVar("T")
R = TypeVar("R")

_MOST_WALKERS = 4  # without MPI; more would each be too short to forget their common start
_problems: dict[str, ExactPosterior] = {}


@dataclass(frozen=True)
class _Recipe:
    info: dict[str, Any] = field(repr=False)
    source: str
    token: str

    def __call__(self, work: Callable[[ExactPosterior, T], R], task: T) -> R:
        if self.token not in _problems:
            _problems[self.token] = ExactPosterior(self.info, self.source)
        return work(_problems[self.token], task)


class SharedRun:
    """`workers` is as for `emulate`. `walkers` is how many chains can advance at once."""

    def __init__(self, problem: ExactPosterior, workers: int | None) -> None:
        self.problem, self._recipe = problem, _Recipe(problem.info, problem.source, secrets.token_hex(8))
        self._workers = (workers or parallel.cores()) if _can_send(self._recipe) else 1
        self.walkers = parallel.size() if parallel.size() > 1 else min(self._workers, _MOST_WALKERS)

    def map(self, work: Callable[[ExactPosterior, T], R], tasks: Sequence[T], label: str) -> list[R]:
        """`work` of each task, with whichever process's own problem."""
        _problems[self._recipe.token] = self.problem
        try:
            return parallel.map_tasks(partial(self._recipe, work), tasks, label, self._workers)
        finally:
            del _problems[self._recipe.token]

    def advance(self, trained: TrainedEmulator, stage: Stage, walkers: list[Walker]) -> list[Walker]:
        """On the posterior with this emulator."""
        return self.map(partial(_walk, trained, stage), walkers, "Walking")


def _walk(trained: TrainedEmulator, stage: Stage, problem: ExactPosterior, walker: Walker) -> Walker:
    problem.trial.use(trained)
    with cobaya_errors(problem.source), np.errstate(all="ignore"):
        return stage(problem.trial.log_posterior, walker)


def _can_send(recipe: _Recipe) -> bool:
    """Whether a fresh process could be given the run: not if it holds a lambda, or a notebook's function."""
    try:
        return b"__main__" not in pickle.dumps(recipe)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
