"""Finding the posterior from a cold start, while learning a surrogate of its likelihood.

The walkers start spread over the prior, and follow prior times L^beta as beta rises. Each round fits the
surrogate to all the calls of the likelihood so far, moves the walkers on the surrogate, and calls the real
likelihood where they land. The better the surrogate foresaw those calls, the further beta rises.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from cobaya_flaglet.sampler.ensemble import WALKERS, advance, resample
from cobaya_flaglet.sampler.posterior import Evaluations, PosteriorPool, evaluate
from cobaya_flaglet.sampler.surrogate import Surrogate
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError

WARM = 0.4  # the beta of a distribution that surrounds the posterior: a Gaussian becomes 1.6 times as wide
_MOST_KNOWN = 5000


@dataclass(frozen=True, eq=False)
class Search:
    """The state after a round: the `walkers` sample prior times surrogate^beta.

    `known` holds the calls of the likelihood, and `drawn_at` the beta of each. `error` is the typical error
    of beta ln L that the surrogate made in the latest of them, and `efficiency` the share of those that
    their importance weights would leave. `calls` counts them all. `floor` is the real ln L below which
    a tenth of the walkers lie.
    """

    walkers: Real
    beta: float
    surrogate: Surrogate | None
    known: Evaluations
    drawn_at: Real
    error: float
    efficiency: float
    calls: int
    floor: float


def effective_share(log_weights: Real) -> float:
    """Kish's effective number of samples, over their number."""
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / np.mean(weights**2))


def _floor(found: Evaluations) -> float:
    return float(np.quantile(found.loglike, 0.1)) if len(found) else -np.inf


def batch_size(parameters: int) -> int:
    return 20 * parameters + 40


def start_search(pool: PosteriorPool, rng: np.random.Generator) -> Search:
    """The walkers spread from the parameters' `ref` over the prior, where the likelihood is first called."""
    prior = pool.posterior.prior
    start, size = prior.start(), len(prior.names)
    cloud = start + 1e-2 * prior.widths * rng.normal(size=(50 * WALKERS, size))
    cloud = np.where((cloud < prior.bounds[:, 0]) | (cloud > prior.bounds[:, 1]), 2 * start - cloud, cloud)
    cloud = cloud[prior.allows(cloud)][:WALKERS]
    if len(cloud) < WALKERS:
        raise InputError("the prior excludes nearly all points near the `ref`. Move that further inside.")
    walkers = advance(pool, None, 0.0, cloud, 60 + 20 * size, 1, rng)[0]
    return search_from(pool, walkers, 0.0, rng)


def search_from(pool: PosteriorPool, walkers: Real, beta: float, rng: np.random.Generator) -> Search:
    """A new search, whose `walkers` are thought to sample about prior times L^beta."""
    size = walkers.shape[1]
    found = evaluate(pool, rng.permutation(walkers)[: batch_size(size)], False, "Calling the likelihood")
    known = found[np.isfinite(found.loglike)]
    if len(known) < 2 * size + 10:
        raise InputError(
            f"the likelihood is zero, or fails, at {len(found) - len(known)} of {len(found)} points of the "
            "prior. Narrow the priors; cobaya-run with 'stop_at_error: true' shows why a point fails."
        )
    if not beta:  # one at which the better half of the points are about equally likely
        beta = min(WARM, 1 / max(np.ptp(np.quantile(known.loglike, [0.5, 0.9])), 1.0))
    return Search(walkers, beta, None, known, np.full(len(known), beta), 1.0, 0.0, len(found), _floor(known))


def next_beta(search: Search, target: float) -> float:
    """Up to ten times the last, if the surrogate has earned it. It passes `WARM` only with a good one."""
    if search.beta >= WARM and (search.error < 1.5 or search.beta > WARM):
        return target
    factor = np.interp(np.log(search.error + 1e-9), np.log([0.7, 2, 6]), [10, 4, 1])
    return float(search.beta * factor) if search.beta * factor < 0.6 * WARM else WARM


@parallel.step("Fitting the surrogate")
def fit_surrogate(search: Search, beta: float) -> Surrogate:
    return parallel.on_first(lambda: Surrogate.fit(search.known, search.drawn_at, beta))


def search_round(
    pool: PosteriorPool, search: Search, beta: float, calls: int, rng: np.random.Generator
) -> Search:
    """Refit the surrogate, take the walkers to `beta`, and make this many new `calls` of the likelihood."""
    surrogate = fit_surrogate(search, beta)
    walkers, size = search.walkers, search.walkers.shape[1]
    if search.surrogate is not None:  # thin out the walkers where the last surrogate was too hopeful
        change = search.beta * (surrogate(walkers) - search.surrogate(walkers))
        walkers = resample(walkers, change * _bearable_share(change), rng)
        walkers = advance(pool, surrogate, search.beta, walkers, 10 + 2 * size, 1, rng)[0]
    walkers = cool(pool, surrogate, walkers, search.beta, beta, rng)
    chain = advance(pool, surrogate, beta, walkers, 10 + 5 * size, -(-calls // len(walkers)), rng)
    points = rng.permutation(chain.reshape(-1, size))[:calls]
    found = evaluate(pool, points, False, "Calling the likelihood")
    after = with_calls(search, chain[-1], beta, surrogate, found)
    if after.error > 2 and beta * (search.floor - after.floor) > 3:
        # The polynomial had a false peak. The calls there will mend it, but the walkers must not stay there.
        return replace(
            after, walkers=search.walkers, beta=search.beta, surrogate=search.surrogate, floor=search.floor
        )
    return after


def with_calls(
    search: Search, walkers: Real, beta: float, surrogate: Surrogate, found: Evaluations
) -> Search:
    """The state after the likelihood was `found` at draws from this surrogate."""
    misses = beta * (found.loglike - surrogate(found.points))
    good = np.isfinite(misses)
    error = float(np.quantile(np.abs(misses[good]), 0.8) / 1.28) if good.any() else np.inf
    known = Evaluations.joined([search.known, found[good]])
    drawn_at = np.append(search.drawn_at, np.full(good.sum(), beta))
    # Points of a distribution that was many times as wide would only strain the polynomials.
    kept = np.flatnonzero(
        drawn_at >= min(beta / 30, search.beta, drawn_at[-min(len(drawn_at), 2 * len(found))])
    )
    kept = kept[-_MOST_KNOWN:]
    calls, floor = search.calls + len(found), _floor(found[good])
    return Search(
        walkers, beta, surrogate, known[kept], drawn_at[kept], error, effective_share(misses), calls, floor
    )


def cool(
    pool: PosteriorPool,
    surrogate: Surrogate,
    walkers: Real,
    beta: float,
    end: float,
    rng: np.random.Generator,
) -> Real:
    """Take the walkers from `beta` up to `end`, resampling and moving in turn (sequential Monte Carlo)."""
    while beta < end:
        rise = (end - beta) * surrogate(walkers)
        share = max(_bearable_share(rise), min(1.0, 0.1 * beta / (end - beta)))
        beta = end if share == 1 else beta + share * (end - beta)
        walkers = resample(walkers, share * rise, rng)
        walkers = advance(pool, surrogate, beta, walkers, 10 + 2 * walkers.shape[1], 1, rng)[0]
    return walkers


def _bearable_share(log_weights: Real) -> float:
    """The largest power, up to 1, of the weights that leaves half of the walkers in effect."""
    if effective_share(log_weights) >= 0.5:
        return 1.0
    return float(brentq(lambda power: effective_share(power * log_weights) - 0.5, 0, 1, xtol=1e-14))
