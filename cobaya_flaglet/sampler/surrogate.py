"""A stand-in for the run's likelihood that costs microseconds.

The whitened residuals r of a flaglet likelihood are nearly linear in the parameters even where the posterior
is far from Gaussian, and only a few dozen of their combinations vary. So the surrogate is

    ln L = -|r_leading(x)|^2 / 2 + s(x),

where the leading components of r and the remainder s, which holds all other likelihoods, are polynomials.
"""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.sampler.posterior import Evaluations
from cobaya_flaglet.sampler.sparse_polynomial import SparsePolynomial
from cobaya_flaglet.support.arrays import Real

_ABSURD = -1e20  # a log likelihood that is left out of the fit
_MOST_COMPONENTS = 48
_TOLERANCE = 0.05  # in the tempered ln L: an error that costs the importance weights nothing


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`ceiling` bounds the remainder, whose polynomial might rise without end far from its points."""

    residuals: SparsePolynomial
    remainder: SparsePolynomial
    ceiling: Real

    def __call__(self, points: Real) -> Real:
        """ln L for points[point, parameter]."""
        leading = self.residuals(points)
        remainder = np.minimum(self.remainder(points)[:, 0], self.ceiling)
        return remainder - np.einsum("pc,pc->p", leading, leading) / 2

    @classmethod
    def fit(cls, known: Evaluations, drawn_at: Real, beta: float) -> "Surrogate":
        """The surrogate that is best where prior times L^beta is high.

        `drawn_at` gives the power beta at which each of the `known` points was drawn. Those from a wider
        distribution count less, and so do those that fit the data badly.
        """
        # Far outside its region an emulator can give an absurd chi-squared, which would swamp the fit.
        if (sane := known.loglike > _ABSURD).any():
            known, drawn_at = known[sane], drawn_at[sane]
        loglike, size = known.loglike, known.points.shape[1]
        excess = beta * np.maximum(np.quantile(loglike, 0.9) - loglike, 0)
        nearness = (1 + excess / (size / 2 + 2)) ** -0.5
        weights = nearness * np.minimum(drawn_at / beta, 1) ** 0.5
        weights, tolerance = weights / weights.max(), _TOLERANCE / beta**0.5
        leading = _leading_components(known.residuals, weights, tolerance)
        rest = loglike + np.square(leading).sum(axis=1) / 2
        return cls(
            SparsePolynomial.fit(known.points, leading, weights, tolerance),
            SparsePolynomial.fit(known.points, rest[:, None], weights * nearness, _TOLERANCE / beta),
            np.array(rest.max() + size / (2 * beta)),
        )


def _leading_components(residuals: Real, weights: Real, tolerance: float) -> Real:
    """residuals[point, element] along the directions in which they vary by more than about `tolerance`."""
    residuals = residuals.astype(float)
    if not residuals.size:
        return residuals
    varying = weights[:, None] * (residuals - np.average(residuals, axis=0, weights=weights**2))
    # Subspace iteration, which is much quicker than a whole singular value decomposition.
    directions = varying.T @ np.random.default_rng(0).normal(size=(len(weights), _MOST_COMPONENTS + 10))
    directions = np.linalg.qr(varying.T @ np.linalg.qr(varying @ np.linalg.qr(directions)[0])[0])[0]
    _, spread, rotation = np.linalg.svd(varying @ directions / np.linalg.norm(weights), full_matrices=False)
    count = np.clip(np.sum(spread > tolerance / 4), 1, _MOST_COMPONENTS)
    return residuals @ (directions @ rotation[:count].T)
