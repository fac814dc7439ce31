"""What the sampler does next: another round of the search, or another batch of weighed draws."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cobaya_flaglet.sampler import annealing
from cobaya_flaglet.sampler.checkpoint import SamplerState
from cobaya_flaglet.sampler.ensemble import WALKERS, advance, decorrelate
from cobaya_flaglet.sampler.importance import WeightedDraws, proposal_beta
from cobaya_flaglet.sampler.posterior import WALL, Evaluations, PosteriorPool, evaluate
from cobaya_flaglet.support.errors import InputError

log = logging.getLogger(__name__)

_MOST_ROUNDS, _MOST_RESTARTS = 30, 3
_LEAST_EFFICIENCY = 0.1
_TRAIN_AGAIN = "Run 'cobaya-flaglet emulate' on this run's data and priors"


class NoSoundSample(InputError):
    """The sampler has given up, for the reason in the message."""


def states(
    pool: PosteriorPool, state: SamplerState | None, wanted: int, rng: np.random.Generator
) -> Iterator[SamplerState]:
    """Each state from this one on, or from the start. The last holds `wanted` effective samples."""
    if state is None:
        yield (state := SamplerState(annealing.start_search(pool, rng)))
    while state.draws is None or state.draws.fault(wanted):
        if not state.thin:
            state = _search_further(pool, state, rng)
        elif state.draws is not None and (fault := _hopeless(state.draws, wanted)):
            state = _restart(state, fault)
        else:
            state = _weigh_more(pool, state, wanted, rng)
        yield state


def _search_further(pool: PosteriorPool, state: SamplerState, rng: np.random.Generator) -> SamplerState:
    search, size = state.search, state.search.walkers.shape[1]
    final = proposal_beta(size)
    if state.rounds >= _MOST_ROUNDS:
        raise NoSoundSample(f"after {search.calls} calls, no polynomial follows the likelihood well enough")
    beta, tries = annealing.next_beta(search, final), _tries(search, final)
    calls = annealing.batch_size(size) * (1 + (beta >= annealing.WARM) + min(tries // 2, 2))
    search = annealing.search_round(pool, search, beta, calls, rng)
    log.info(
        "Round %d, at temperature %.3g: the surrogate's ln L is off by %.2g. %d calls so far.",
        *(state.rounds + 1, 1 / beta, search.error, search.calls),
    )
    state = replace(state, search=search, rounds=state.rounds + 1)
    # Each further round costs calls too, so less will do as they mount up.
    if (
        search.beta < final
        or search.error > 2
        or search.efficiency < max(0.8 - 0.1 * tries, 2 * _LEAST_EFFICIENCY)
    ):
        return state
    _check_coverage(pool, search.walkers)
    assert search.surrogate is not None
    walkers, thin = decorrelate(pool, search.surrogate, beta, search.walkers, rng)
    return replace(state, search=replace(search, walkers=walkers), thin=thin)


def _tries(search: annealing.Search, final: float) -> int:
    """About how many rounds have been spent at the final temperature."""
    return int(np.sum(search.drawn_at == final)) // (2 * annealing.batch_size(search.walkers.shape[1]))


def _check_coverage(pool: PosteriorPool, walkers: np.ndarray) -> None:
    reach = pool.posterior.reach(walkers)
    if np.mean(reach > 0.9 * WALL) > 0.005:
        raise NoSoundSample(
            f"the posterior reaches far beyond where the emulator was trained. {_TRAIN_AGAIN}"
        )
    if (outside := np.mean(reach > 1)) > 0.02:
        log.warning(
            f"{outside:.0%} of the posterior lies outside the emulator's region, and goes to CAMB. That "
            f"is exact but slow. {_TRAIN_AGAIN} to avoid it."
        )


def _weigh_more(
    pool: PosteriorPool, state: SamplerState, wanted: int, rng: np.random.Generator
) -> SamplerState:
    """One more draw of each walker, or two while many are lacking."""
    search, draws = state.search, state.draws
    assert search.surrogate is not None
    lacking = wanted - (draws.effective_samples if draws else 0)
    length = min(2, max(1, math.ceil(lacking / WALKERS)))
    chain = advance(pool, search.surrogate, search.beta, search.walkers, state.thin, length, rng)
    points = chain.reshape(-1, chain.shape[2])
    found = evaluate(pool, points, True, "Weighing the draws")
    log_proposal = pool.posterior.log_prior(points) + search.beta * search.surrogate(points)
    if draws is not None:
        found, log_proposal = (
            Evaluations.joined([draws.found, found]),
            np.append(draws.log_proposal, log_proposal),
        )
    draws = WeightedDraws(found, log_proposal)
    log.info("Weighed %d draws: %d of %d effective samples.", len(found), draws.effective_samples, wanted)
    return replace(state, search=replace(search, walkers=chain[-1]), draws=draws)


def _hopeless(draws: WeightedDraws, wanted: int) -> str:
    """The fault of these draws, if a better surrogate would mend it more cheaply than further ones."""
    spent = len(draws.found) > 3 * wanted + 2 * WALKERS and draws.efficiency < 0.5
    exhausted = len(draws.found) > wanted / _LEAST_EFFICIENCY + 2 * WALKERS
    return draws.fault(wanted) if spent or exhausted or draws.efficiency < _LEAST_EFFICIENCY else ""


def _restart(state: SamplerState, fault: str) -> SamplerState:
    """Back to the search, which learns from the draws, the heaviest above all."""
    search, draws = state.search, state.draws
    assert draws is not None and search.surrogate is not None
    if state.restarts >= _MOST_RESTARTS or draws.efficiency >= 0.5:  # then the walkers are at fault
        raise NoSoundSample(fault)
    log.info("Refitting the surrogate, since %s.", fault)
    found = draws.found[np.argsort(draws.weights)]
    search = annealing.with_calls(search, search.walkers, search.beta, search.surrogate, found)
    return SamplerState(search, state.rounds, state.restarts + 1)
