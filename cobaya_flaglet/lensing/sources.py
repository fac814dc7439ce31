"""The signed distributions in true redshift, n_p(z), that radial weights make of a galaxy sample."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cobaya_flaglet.lensing.compiled import compiled
from cobaya_flaglet.lensing.nuisance import MAX_SHIFT, Nuisance
from cobaya_flaglet.lensing.redshifts import Z_STEP, GaussianRedshifts, RedshiftModel
from cobaya_flaglet.support.arrays import Index, Real

_WIDTH_STEP = 0.04


@dataclass(frozen=True, eq=False)
class Sources:
    """A sample as thin cells of observed redshift, each within one slice.

    weight[observable, cell] is the cell's share of the total weight, times its response. `slice_of` counts
    from 0, and there are `slices` of them.
    """

    z_obs: Real
    weight: Real
    slice_of: Index
    slices: int
    redshifts: RedshiftModel

    @property
    def z_max(self) -> float:
        """The end of the grid of true redshifts, with room for shifts."""
        return float(np.ceil(10 * (self.redshifts.reach(self.z_obs) + MAX_SHIFT)) / 10)

    @property
    def smooth(self) -> bool:
        """Whether redshift errors blur every n_p(z) so much that grids half as fine will do."""
        model = self.redshifts
        if not isinstance(model, GaussianRedshifts):
            return False
        return min(model.sigma, model.outlier_sigma if model.outlier_fraction else 1.0) >= 0.03

    def first_observable(self) -> "Sources":
        return replace(self, weight=self.weight[:1])


def _cubic_stencil(position: float) -> tuple[int, list[float]]:
    """The first of the four integers around `position`, and their Lagrange weights."""
    t = position % 1
    weights = [-t * (t - 1) * (t - 2) / 3, (t * t - 1) * (t - 2), -t * (t + 1) * (t - 2), t * (t * t - 1) / 3]
    return round(position - t) - 1, [weight / 2 for weight in weights]


@compiled
def _sum_shifted(parts: Real, factor: Real, first: Index, weights: Real, out: Real) -> None:
    """Add factor[slice, row] parts[slice, row, z], moved up first[slice] + n nodes, by weights[slice, n]."""
    size = out.shape[1]
    for row in range(out.shape[0]):
        for part in range(parts.shape[0]):
            for n in range(4):
                move, weight = first[part] + n, weights[part, n] * factor[part, row]
                if weight != 0:
                    source = parts[part, row, max(-move, 0) : size - max(move, 0)]
                    target = out[row, max(move, 0) : size + min(move, 0)]
                    for j in range(target.size):
                        target[j] += weight * source[j]


class SourceDistributions:
    """n_a(z) = sum_cells weight R_p (1 + m) p(z - dz | z_obs), for rows a = (observable, p).

    `radial` is R[p, cell], and `sheared` marks the observables that shear bias acts on. Everything is linear
    in R: nothing is normalised or clipped.
    """

    def __init__(self, sources: Sources, radial: Real, sheared: list[bool], accuracy: float = 1.0) -> None:
        step = Z_STEP / max(accuracy, 1) * (2 if sources.smooth else 1)
        self.z = np.linspace(0, sources.z_max, round(sources.z_max / step) + 1)
        self._sources = sources
        self._weights = (sources.weight[:, None, :] * radial).reshape(-1, sources.z_obs.size)
        self._sheared = np.repeat(sheared, len(radial))
        self._volume = np.full(self.z.size, self.z[1])
        self._volume[[0, -1]] /= 2
        self._table = lru_cache(32)(self._tabulate)
        self._stacks = lru_cache(4)(self._stack)
        self._at_width = lru_cache(2)(self._interpolate)

    def _tabulate(self, node: int) -> Real:
        """[slice, row, z] at photoz_scale = exp(node * step)."""
        sources = self._sources
        fractions = sources.redshifts.fractions(sources.z_obs, self.z, np.exp(node * _WIDTH_STEP))
        if sources.smooth:  # undo the blur that joining the samples by straight lines will add
            fractions[:, 1:-1] -= np.diff(fractions, 2) / 12
        members = sources.slice_of == np.arange(sources.slices)[:, None]
        return np.array([self._weights[:, member] @ fractions[member] for member in members])

    def _stack(self, first: int) -> Real:
        return np.array([self._table(first + node) for node in range(4)])

    def _interpolate(self, scale: float) -> Real:
        if scale == 1:
            return self._table(0)
        first, weights = _cubic_stencil(math.log(scale) / _WIDTH_STEP)
        tables = self._stacks(first)
        return np.dot(weights, tables.reshape(4, -1)).reshape(tables.shape[1:])

    def __call__(self, nuisance: Nuisance) -> Real:
        """nz[row, z], per unit redshift. Shifts are cubic, and so keep the first three moments exact."""
        parts = self._at_width(nuisance.photoz_scale)
        first, weights = map(
            np.array, zip(*map(_cubic_stencil, (nuisance.dz / self.z[1]).tolist()), strict=True)
        )
        total = np.zeros(parts.shape[1:])
        _sum_shifted(parts, 1 + nuisance.m[:, None] * self._sheared, first, weights, total)
        return total / self._volume
