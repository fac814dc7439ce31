"""How a sample is distributed in observed redshift."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.conventions.slices import EDGE_TOLERANCE, slice_index
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.lensing.redshifts import Z_STEP
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.compiled import compiled

FINE_STEP = Z_STEP / 10


@compiled
def _add_to_cells(cell: Index, z: Real, weight: Real, weight2: Real, response: Real, cells: Real) -> None:
    for g in range(z.size):
        n = np.uint64(cell[g])
        cells[n, 0] += weight[g] * z[g]
        cells[n, 1] += weight[g]
        cells[n, 2] += weight2[g]
        cells[n, 3] += response[g]


@dataclass(frozen=True, eq=False)
class RedshiftHistogram:
    """The observed redshifts of a sample, with one entry for each galaxy or for each thin cell of redshift.

    `z` is an entry's weighted mean redshift. `weight`, `weight2` and `response` are its sums of the galaxies'
    weights w, of w^2, and of w times the shear response. `z_farthest` is the highest redshift of any galaxy.
    """

    z: Real
    weight: Real
    weight2: Real
    response: Real
    z_farthest: float

    @classmethod
    def of(cls, galaxies: Galaxies) -> "RedshiftHistogram":
        z, weight = galaxies.z, galaxies.weight
        response = weight if galaxies.response is None else weight * galaxies.response
        return cls(z, weight, weight**2, response, float(z.max()))

    @classmethod
    def join(cls, parts: list["RedshiftHistogram"]) -> "RedshiftHistogram":
        columns = [(part.z, part.weight, part.weight2, part.response) for part in parts]
        z, weight, weight2, response = map(np.concatenate, zip(*columns, strict=True))
        return cls(z, weight, weight2, response, max(part.z_farthest for part in parts))

    def binned(self, step: float, edges: Real) -> "RedshiftHistogram":
        """Merge the entries into ascending cells of width `step`, which are also divided at `edges`."""
        z, *sums = (
            np.ascontiguousarray(x, float) for x in (self.z, self.weight, self.weight2, self.response)
        )
        cell = np.ceil((z - EDGE_TOLERANCE) / step).astype(np.int64).clip(0) + slice_index(edges, z) + 1
        cells = np.zeros((cell.max() + 1, 4))
        _add_to_cells(cell, z, *sums, cells)
        moment, weight, weight2, response = cells[cells[:, 1] > 0].T.copy()
        return RedshiftHistogram(moment / weight, weight, weight2, response, self.z_farthest)

    def quantile_edges(self, bins: int) -> Real:
        """Return the edges of bins of nearly equal weight. Each edge lies on the border of a fine cell."""
        cumulative = np.cumsum(self.weight) / self.weight.sum()
        last = np.searchsorted(cumulative, np.arange(1, bins + 1) / bins - 1e-9)
        return np.append(0.0, np.unique(np.ceil((self.z[last] - EDGE_TOLERANCE) / FINE_STEP)) * FINE_STEP)

    @property
    def mean_response(self) -> float:
        return float(self.response.sum() / self.weight.sum())

    @property
    def effective_number(self) -> float:
        return float(self.weight.sum() ** 2 / self.weight2.sum())

    def gram(self, radial: Real) -> Real:
        """Return the noise spectrum of the functions `radial[p, entry]`, for shapes of unit variance.

        This is the sum over galaxies of w^2 R_p R_p' / (4 pi), with the weights w scaled to sum to 4 pi.
        """
        return 4 * np.pi * (radial * self.weight2) @ radial.T / self.weight.sum() ** 2
