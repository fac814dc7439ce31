"""p(z | z_obs) from histograms: a true n(z) for each slice, or the errors of a calibration sample."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.conventions.slices import slice_index
from cobaya_flaglet.lensing.redshifts.model import mirrored_shift
from cobaya_flaglet.support.arrays import Index, Real


@dataclass(frozen=True, eq=False)
class _Histogram:
    """The distribution of a true redshift, in terms of an error e that is tabulated.

    `cumulative` is the cumulative distribution of e at `edges`. The redshift is z = origin + e for a positive
    error, and z = origin + growth * e for a negative one.
    """

    edges: Real
    cumulative: Real
    origin: Real
    growth: Real | float

    def below(self, z: Real | float) -> Real:
        e = z - self.origin
        return np.interp(np.where(e < 0, e / self.growth, e), self.edges, self.cumulative)

    def quantile(self, share: Real) -> Real:
        e = np.interp(share, self.cumulative, self.edges)
        return self.origin + np.where(e < 0, e * self.growth, e)


@dataclass(frozen=True, eq=False)
class TabulatedRedshifts:
    """A histogram of true redshift for each group of observed redshifts.

    `groups` holds the borders of the groups, and `table[group, bin]` their histograms, whose bins lie between
    `edges`. These are histograms of z or, if `relative` is true, of the error z - z_obs.

    A calibration sample gives two more arrays. Negative errors are scaled by z_obs / `pivots[group]`, so that
    no true redshift falls below zero. `squares[group, bin]` holds the sums of the squares of the calibrators'
    shares, which set the sampling noise.
    """

    groups: Real
    edges: Real
    table: Real
    relative: bool = False
    pivots: Real | None = None
    squares: Real | None = None

    @property
    def smooth(self) -> bool:
        return False

    @property
    def means(self) -> Real:
        return self.table @ (self.edges[1:] + self.edges[:-1]) / 2

    def group_of(self, z_obs: Real) -> Index:
        return slice_index(self.groups, z_obs).clip(0, len(self.table) - 1)

    def _histogram(self, group: int, z_obs: Real, scale: float, shift: Real | float) -> _Histogram:
        mean, origin = self.means[group], self.relative * z_obs
        growth = 1.0 if self.pivots is None else np.maximum(z_obs / self.pivots[group], 1e-9)
        centre = origin + mean * (growth if mean < 0 else 1)
        edges, cumulative = mean + scale * (self.edges - mean), np.append(0, np.cumsum(self.table[group]))
        return _Histogram(edges, cumulative, origin + mirrored_shift(centre, shift), growth)

    def reach(self, z_obs: Real) -> float:
        last = np.argmax(np.cumsum(self.table, axis=1) > 1 - 1e-6, axis=1)
        return float(np.max(self.edges[last + 1][self.group_of(z_obs)] + self.relative * z_obs))

    def fractions(self, z_obs: Real, z: Real, scale: float = 1.0, shift: float = 0.0) -> Real:
        """As for `RedshiftModel`. Any galaxies beyond the end of the grid are put at its last node."""
        borders, groups = np.append(0, (z[1:] + z[:-1]) / 2), self.group_of(z_obs)
        result = np.empty((z_obs.size, z.size))
        for group in np.unique(groups):
            distinct = z_obs[groups == group, None][: None if self.relative else 1]
            below = self._histogram(group, distinct, scale, shift).below(borders)
            result[groups == group] = np.diff(below, append=1) / (1 - below[:, :1])
        return result

    def draw(
        self, rng: np.random.Generator, z_obs: Real, scale: float = 1.0, shift: Real | float = 0.0
    ) -> Real:
        groups, z = self.group_of(z_obs), rng.random(z_obs.size)
        for group in np.unique(groups):
            member = groups == group
            histogram = self._histogram(group, z_obs[member], scale, np.broadcast_to(shift, z.shape)[member])
            cut = histogram.below(0.0)
            z[member] = histogram.quantile(cut + (1 - cut) * z[member])
        return z.clip(0)
