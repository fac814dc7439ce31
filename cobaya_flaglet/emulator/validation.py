"""Judging an emulator by how far its error moves the posterior, at draws of that posterior.

Each draw is predicted by the fit that leaves it out, so every call of the Boltzmann code both tests and
trains.

If the error in ln L is e, the mean of a parameter moves by cov(e, x) and its width by cov(e, x^2) / 2, to
first order in e, where x is the parameter in standard deviations from its mean.
"""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.emulator import jitter, training_points
from cobaya_flaglet.emulator.blinding_range import BlindingRange, amplitude_and_matter
from cobaya_flaglet.emulator.boltzmann_calls import BoltzmannResult, TrainingSet
from cobaya_flaglet.emulator.exploration import PosteriorSample
from cobaya_flaglet.emulator.fitting import EmulatorFit
from cobaya_flaglet.emulator.run_posterior import ExactPosterior
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real

LARGEST_SHIFT = 0.1  # of a mean, in standard deviations; and of a width, as a share of itself
_POINTS = 60  # at first; each further round adds half as many
# How many of them share one set of transfer functions, if only so many parameters need new ones.
_SHARING = {1: 10, 2: 4, 3: 2}


@dataclass(frozen=True)
class Validation:
    """Errors in chi-squared at `count` points of the posterior; `raw` includes CAMB's jitter.

    `shift` bounds the change of any mean or width. No `fault` is a pass.
    """

    count: int
    rms: float
    worst: float
    raw: float
    shift: float
    fault: str

    def __str__(self) -> str:
        text = (
            f"At {self.count} draws of the posterior, each left out of the fit, chi-squared is off by "
            f"{self.rms:.2g} r.m.s., and {self.worst:.2g} at worst. That moves no mean or width by more than "
            f"{self.shift:.2g} sigma."
        )
        if self.raw > 1.1 * self.rms:
            text += f" CAMB's own jitter in sigma8, which is smoothed away, makes it {self.raw:.2g} r.m.s."
        return text


def largest_shift(errors: Real, values: Real, independent: int) -> float:
    """An upper bound on the shift of any mean or width, in standard deviations, from errors in chi-squared.

    values[point, quantity] are draws of the posterior, of which `independent` have independent errors. The
    bound is the largest shift found, plus two standard errors.
    """
    values = values[:, values.std(axis=0) > 1e-9 * np.abs(values).max(axis=0)]
    x, e = (values - values.mean(axis=0)) / values.std(axis=0), (errors - errors.mean()) / 2
    shifts = e @ np.hstack([x, x**2 / 2]) / len(e)
    return float(np.abs(shifts).max() + 2 * e.std() / independent**0.5)


@dataclass(frozen=True, eq=False)
class CheckPoints:
    """`draws` of the posterior that share their slow parameters, and the code's `answer` at as many `places`.

    Those are the draws themselves; but for half of the sets of blinded data, where opening might take them.
    """

    draws: Real
    places: Real
    answer: BoltzmannResult


def new_check_points(
    problem: ExactPosterior,
    posterior: PosteriorSample,
    blinding: BlindingRange,
    points: TrainingSet,
    further: bool,
    rng: np.random.Generator,
) -> list[CheckPoints]:
    """Call the real code at new draws of the posterior: the first lot, or a `further` one."""
    sharing = _SHARING.get(len(problem.slow), 1) if problem.fast else 1
    centres = rng.choice(posterior.points, _POINTS // (sharing * (1 + further)), replace=False)
    draws = [np.vstack([at, training_points.twins(problem, posterior, at, sharing - 1)]) for at in centres]
    offsets = blinding.offsets(len(draws), rng) * (np.arange(len(draws)) % 2)[:, None]
    places = [
        at + move * problem.prior.allows(at + move).all() for at, move in zip(draws, offsets, strict=True)
    ]
    # Further values of the fast parameters cost little, and serve the fit.
    extra = [training_points.task_at(problem, at[0], posterior.covariance, rng)[len(at) : 3] for at in places]
    tasks = list(map(np.vstack, zip(places, extra, strict=True)))
    draws, places, tasks = parallel.gather((draws, places, tasks))[0]
    return list(map(CheckPoints, draws, places, points.compute(tasks, "Checking")))


def _ratio(top: Real, bottom: Real) -> Real:
    return np.divide(top, bottom, out=np.ones_like(top), where=(top != 0) & (bottom != 0))


def check(
    problem: ExactPosterior, fit: EmulatorFit, sets: list[CheckPoints], tolerance: float | None
) -> Validation:
    """The error passes if it moves no mean or width by `LARGEST_SHIFT`.

    Given a `tolerance`, it passes instead if its r.m.s. in chi-squared is below that.
    """
    drawn, run = np.concatenate([x.draws for x in sets]), np.concatenate([x.places for x in sets])
    real = np.concatenate([x.answer.chi2[: len(x.draws)] for x in sets])
    if np.isnan(real).any():
        fault = (
            f"{problem.setup.code} fails at {problem.describe(run[np.isnan(real)][0])}, where the emulator "
            "finds the posterior to be high; exclude such points with a prior"
        )
        return Validation(len(real), np.inf, np.inf, np.inf, np.inf, fault)

    trial, trained = problem.trial, fit.trained
    trial.use(trained)
    tables = np.concatenate([x.answer.tables[: len(x.draws)] for x in sets])
    predicted = np.concatenate([fit.left_out[x.answer][: len(x.draws)] for x in sets])
    inputs = problem.inputs(run)
    smoothed = inputs * jitter.factors(problem.setup, tables, trained.record["sigma8_excess"])
    errors, raw = (
        trial.chi2(run, _ratio(predicted, np.array([trained.tables(row) for row in rows]))) - real
        for rows in (inputs, smoothed)
    )
    if (moved := (drawn != run).any(axis=1)).any():
        # Open data would fit there as the blinded data fit at the draw, so the tables' error goes there.
        corrected = trial.chi2(drawn[moved], _ratio(tables, predicted)[moved])
        errors[moved] = raw[moved] = trial.chi2(drawn[moved]) - corrected
    values = np.hstack([drawn, amplitude_and_matter(trained, problem.inputs(drawn))])
    rms, shift, fault = float(np.sqrt(np.mean(errors**2))), largest_shift(errors, values, len(sets)), ""
    if tolerance is not None and not rms <= tolerance:
        fault = f"its r.m.s. error in chi-squared is {rms:.2g}, above the tolerance of {tolerance:g}"
    elif tolerance is None and not shift <= LARGEST_SHIFT:
        fault = (
            f"its error of {rms:.2g} r.m.s. in chi-squared may move a mean or a width by {shift:.2g} sigma"
        )
    return Validation(
        len(real), rms, float(np.abs(errors).max()), float(np.sqrt(np.mean(raw**2))), shift, fault
    )
