"""How a sample is distributed in observed redshift."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.inputs.galaxies import Galaxies
from cobaya_flaglet.lensing.compiled import compiled
from cobaya_flaglet.lensing.redshifts import Z_STEP
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.slices import EDGE_TOLERANCE, slice_borders

FINE_STEP = Z_STEP / 10


@compiled
def _add_to_cells(z: Real, sums: tuple[Real, Real, Real], step: float, borders: Real, cells: Real) -> None:
    """cells[cell] += w z and the three `sums`. Each border that is passed starts a further cell."""
    for g in range(len(z)):
        cell = max(np.int64(np.ceil((z[g] - EDGE_TOLERANCE) / step)), 0) + borders_below(borders, z[g])
        cells[cell, 0] += sums[0][g] * z[g]
        for n in range(3):
            cells[cell, n + 1] += sums[n][g]


@compiled
def borders_below(borders: Real, z: float) -> int:
    """`slice_index` plus 1, for compiled loops. A search's random branches would be slower."""
    count = 0
    for border in borders:
        count += border < z
    return count


@dataclass(frozen=True, eq=False)
class RedshiftHistogram:
    """Galaxies, or thin cells of them: mean observed redshift and the sums of w, w^2 and w x response."""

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
        """Merged into cells `step` wide, in ascending order, none of which straddles one of `edges`."""
        z, *sums = (
            np.ascontiguousarray(x, float) for x in (self.z, self.weight, self.weight2, self.response)
        )
        cells = np.zeros((int(max(z.max(), 0) / step) + edges.size + 2, 4))
        _add_to_cells(z, tuple(sums), step, slice_borders(edges), cells)
        moment, weight, weight2, response = cells[cells[:, 1] > 0].T.copy()
        return RedshiftHistogram(moment / weight, weight, weight2, response, self.z_farthest)

    def quantile_edges(self, bins: int) -> Real:
        """Edges, at the borders of fine cells, that split the weight as evenly as those allow."""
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
        """sum_g w^2 R_p R_p' / 4 pi for weights that sum to 4 pi: the noise spectrum of unit variance."""
        return 4 * np.pi * (radial * self.weight2) @ radial.T / self.weight.sum() ** 2
