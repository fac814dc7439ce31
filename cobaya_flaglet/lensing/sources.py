"""The signed distributions in true redshift, n_p(z), that radial weights make of a galaxy sample."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cobaya_flaglet.arrays import Index, Real
from cobaya_flaglet.lensing.nuisance import MAX_SHIFT, Nuisance
from cobaya_flaglet.lensing.redshifts import Z_STEP, RedshiftModel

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

    def first_observable(self) -> "Sources":
        return replace(self, weight=self.weight[:1])


def _cubic_stencil(position: float) -> tuple[int, Real]:
    """The first of the four integers around `position`, and their Lagrange weights."""
    t = position % 1
    weights = [-t * (t - 1) * (t - 2) / 3, (t * t - 1) * (t - 2), -t * (t + 1) * (t - 2), t * (t * t - 1) / 3]
    return round(position - t) - 1, np.array(weights) / 2


def _add_shifted(total: Real, part: Real, steps: float) -> None:
    """Add part[..., z], moved up by `steps` nodes. The weights keep its first three moments exact."""
    if steps == 0:
        total += part
        return
    first, weights = _cubic_stencil(steps)
    size = part.shape[-1]
    for move, weight in enumerate(weights, first):
        low, high = max(move, 0), size + min(move, 0)
        total[..., low:high] += weight * part[..., low - move : high - move]


class SourceDistributions:
    """n_a(z) = sum_cells weight R_p (1 + m) p(z - dz | z_obs), for rows a = (observable, p).

    `radial` is R[p, cell], and `sheared` marks the observables that shear bias acts on. Everything is linear
    in R: nothing is normalised or clipped.
    """

    def __init__(self, sources: Sources, radial: Real, sheared: list[bool], accuracy: float = 1.0) -> None:
        self.z = np.linspace(0, sources.z_max, round(max(accuracy, 1) * sources.z_max / Z_STEP) + 1)
        self._sources = sources
        self._weights = (sources.weight[:, None, :] * radial).reshape(-1, sources.z_obs.size)
        self._sheared = np.repeat(sheared, len(radial))[:, None]
        self._volume = np.full(self.z.size, self.z[1])
        self._volume[[0, -1]] /= 2
        self._table = lru_cache(64)(self._tabulate)
        self._at_width = lru_cache(2)(self._interpolate)

    def _tabulate(self, node: int) -> Real:
        """[slice, row, z] at photoz_scale = exp(node * step)."""
        sources = self._sources
        fractions = sources.redshifts.fractions(sources.z_obs, self.z, np.exp(node * _WIDTH_STEP))
        members = sources.slice_of == np.arange(sources.slices)[:, None]
        return np.array([self._weights[:, member] @ fractions[member] for member in members])

    def _interpolate(self, scale: float) -> Real:
        if scale == 1:
            return self._table(0)
        first, weights = _cubic_stencil(np.log(scale) / _WIDTH_STEP)
        return np.einsum("n,nsrz->srz", weights, [self._table(first + node) for node in range(4)])

    def __call__(self, nuisance: Nuisance) -> Real:
        """nz[row, z], per unit redshift."""
        parts = self._at_width(nuisance.photoz_scale)
        total = np.zeros(parts.shape[1:])
        for part, m, dz in zip(parts, nuisance.m, nuisance.dz, strict=True):
            _add_shifted(total, part * (1 + m * self._sheared) if m else part, dz / self.z[1])
        return total / self._volume
