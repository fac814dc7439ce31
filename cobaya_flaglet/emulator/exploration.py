"""A rough sample of a cheap posterior: enough to tell where to train, and to start a real chain well."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real

LogDensity = Callable[[Real], float]

_STAGES, _TAILS = 6, 5.0


@dataclass(frozen=True, eq=False)
class PosteriorSample:
    """points[step, parameter] of equal weight, their covariance, and the best point that was met."""

    points: Real
    covariance: Real
    best: Real

    @property
    def central(self) -> Real:
        """The point nearest the mean, which for a banana is not itself a likely one."""
        offsets = self.points - self.points.mean(axis=0)
        return self.points[np.sum(offsets.T * np.linalg.solve(self.covariance, offsets.T), axis=0).argmin()]


def find_peak(density: LogDensity, start: Real, widths: Real, bounds: Real) -> PosteriorSample:
    """The maximum, with the covariance that its curvature implies. `widths` are those of the priors."""
    floor = -density(start) + 1e6

    def cost(point: Real) -> float:
        return min(-density(point), floor)

    covariance = np.diag(widths**2)
    for _ in range(2):
        scale = np.sqrt(np.diag(covariance))
        found = minimize(
            lambda x, scale=scale: cost(x * scale),
            start / scale,
            method="L-BFGS-B",
            bounds=bounds / scale[:, None] + [1e-9, -1e-9],
            options={"maxiter": 25, "eps": 1e-6, "ftol": 1e-6},
        )
        start = found.x * scale if cost(found.x * scale) < cost(start) else start
        covariance = _laplace(density, start, widths, bounds)
    return PosteriorSample(start[None], covariance, start)


def _laplace(density: LogDensity, peak: Real, widths: Real, bounds: Real) -> Real:
    """The inverse of the curvature, no wider than the priors. The peak may be on their edge."""
    step, size = 2e-3 * widths, len(peak)
    centre, steps = np.clip(peak, bounds[:, 0] + 3 * step, bounds[:, 1] - 3 * step), np.diag(step)
    middle, curvature = density(centre), np.zeros((size, size))
    for i, j in zip(*np.triu_indices(size), strict=True):
        move = steps[i] + steps[j] * (i != j)
        curvature[i, j] = curvature[j, i] = 2 * middle - density(centre + move) - density(centre - move)
    with np.errstate(invalid="ignore"):
        own = np.diag(curvature).copy()
        curvature = (curvature - own - own[:, None]) / 2
    np.fill_diagonal(curvature, own)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(curvature), curvature, 0.0) / 2e-3**2)
    return vectors / (np.abs(values) + 1) @ vectors.T * np.outer(widths, widths)


@dataclass(frozen=True, eq=False)
class Walker:
    """One chain: its latest points, the best that it has met with its density, and its stride."""

    chain: Real
    best: tuple[float, Real]
    stride: float
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class Stage:
    """`steps` of Metropolis, where random-walk moves alternate with independent draws from a Student t."""

    mean: Real
    covariance: Real
    steps: int

    def __call__(self, density: LogDensity, walker: Walker) -> Walker:
        point, stride, rng, size = walker.chain[-1], walker.stride, walker.rng, len(self.mean)
        root, chain, value = np.linalg.cholesky(self.covariance), [], density(point)
        inverse, best = np.linalg.inv(root), max(walker.best, (value, point), key=lambda pair: pair[0])
        for step in range(self.steps):
            move, correction = root @ rng.normal(size=size), 0.0
            if walking := step % 2 == 0:
                trial = point + stride * move
            else:
                trial = self.mean + move / np.sqrt(rng.chisquare(_TAILS) / _TAILS)
                new, old = (np.sum((inverse @ (x - self.mean)) ** 2) for x in (trial, point))
                correction = (_TAILS + size) / 2 * np.log((_TAILS + new) / (_TAILS + old))
            found = density(trial)
            if accepted := found - value + correction > np.log(rng.random()):
                point, value = trial, found
                best = max(best, (value, point), key=lambda pair: pair[0])
            if walking:
                stride *= np.exp(0.05 * (accepted - 0.25))
            chain.append(point)
        return Walker(np.array(chain), best, stride, rng)


Advance = Callable[[Stage, list[Walker]], list[Walker]]


def sample(
    advance: Advance, guess: PosteriorSample, steps: int, rngs: Sequence[np.random.Generator]
) -> PosteriorSample:
    """About `steps` in all, with a walker for each of `rngs`, which `advance` takes through each stage.

    Each stage's proposals are fitted to the chains so far. The first third of those is dropped.
    """
    mean, covariance, size = guess.points.mean(axis=0), guess.covariance, len(guess.best)
    walkers = [Walker(guess.best[None], (-np.inf, guess.best), 2 / size**0.5, rng) for rng in rngs]
    stages: list[Real] = []
    for stage in parallel.progress(range(_STAGES), "Exploring the posterior", unit="stage"):
        walkers = advance(Stage(mean, covariance, max(steps // (_STAGES * len(rngs)), 15 * size)), walkers)
        stages.append(np.concatenate([walker.chain for walker in walkers]))
        points = np.concatenate(stages[(stage + 1) // 3 :])
        share = len(points) / (len(points) + 40 * size)
        mean = points.mean(axis=0)
        covariance = share * np.atleast_2d(np.cov(points.T)) + (1 - share) * covariance
    return PosteriorSample(
        points, covariance, max((walker.best for walker in walkers), key=lambda pair: pair[0])[1]
    )
