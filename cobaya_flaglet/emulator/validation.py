"""Judging an emulator by the run's own chi-squared, at points that it has not seen."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.emulator import jitter, training_points
from cobaya_flaglet.emulator.boltzmann_calls import TrainingSet
from cobaya_flaglet.emulator.exploration import PosteriorSample
from cobaya_flaglet.emulator.run_posterior import EmulatedPosterior, ExactPosterior
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.support import parallel

_POSTERIOR_POINTS, _EDGE_POINTS = 14, 2
_OTHERS = 2  # of the values of the fast parameters that are tried with a point of the posterior


@dataclass(frozen=True)
class Validation:
    """Errors in chi-squared over the posterior; `raw` includes CAMB's jitter. No `fault` is a pass."""

    rms: float
    worst: float
    raw: float
    fault: str

    def __str__(self) -> str:
        text = (
            f"At {_POSTERIOR_POINTS} new points of the posterior, chi-squared is off by {self.rms:.2g} "
            f"r.m.s., and {self.worst:.2g} at worst."
        )
        if self.raw > 1.1 * self.rms:
            text += f" CAMB's own jitter in sigma8, which is smoothed away, makes that {self.raw:.2g} r.m.s."
        return text


def check(
    problem: ExactPosterior,
    trial: EmulatedPosterior,
    trained: TrainedEmulator,
    posterior: PosteriorSample,
    points: TrainingSet,
    tolerance: float,
    rng: np.random.Generator,
) -> Validation:
    """Call the real code at new points of the posterior, and of the edge of the region.

    Over the posterior the error must have an r.m.s. below `tolerance`. Elsewhere in the region it only has
    to leave an unlikely point unlikely: it may be 10 `tolerance`, plus a quarter of the excess chi-squared.
    """
    # Where few parameters need new transfer functions, half as many sets of them are test enough.
    sharing = 2 if problem.fast and len(problem.slow) <= 2 else 1
    count = _POSTERIOR_POINTS // sharing
    spaced = np.linspace(0, len(posterior.points), count, endpoint=False).astype(int)
    tried = training_points.proposals(problem, posterior, rng)
    reach = trained.reach(problem.inputs(tried))
    edge = tried[np.argsort(-np.where(reach <= 1, reach, 0))[:_EDGE_POINTS]]
    centres = [*posterior.points[spaced], *edge]
    tasks = [training_points.task_at(problem, at, posterior.covariance, rng) for at in centres]
    tasks[:count] = [task[np.r_[0, 1 + rng.permutation(len(task) - 1)[:_OTHERS]]] for task in tasks[:count]]
    if sharing > 1:
        for number, index in enumerate(spaced):
            tasks[number] = np.insert(tasks[number], 1, training_points.twin(problem, posterior, index), 0)
    tasks = parallel.gather(tasks)[0]
    answers = points.compute(tasks, "Checking")

    trial.use(trained)
    everywhere = np.concatenate(tasks)
    real = np.concatenate([answer.chi2 for answer in answers])
    tables = np.concatenate([answer.tables for answer in answers])
    emulated = trial.chi2(everywhere, jitter.factors(problem.setup, tables, trained.record["sigma8_excess"]))
    first = np.add.outer(np.cumsum([0, *map(len, tasks)])[:count], range(sharing)).ravel()
    if (failed := first[np.isnan(real[first])]).size:
        fault = (
            f"{problem.setup.code} fails at {problem.describe(everywhere[failed[0]])}, where the emulator "
            "finds the posterior to be high; exclude such points with a prior"
        )
        return Validation(np.inf, np.inf, np.inf, fault)
    errors = np.abs(emulated - real)
    rms, worst, fault = float(np.sqrt(np.mean(errors[first] ** 2))), float(errors[first].max()), ""
    excess = np.maximum(np.minimum(real, emulated) - np.median(real[first]), 0)
    wrong = (errors > 10 * tolerance + excess / 4) & (trained.reach(problem.inputs(everywhere)) <= 1)
    if not rms <= tolerance:
        fault = f"its r.m.s. error in chi-squared is {rms:.2g}, above the tolerance of {tolerance:g}"
    elif wrong.any():
        index = int(np.argmax(wrong))
        fault = f"its chi-squared is off by {errors[index]:.2g} at {problem.describe(everywhere[index])}"
    raw = float(np.sqrt(np.mean((trial.chi2(everywhere[first]) - real[first]) ** 2)))
    return Validation(rms, worst, raw, fault)
