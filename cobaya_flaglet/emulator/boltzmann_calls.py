"""Calling the Boltzmann code in parallel, and keeping each answer on disk so that a killed run resumes."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from cobaya_flaglet.emulator.run_posterior import ExactPosterior
from cobaya_flaglet.sampler.chain_files import BLINDED_NOTE
from cobaya_flaglet.sampler.shared_run import SharedRun
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.files import atomic_path


@dataclass(frozen=True, eq=False)
class BoltzmannResult:
    """For each point of a task: the code's inputs, and its tables and -2 log L, or NaN where it failed."""

    inputs: Real
    tables: Real
    chi2: Real


def _answer(problem: ExactPosterior, named: tuple[Real, Path]) -> BoltzmannResult:
    task, path = named
    tables, chi2 = np.full((len(task), problem.setup.layout.size), np.nan), np.full(len(task), np.nan)
    for row, point in enumerate(task):
        if (found := problem.exact(point)) is not None:
            chi2[row], tables[row] = found
        elif row == 0:  # most likely in the transfer functions, which would be tried again and again
            break
    answer = BoltzmannResult(problem.inputs(task), tables, chi2)
    with atomic_path(path, overwrite=True) as partial:
        np.savez(partial, inputs=answer.inputs, tables=tables, chi2=chi2, note=BLINDED_NOTE * problem.blinded)
    return answer


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


class TrainingSet:
    """All the `answers` so far, by the name of their file.

    They include those that earlier trainings of the same setup left in `folder`, or in the like folders
    beside it, as a training on blinded data does.
    """

    def __init__(self, run: SharedRun[ExactPosterior], folder: Path) -> None:
        self._run, self._problem, self._folder = run, run.own, folder
        self._stem = _digest((run.own.setup.as_text() + run.own.build).encode())
        self.answers = parallel.on_first(self._stored)

    def _stored(self) -> dict[str, BoltzmannResult]:
        answers = {}
        for path in sorted(self._folder.parent.glob(f"*{self._folder.suffix}/{self._stem}-*.npz")):
            with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as file:
                answers[path.name] = BoltzmannResult(file["inputs"], file["tables"], file["chi2"])
        return answers

    def _name(self, task: Real) -> str:
        return f"{self._stem}-{_digest(self._problem.inputs(task).tobytes())}.npz"

    def missing(self, tasks: Sequence[Real]) -> list[Real]:
        return [task for task in tasks if self._name(task) not in self.answers]

    def compute(self, tasks: Sequence[Real], label: str) -> list[BoltzmannResult]:
        named = [(task, self._folder / self._name(task)) for task in tasks]
        answers = self._run.map(_answer, named, label)
        self.answers.update((path.name, answer) for (_, path), answer in zip(named, answers, strict=True))
        return answers

    def first_failure(self) -> str | None:
        """The code's inputs at a point that has no answer, if there is one."""
        for answer in self.answers.values():
            for inputs in answer.inputs[np.isnan(answer.chi2)]:
                named = zip(self._problem.setup.varied, inputs, strict=True)
                return ", ".join(f"{name} = {value:.4g}" for name, value in named)
        return None

    def discard(self) -> None:
        """Remove our files, and the folder if that empties it."""
        for path in self._folder.glob(f"*{'[0-9a-f]' * 16}-{'[0-9a-f]' * 16}.npz"):
            path.unlink()
        with suppress(OSError):
            self._folder.rmdir()
