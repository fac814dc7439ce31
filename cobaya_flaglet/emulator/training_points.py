"""Where to call the Boltzmann code.

A task is an array [point, parameter] whose points differ in fast parameters alone, so that one set of
transfer functions serves them all.
"""

from math import comb

import numpy as np
from scipy.stats import qmc

from cobaya_flaglet.emulator.exploration import PosteriorSample
from cobaya_flaglet.emulator.polynomial import PolynomialVariables, linear_range
from cobaya_flaglet.emulator.region import TrainingRegion
from cobaya_flaglet.emulator.run_posterior import ExactPosterior
from cobaya_flaglet.support.arrays import Real

_PROPOSALS = 10000
_UNCOVERED = 3  # points, of some thousands, that may be left to the real code
_STRIDE = 1.3 * 2.4  # Cobaya's, and more because a short sample underestimates a posterior's length
# How far the other points of a task lie from its first, in conditional standard deviations.
_SPREADS = (1.5, 3.0, 6.0, 1.5, 3.0, 10.0, 1.5, 6.0)
_IN_THE_STRIP, _STRIP = 10, 0.01  # so many tasks span this share of the sample, the nearest to w + wa = 0
_FELT = 0.002  # the share of early dark energy that moves the data of a Stage IV survey by about 0.1 sigma


def batch_size(problem: ExactPosterior) -> int:
    """A few more tasks than a quadratic in the slow parameters has terms."""
    return comb(len(problem.slow) + 2, 2) + 2 + 4 * (not problem.fast)


def first_tasks(problem: ExactPosterior) -> list[Real]:
    """A cloud about the starting point, as wide as the priors or as the tables are roughly quadratic."""
    rng, chosen, start = np.random.default_rng(0), problem.cosmological, problem.start
    widths, size = problem.prior.widths, np.abs(start)
    usual = np.where(size > 0.1 * widths, 0.15 * size, 0.4 * widths)
    limits = [0.2 * (linear_range(name) or 0) or x for name, x in zip(problem.names, usual, strict=True)]
    widths = np.minimum(0.75 * widths, limits)
    points = np.tile(start, (1024, 1))
    points[1:, chosen] += 3**0.5 * widths[chosen] * (2 * qmc.Halton(len(chosen), seed=0).random(1023) - 1)
    allowed = points[problem.prior.allows(points)][: batch_size(problem)]
    return [task_at(problem, point, np.diag((widths / 4) ** 2), rng) for point in allowed]


def task_at(problem: ExactPosterior, point: Real, covariance: Real, rng: np.random.Generator) -> Real:
    """`point`, and others with its slow parameters."""
    points, fast = [point], problem.fast
    if fast:
        both = fast + problem.slow
        precision = np.linalg.inv(covariance[np.ix_(both, both)])[: len(fast), : len(fast)]
        root = np.linalg.cholesky(np.linalg.inv(precision))
        for spread in _SPREADS[: len(fast) + 2]:
            others = np.tile(point, (40, 1))
            others[:, fast] += spread * rng.normal(size=(40, len(fast))) @ root.T
            points += list(others[problem.prior.allows(others)][:1])
    return np.array(points)


def twins(problem: ExactPosterior, posterior: PosteriorSample, point: Real, count: int) -> Real:
    """Up to `count` other points of the posterior that have the slow parameters of this one.

    They are the nearest in those parameters, moved the rest of the way along the correlations.
    """
    slow, covariance = problem.slow, posterior.covariance
    others = posterior.points[(posterior.points[:, slow] != point[slow]).any(axis=1)]
    offsets = point[slow] - others[:, slow]
    pulls = np.linalg.solve(covariance[np.ix_(slow, slow)], offsets.T).T
    moved = others + pulls @ covariance[slow]
    moved[:, slow] = point[slow]
    moved = moved[np.argsort(np.sum(offsets * pulls, axis=1))[: 10 * count + 1]]
    return moved[problem.prior.allows(moved)][:count]


def proposals(problem: ExactPosterior, posterior: PosteriorSample, rng: np.random.Generator) -> Real:
    """Points that a chain would try, with the long tails of Cobaya's proposal, and the priors allow."""
    chosen = problem.cosmological
    root = np.linalg.cholesky(posterior.covariance[np.ix_(chosen, chosen)])
    direction = rng.normal(size=(_PROPOSALS, len(chosen)))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    length = rng.exponential(size=_PROPOSALS) ** np.where(rng.random(_PROPOSALS) < 1 / 3, 1.0, 0.5)
    points = rng.choice(posterior.points, _PROPOSALS)
    points[:, chosen] += _STRIDE * length[:, None] * direction @ root.T
    return np.concatenate([[posterior.best], points[problem.prior.allows(points)]])


def covering_tasks(
    problem: ExactPosterior,
    variables: PolynomialVariables,
    tried: Real,
    points: Real,
    covariance: Real,
    rng: np.random.Generator,
) -> list[Real]:
    """Tasks, outermost first, that widen the region of the inputs `tried` until it holds the `points`."""
    tasks = list[Real]()
    u, known = variables(problem.inputs(points)), variables(tried)
    while len(tasks) < 2 * batch_size(problem):
        reach = TrainingRegion.around(known).reach(u)
        outermost = np.argsort(-reach)[min(_UNCOVERED, len(u) - 1)]
        if reach[outermost] <= 1:
            break
        tasks.append(task_at(problem, points[outermost], covariance, rng))
        known = np.concatenate([known, variables(problem.inputs(tasks[-1]))])
    return tasks


def early_dark_energy_tasks(
    problem: ExactPosterior,
    variables: PolynomialVariables,
    tried: list[Real],
    points: Real,
    covariance: Real,
    rng: np.random.Generator,
) -> list[Real]:
    """Tasks at those of the `points` where dark energy counts most at the equality of matter and radiation.

    That changes the transfer function, but only in a strip along w + wa = 0, which is so thin that the other
    tasks may all miss it. `tried` holds the inputs of each task so far, and those in the strip count.
    """
    if not variables.early_redshifts.size:
        return []
    share = variables.extended(problem.inputs(points))[:, -1]
    rows = np.argsort(-share)[np.linspace(0, _STRIP * len(points), _IN_THE_STRIP, dtype=int)]
    known = variables.extended(np.array([inputs[0] for inputs in tried]))[:, -1]
    tasks = list[Real]()
    for rank, row in enumerate(rows):
        if share[row] > _FELT and np.sum(known > share[row] / 2) + len(tasks) <= rank:
            tasks.append(task_at(problem, points[row], covariance, rng))
    return tasks


def fit_weights(u: Real, occupied: Real) -> Real:
    """1 within the sample `occupied[point, variable]`, and falling outside, where errors matter less."""
    covariance = np.atleast_2d(np.cov(occupied.T))
    covariance += np.diag(1e-6 * np.diag(covariance) + 1e-12)
    offsets = u - occupied.mean(axis=0)
    squared = np.sum(offsets * np.linalg.solve(covariance, offsets.T).T, axis=1)
    weights = 1 / (1 + squared / (2 * u.shape[1] + 4))
    return np.maximum(weights / weights.max(), 1e-3)
