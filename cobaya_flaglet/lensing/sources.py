"""The signed distributions in true redshift, n_p(z), that radial weights make of a galaxy sample."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from cobaya_flaglet.lensing.nuisance import MAX_SHIFT, Nuisance
from cobaya_flaglet.lensing.redshifts import Z_STEP, RedshiftModel, TabulatedRedshifts
from cobaya_flaglet.support.arrays import Index, Real

_WIDTH_STEP = 0.04
_REMEMBERED_BYTES = 10**8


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
        return self.redshifts.smooth

    def interpolate(self, values: Real, z_obs: Real, slice_of: Index) -> Real:
        """A value for each slice, carried to galaxies with these observed redshifts, in these slices.

        It holds at the slice's mean z_obs, is linear in ln(1 + z_obs) in between, and flat beyond the ends.
        Empty slices are passed over. Where a table gives each slice one n(z), it is constant in the slice.
        """
        if isinstance(self.redshifts, TabulatedRedshifts) and not self.redshifts.relative:
            return values[slice_of]
        total, moment = (np.bincount(self.slice_of, self.weight[0] * x) for x in (1, self.z_obs))
        filled = np.flatnonzero(total)
        return np.interp(np.log1p(z_obs), np.log1p(moment[filled] / total[filled]), values[filled])

    def first_observable(self) -> "Sources":
        return replace(self, weight=self.weight[:1])


def _cubic_stencil(position: float) -> tuple[range, list[float]]:
    """The four integers around `position` and their Lagrange weights; or itself, if it is one."""
    below, t = math.floor(position), position % 1
    if t == 0:
        return range(below, below + 1), [1.0]
    weights = [-t * (t - 1) * (t - 2) / 3, (t * t - 1) * (t - 2), -t * (t + 1) * (t - 2), t * (t * t - 1) / 3]
    return range(below - 1, below + 3), [weight / 2 for weight in weights]


class SourceDistributions:
    """The distributions in true redshift that radial weights make of a sample of galaxies.

    There is one row a for each observable and each radial weight p::

        n_a(z) = sum_cells weight R_p (1 + m) Pr(z | z_obs, dz, photoz_scale)

    `radial` holds R as [p, cell], and `sheared` marks the observables on which the shear bias m acts. The
    rows are linear in R, since none is normalised or clipped. The methods `weights` and `densities` give the
    two factors of the sum. Calling the object is quicker, because it interpolates each slice's part by
    cubics between a few values of dz and photoz_scale.

    If any A_IA_n is not zero, the rows are followed by a copy in which each cell is weighted by its alignment
    amplitude. Another copy follows if any mag_n is not zero. The method `keywords` splits such a stack.
    """

    def __init__(self, sources: Sources, radial: Real, sheared: list[bool], accuracy: float = 1.0) -> None:
        step = Z_STEP / max(accuracy, 1) * (2 if sources.smooth else 1)
        self.z = np.linspace(0, sources.z_max, round(sources.z_max / step) + 1)
        self.sources, self.sheared = sources, np.repeat(sheared, len(radial))
        self._weights = (sources.weight[:, None, :] * radial).reshape(-1, sources.z_obs.size)
        self._members = {int(n): np.flatnonzero(sources.slice_of == n) for n in np.unique(sources.slice_of)}
        # hats[slice, cell] is the part of a slice's A_IA_n or mag_n that each cell takes.
        units = np.eye(sources.slices)
        self._hats = np.array([sources.interpolate(one, sources.z_obs, sources.slice_of) for one in units])
        self._neighbours = {n: self._hats[:, cells].any(axis=1) for n, cells in self._members.items()}
        # A histogram's steps cross from one node to the next halfway between them.
        self._shift_step = self.z[1] / (2 if isinstance(sources.redshifts, TabulatedRedshifts) else 1)
        self._volume = np.full(self.z.size, self.z[1])
        self._volume[[0, -1]] /= 2
        # With as many rows as cells, a slice's own cells make the smaller table.
        self._by_cell = len(self._weights) >= sources.z_obs.size
        tables = _REMEMBERED_BYTES // (8 * self.z.size * len(self._weights))
        self._table = lru_cache(max(tables, 16 * sources.slices))(self._tabulate)
        self._stacks = lru_cache(2 * sources.slices)(self._stack)

    def weights(self, nuisance: Nuisance) -> Real:
        """weight R_p (1 + m), as [row, cell]."""
        rows = self._weights * (1 + np.outer(self.sheared, nuisance.m[self.sources.slice_of]))
        return np.concatenate([rows, *(rows * (x @ self._hats) for x in nuisance.galaxy_weights.values())])

    def keywords(self, nuisance: Nuisance, nz: Real) -> dict[str, Any]:
        """The keywords for `ShearSpectra`, from the stack of rows that goes with these parameters."""
        names = ["nz", *nuisance.galaxy_weights]
        stack = nz.reshape(len(names), len(self._weights), self.z.size)
        return nuisance.shared_keywords | dict(zip(names, stack, strict=True))

    def densities(
        self, nuisance: Nuisance, model: RedshiftModel | None = None, cells: Index | slice = slice(None)
    ) -> Real:
        """p(z | z_obs) as [cell, z], of all cells or of some, by the sources' own model or by another."""
        model, scale = model or self.sources.redshifts, nuisance.photoz_scale
        z_obs, shifts = self.sources.z_obs[cells], nuisance.dz[self.sources.slice_of[cells]]
        result = np.empty((z_obs.size, self.z.size))
        for shift in np.unique(shifts):
            result[shifts == shift] = self._densities(model, z_obs[shifts == shift], scale, shift)
        return result

    def _densities(self, model: RedshiftModel, z_obs: Real, scale: float, shift: float) -> Real:
        fractions = model.fractions(z_obs, self.z, scale, shift)
        if model.smooth:  # undo the blur that joining the samples by straight lines will add
            flow = np.diff(fractions / self._volume) * (self.z[1] / 12)
            fractions -= np.diff(flow, prepend=0, append=0)
        return fractions / self._volume

    def _tabulate(self, index: int, width: int, shift: int, by_hat: bool) -> Real:
        """One slice's [row, z], or [cell, z], at whole steps of ln photoz_scale and of dz.

        `by_hat` parts the rows among the slices that its cells interpolate between, as [slice, row, z].
        """
        sources, cells, scale = self.sources, self._members[index], math.exp(width * _WIDTH_STEP)
        densities = self._densities(sources.redshifts, sources.z_obs[cells], scale, shift * self._shift_step)
        if self._by_cell:
            return densities
        hats = self._hats[self._neighbours[index]][:, None, cells] if by_hat else 1
        return (hats * self._weights[:, cells]) @ densities

    def _stack(self, index: int, widths: range, shifts: range, by_hat: bool) -> Real:
        return np.array([self._table(index, w, shift, by_hat).ravel() for w in widths for shift in shifts])

    def __call__(self, nuisance: Nuisance) -> Real:
        """nz[row, z], per unit redshift."""
        widths, by_width = _cubic_stencil(math.log(nuisance.photoz_scale) / _WIDTH_STEP)
        values = np.array([np.ones(self.sources.slices), *nuisance.galaxy_weights.values()])
        by_hat = len(values) > 1 and not self._by_cell
        total = np.zeros((len(values), len(self._weights), self.z.size))
        for index, cells in self._members.items():
            shifts, by_shift = _cubic_stencil(float(nuisance.dz[index] / self._shift_step))
            stack = self._stacks(index, widths, shifts, by_hat)
            part = np.dot([a * b for a in by_width for b in by_shift], stack)
            if self._by_cell:
                weights = (values @ self._hats[:, cells])[:, None] * self._weights[:, cells]
                part = weights @ part.reshape(cells.size, -1)
            elif by_hat:
                part = values[:, self._neighbours[index]] @ part.reshape(-1, total[0].size)
            total += (1 + nuisance.m[index] * self.sheared)[:, None] * part.reshape(total.shape)
        return total.reshape(-1, self.z.size)
