"""Weighing draws of the surrogate by the real posterior, which makes them exact, and judging the result."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.sampler.annealing import effective_share
from cobaya_flaglet.sampler.ensemble import WALKERS
from cobaya_flaglet.sampler.posterior import Evaluations
from cobaya_flaglet.support.arrays import Real

_HEAVIEST = 0.4  # a draw's share of the weight, times the square root of the effective number of samples


def proposal_beta(parameters: int) -> float:
    """The power of the likelihood in the proposal, which is kept a little wider than the posterior.

    That guards the tails. It costs a share 1 - (beta (2 - beta))^(n/2) of the samples if the data measure all
    n parameters, which this holds to 8%.
    """
    return max(0.8, 1 - 0.4 / parameters**0.5)


@dataclass(frozen=True, eq=False)
class WeightedDraws:
    """Draws in the order in which the walkers made them: row i is from walker i mod `WALKERS`.

    `log_proposal` is the log of the density that they were drawn from, up to a constant.
    """

    found: Evaluations
    log_proposal: Real

    @property
    def log_weights(self) -> Real:
        return self.found.loglike + self.found.logpriors.sum(axis=1) - self.log_proposal

    @property
    def weights(self) -> Real:
        """With a sum of 1, unless all are 0."""
        if not np.isfinite(top := self.log_weights.max()):
            return np.zeros(len(self.found))
        weights = np.exp(self.log_weights - top)
        return weights / weights.sum()

    @property
    def efficiency(self) -> float:
        return effective_share(self.log_weights)

    @property
    def effective_samples(self) -> float:
        """The number of independent, equally weighted draws that would give every mean as precisely.

        A mean's variance is found from the scatter between the walkers, so it counts both the weights and any
        correlation between the draws of one walker. The result is at most Kish's (sum w)^2 / sum w^2.
        """
        weights, kish = self.weights, self.efficiency * len(self.found)
        if kish < 2:
            return kish
        offsets = self.found.points - weights @ self.found.points
        by_walker = np.zeros((WALKERS, offsets.shape[1]))
        np.add.at(by_walker, np.arange(len(weights)) % WALKERS, weights[:, None] * offsets)
        return min(kish, float(np.min(weights @ offsets**2 / np.square(by_walker).sum(axis=0))))

    def fault(self, wanted: float) -> str:
        """Why these draws are not yet a sound sample of `wanted` effective points; empty if they are."""
        if (effective := self.effective_samples) < wanted:
            return f"{len(self.found)} draws are worth only {effective:.0f} of the {wanted:g} samples wanted"
        if (heaviest := self.weights.max()) > _HEAVIEST / wanted**0.5:
            return f"one draw holds {heaviest:.1%} of the weight, so part of the posterior may be missed"
        return ""
