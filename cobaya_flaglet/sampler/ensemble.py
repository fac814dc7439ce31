"""Sampling a surrogate with emcee's ensemble of walkers (Foreman-Mackey et al. 2013)."""

from dataclasses import dataclass

import emcee
import numpy as np

from cobaya_flaglet.sampler.posterior import PosteriorPool, RunPosterior
from cobaya_flaglet.sampler.surrogate import Surrogate
from cobaya_flaglet.support.arrays import Real

WALKERS = 512
_FEWEST_IN_A_GROUP = 128
_MOST_STEPS = 1500  # between two draws of a walker. If that is too few, they count as fewer samples


@dataclass(frozen=True, eq=False)
class Walk:
    """From `walkers`, `length` draws of each that lie `thin` steps apart, of prior times surrogate^beta."""

    surrogate: Surrogate | None
    beta: float
    walkers: Real
    thin: int
    length: int
    seed: int


class _Ensemble(emcee.EnsembleSampler):
    """Without emcee's check of each log density in turn, which would cost as much as the surrogate."""

    def compute_log_prob(self, coords: Real) -> tuple[Real, None]:
        return self.log_prob_fn(coords), None


def _moves(size: int) -> list[tuple[emcee.moves.Move, float]]:
    """Differential evolution (ter Braak 2006), with the share of the steps that each length gets.

    A curved posterior needs shorter steps than a Gaussian, and a whole difference leaps between two peaks.
    """
    usual = 2.38 / np.sqrt(2 * size)
    return [
        (emcee.moves.DEMove(sigma=0.3, gamma0=usual), 0.35),
        (emcee.moves.DEMove(sigma=0.3, gamma0=usual / 2.5), 0.55),
        (emcee.moves.DEMove(sigma=0.3, gamma0=usual / 10), 0.05),
        (emcee.moves.DEMove(gamma0=1.0), 0.05),
    ]


def _walk(posterior: RunPosterior, walk: Walk) -> Real:
    def log_density(points: Real) -> Real:
        found = posterior.log_prior(points)
        if walk.surrogate is not None:
            allowed = np.isfinite(found)
            found[allowed] += walk.beta * walk.surrogate(points[allowed])
        return np.where(np.isnan(found), -np.inf, found)

    count, size = walk.walkers.shape
    sampler = _Ensemble(count, size, log_density, moves=_moves(size))
    state = emcee.State(walk.walkers, random_state=np.random.RandomState(walk.seed).get_state())
    sampler.run_mcmc(state, walk.length, thin_by=walk.thin, skip_initial_state_check=True)
    return sampler.get_chain()


def advance(
    pool: PosteriorPool,
    surrogate: Surrogate | None,
    beta: float,
    walkers: Real,
    thin: int,
    length: int,
    rng: np.random.Generator,
) -> Real:
    """chain[draw, walker, parameter], as for `Walk`. Each process takes a group of the walkers."""
    groups = np.array_split(walkers, max(1, min(pool.size, len(walkers) // _FEWEST_IN_A_GROUP)))
    walks = [Walk(surrogate, beta, group, thin, length, int(rng.integers(2**32))) for group in groups]
    return np.concatenate(pool.map(_walk, walks, "Sampling the surrogate"), axis=1)


def resample(walkers: Real, log_weights: Real, rng: np.random.Generator) -> Real:
    """As many walkers again, in proportion to their weights, with the least noise (systematic resampling)."""
    total = np.cumsum(np.exp(log_weights - log_weights.max()))
    marks = (np.arange(len(walkers)) + rng.random()) * total[-1] / len(walkers)
    return rng.permutation(walkers[np.searchsorted(total, marks)])


def decorrelate(
    pool: PosteriorPool, surrogate: Surrogate, beta: float, walkers: Real, rng: np.random.Generator
) -> tuple[Real, int]:
    """Run the walkers until they have forgotten where they were. Returns them, and the steps that it takes.

    Those are the steps over which the autocorrelation of every parameter, and of its square, falls below
    0.15.
    """
    thin = 2 * walkers.shape[1] + 4
    while True:
        chain = advance(pool, surrogate, beta, walkers, thin, 12, rng)
        walkers, offsets = chain[-1], chain - chain.mean(axis=(0, 1))
        moments = np.concatenate([offsets, offsets**2 - np.mean(offsets**2, axis=(0, 1))], axis=2)
        moments /= moments.std(axis=(0, 1))
        for lag in range(1, 7):
            if np.mean(moments[lag:] * moments[:-lag], axis=(0, 1)).max() < 0.15:
                return walkers, lag * thin
        if 6 * thin >= _MOST_STEPS:
            return walkers, _MOST_STEPS
        thin = min(3 * thin, _MOST_STEPS // 6)
