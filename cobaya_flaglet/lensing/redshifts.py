"""What is known of a galaxy's true redshift, given its observed one: p(z | z_obs)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.slices import slice_index

Z_STEP = 0.005
_NARROWEST = 0.6 * Z_STEP  # Gaussians this wide, one step apart, add up to a flat line within 0.2%


@dataclass(frozen=True)
class GaussianRedshifts:
    """z = z_obs - (1 + z_obs)(bias + sigma x), for a unit Gaussian x cut off where z would be negative.

    A fraction of the galaxies are outliers, with a bias and a sigma of their own.
    """

    sigma: float = 0.0
    bias: float = 0.0
    outlier_fraction: float = 0.0
    outlier_sigma: float = 0.0
    outlier_bias: float = 0.0

    def _parts(self, z_obs: Real, scale: float) -> list[tuple[float, Real, Real]]:
        """The fraction, centre and width of the core and of the outliers."""
        parts = [
            (1 - self.outlier_fraction, self.bias, scale * self.sigma),
            (self.outlier_fraction, self.outlier_bias, self.outlier_sigma),
        ]
        return [
            (fraction, np.maximum(z_obs - bias * (1 + z_obs), 0), sigma * (1 + z_obs))
            for fraction, bias, sigma in parts
            if fraction > 0
        ]

    def reach(self, z_obs: Real) -> float:
        """A true redshift that next to no galaxy exceeds."""
        return max(float(np.max(centre + 3.5 * width)) for _, centre, width in self._parts(z_obs, 1.0))

    def fractions(self, z_obs: Real, z: Real, scale: float = 1.0) -> Real:
        """[z_obs, z]: the share of galaxies at each node of the even grid z. `scale` multiplies sigma."""
        total = np.zeros((z_obs.size, z.size))
        for fraction, centre, width in self._parts(z_obs, scale):
            part = np.exp(-0.5 * ((z - centre[:, None]) / np.maximum(width, _NARROWEST)[:, None]) ** 2)
            part[:, [0, -1]] /= 2
            total += fraction * part / part.sum(axis=1, keepdims=True)
        return total

    def draw(self, rng: np.random.Generator, z_obs: Real, scale: float = 1.0) -> Real:
        """A true redshift for each galaxy."""
        lot, quantile = rng.random((2, z_obs.size))
        z, taken = np.empty_like(z_obs), 0.0
        for fraction, centre, width in self._parts(z_obs, scale):
            above_zero = ndtr(centre / np.maximum(width, 1e-300))
            z = np.where(lot >= taken, centre - width * ndtri((quantile * above_zero).clip(1e-16)), z)
            taken += fraction
        return z


@dataclass(frozen=True, eq=False)
class TabulatedRedshifts:
    """A histogram table[group, bin], over `edges`, for each group of observed redshifts between `groups`.

    It is the histogram of z, or, if `relative`, of z - z_obs.
    """

    groups: Real
    edges: Real
    table: Real
    relative: bool = False

    @property
    def means(self) -> Real:
        return self.table @ (self.edges[1:] + self.edges[:-1]) / 2

    def _group(self, z_obs: Real) -> Index:
        return slice_index(self.groups, z_obs).clip(0, len(self.table) - 1)

    def _stretched(self, group: int, scale: float) -> tuple[Real, Real]:
        """The edges, widened about the mean, and the cumulative distribution at them."""
        mean = self.means[group]
        return mean + scale * (self.edges - mean), np.append(0, np.cumsum(self.table[group]))

    def reach(self, z_obs: Real) -> float:
        last = np.argmax(np.cumsum(self.table, axis=1) > 1 - 1e-6, axis=1)
        return float(np.max(self.edges[last + 1][self._group(z_obs)] + self.relative * z_obs))

    def fractions(self, z_obs: Real, z: Real, scale: float = 1.0) -> Real:
        """As for the Gaussian. What falls off either end of z is put at that end."""
        between = (z[1:] + z[:-1]) / 2
        groups = self._group(z_obs)
        below = np.empty((z_obs.size, between.size))
        for group in np.unique(groups):
            offset = self.relative * z_obs[groups == group, None]
            below[groups == group] = np.interp(between - offset, *self._stretched(group, scale))
        return np.diff(below, prepend=0, append=1)

    def draw(self, rng: np.random.Generator, z_obs: Real, scale: float = 1.0) -> Real:
        groups, z = self._group(z_obs), rng.random(z_obs.size)
        for group in np.unique(groups):
            edges, cumulative = self._stretched(group, scale)
            z[groups == group] = np.interp(z[groups == group], cumulative, edges)
        return np.maximum(z + self.relative * z_obs, 0)


RedshiftModel = GaussianRedshifts | TabulatedRedshifts


def calibrated_redshifts(z_obs: Real, z_true: Real, weight: Real, per_group: int = 200) -> TabulatedRedshifts:
    """The distribution of z - z_obs in groups of neighbouring z_obs, from a calibration sample."""
    count = int(np.clip(z_obs.size // per_group, 1, 200))
    groups = np.unique(np.quantile(z_obs, np.linspace(0, 1, count + 1), method="nearest"))
    groups = np.append(groups, groups + Z_STEP) if groups.size == 1 else groups
    step = np.rint((z_true - z_obs) / Z_STEP).astype(np.int64)
    table = np.zeros((groups.size - 1, np.ptp(step) + 1))
    np.add.at(table, (slice_index(groups, z_obs), step - step.min()), weight)
    filled = table.sum(axis=1) > 0
    table = table[filled] / table[filled].sum(axis=1, keepdims=True)
    edges = Z_STEP * (np.arange(step.min(), step.max() + 2) - 0.5)
    return TabulatedRedshifts(np.append(groups[0], groups[1:][filled]), edges, table, relative=True)
