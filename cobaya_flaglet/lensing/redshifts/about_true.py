"""Observed redshifts that scatter about the true ones, and p(z | z_obs) from Bayes' theorem."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.special import log_ndtr, softmax

from cobaya_flaglet.lensing.redshifts.model import NARROWEST, Z_STEP, PhotozErrors, mirrored_shift
from cobaya_flaglet.support.arrays import Real

_STRAY = 1e-14  # of n(z), at every node: a galaxy far from all of n(z) then lies about its own z_obs
_TAIL = 2e-4  # as of a Gaussian beyond 3.5 sigma


def _gaussians(errors: PhotozErrors, z: Real, scale: float) -> list[tuple[float, Real, Real, Real]]:
    """Return the fraction, centre, width and ln P(z_obs > 0) of the core and of the outliers.

    Each follows z_obs = z + (1 + z)(bias + sigma x), where x is a Gaussian of unit variance.
    """
    parts = [
        (fraction, z + bias * (1 + z), np.maximum(sigma * (1 + z), NARROWEST))
        for fraction, bias, sigma in errors.parts(scale)
    ]
    return [(fraction, centre, width, log_ndtr(centre / width)) for fraction, centre, width in parts]


def log_scatter(errors: PhotozErrors, z_obs: Real, z: Real, scale: float = 1.0) -> Real:
    """Return ln p(z_obs | z), for a scatter that is cut off at z_obs = 0. The redshifts are broadcast."""
    terms = [
        np.log(fraction / (width * np.sqrt(2 * np.pi))) - positive - 0.5 * ((z_obs - centre) / width) ** 2
        for fraction, centre, width, positive in _gaussians(errors, z, scale)
    ]
    return reduce(np.logaddexp, terms)


def observed_above(errors: PhotozErrors, z_obs: Real, z: Real) -> Real:
    """Return the probability that a galaxy at z is observed beyond z_obs, with the shape [z_obs, z]."""
    terms = [
        fraction * np.exp(log_ndtr((centre - z_obs[:, None]) / width) - positive)
        for fraction, centre, width, positive in _gaussians(errors, z, 1.0)
    ]
    return np.sum(terms, axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScatteredRedshifts(PhotozErrors):
    """The model in which p(z | z_obs) is proportional to n(z) p(z_obs | z).

    The true distribution n(z) is a histogram, with the fractions `shares` between the redshifts `edges`.
    """

    edges: Real
    shares: Real

    def _between(self, borders: Real) -> Real:
        return np.diff(np.interp(borders, self.edges, np.append(0, np.cumsum(self.shares))))

    def share_above(self, z_obs: Real) -> Real:
        """The share of all galaxies that are observed beyond each z_obs."""
        borders = np.arange(0, self.edges[-1] + Z_STEP, Z_STEP)
        return observed_above(self, z_obs, borders[:-1] + Z_STEP / 2) @ self._between(borders)

    def _grid(self, z_obs: Real, room: float = 0.0) -> Real:
        return np.arange(0, max(self.edges[-1], z_obs.max()) + room + 2 * Z_STEP, Z_STEP)

    def reach(self, z_obs: Real) -> float:
        z, some = self._grid(z_obs), np.linspace(z_obs.min(), z_obs.max(), 20)
        within = np.cumsum(self.fractions(some, z), axis=1).min(axis=0)
        return float(max(z[np.argmax(within > 1 - _TAIL)], z_obs.max()))

    def _posterior(self, z_obs: Real, z: Real, scale: float, shift: Real | float) -> Real:
        borders = np.concatenate([[0], (z[1:] + z[:-1]) / 2, z[-1:]])
        prior = np.log(self._between(borders - shift) + _STRAY)
        return softmax(prior + log_scatter(self, z_obs[:, None], z - shift, scale), axis=1)

    def fractions(self, z_obs: Real, z: Real, scale: float = 1.0, shift: float = 0.0) -> Real:
        result = self._posterior(z_obs, z, scale, shift)
        if shift < 0:
            shifts = mirrored_shift(self._posterior(z_obs, z, scale, 0.0) @ z, shift)
            mirrored = shifts != shift
            result[mirrored] = self._posterior(z_obs[mirrored], z, scale, shifts[mirrored, None])
        return result

    def draw(
        self, rng: np.random.Generator, z_obs: Real, scale: float = 1.0, shift: Real | float = 0.0
    ) -> Real:
        """Draw a true redshift for each galaxy.

        p(z | z_obs) is tabulated on a grid of z_obs. Each galaxy takes one of its two nearest rows at random,
        which amounts to linear interpolation.
        """
        lot, quantile = rng.random((2, z_obs.size))
        rows, result = (z_obs / Z_STEP + lot).astype(np.int64), np.empty(z_obs.size)
        for value in np.unique(shift) if z_obs.size else ():
            member, z = np.broadcast_to(shift == value, z_obs.shape), self._grid(z_obs, abs(value))
            first, last = rows[member].min(), rows[member].max()
            table = self.fractions(Z_STEP * np.arange(first, last + 1), z, scale, value)
            # Each row sums to 1, so one running sum holds the cumulative distributions of all.
            place = rows[member] - first + quantile[member]
            node = np.searchsorted(np.cumsum(table), place).clip(max=table.size - 1) % z.size
            result[member] = np.abs(z[node] + rng.uniform(-Z_STEP / 2, Z_STEP / 2, node.size))
        return result
