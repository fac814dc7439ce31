"""The response of the selected sample's mean shape to shear, from its sheared copies.

In each copy the weighted mean of the sheared component is fitted as a function of that copy's own observed
redshift. With e+(z) and e-(z) those fits for the applied shears +g and -g, the response is

    R(z) = [e+(z) - e-(z)] / 2g

Each copy is selected, weighted and binned by its own columns, so R includes the response of the selection.
theory/systematics.md gives the details.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cobaya_flaglet.conventions.slices import EDGE_TOLERANCE
from cobaya_flaglet.inputs.tables.identifiers import bucket_of
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram

_REGIONS, _PATCHES = 100, 2000  # the sky is cut into about 2000 patches, which are dealt into 100 regions
_CELL = 0.005  # in ln(1 + z)
_MOST_KNOTS, _GALAXIES_PER_KNOT, _TAILS = 7, 1000, 0.002


def _cell_of(edges: Real, z: Real) -> Index:
    return np.searchsorted(edges[1:-1] + EDGE_TOLERANCE, z)


@dataclass(frozen=True, eq=False)
class ResponseBasis:
    """The functions of observed redshift whose sum is the response, as `functions[k, cell]`.

    The cells lie between `edges`. Function k has its peak at `z[k]`, and `shares[k]` is its mean over
    the sample.
    """

    edges: Real
    functions: Real
    z: Real
    shares: Real
    smooth: bool

    @classmethod
    def of_bins(cls, edges: Real, histogram: RedshiftHistogram) -> "ResponseBasis":
        """One value in each bin that holds galaxies."""
        cell, count = _cell_of(edges, histogram.z), edges.size - 1
        weight, moment = (np.bincount(cell, histogram.weight * x, count) for x in (1, histogram.z))
        used = weight > 0
        return cls(
            edges, np.eye(count)[used], moment[used] / weight[used], weight[used] / weight.sum(), False
        )

    @classmethod
    def of_knots(cls, histogram: RedshiftHistogram) -> "ResponseBasis":
        """Linear in ln(1 + z) between a few knots, which lie closer where galaxies are many."""
        x = _CELL * np.arange(np.log1p(histogram.z_farthest) // _CELL + 2)
        edges, centres = np.expm1(x), x[:-1] + _CELL / 2
        shares = np.bincount(_cell_of(edges, histogram.z), histogram.weight, centres.size)
        shares = shares / shares.sum()
        inner = (np.cumsum(shares) > _TAILS) & (np.cumsum(shares) - shares < 1 - _TAILS)
        spacing = np.cumsum(np.sqrt(shares) * inner)
        count = int(np.clip(histogram.effective_number // _GALAXIES_PER_KNOT, 1, _MOST_KNOTS))
        levels = np.linspace(1e-9, 1 - 1e-9, count) if count > 1 else [0.5]
        knots = centres[np.unique(np.searchsorted(spacing / spacing[-1], levels))]
        functions = np.array([np.interp(centres, knots, unit) for unit in np.eye(knots.size)])
        return cls(edges, functions, np.expm1(knots), functions @ shares, True)


class CopySums:
    """`sums[copy, region of the sky, cell of redshift]` of w and of w e, whose size is fixed.

    The copies are 1p, 1m, 2p and 2m, and e is the component that was sheared. All copies of one galaxy fall
    in the same region, so a jackknife over the regions allows for the shape noise that they share.
    """

    def __init__(self, basis: ResponseBasis, f_sky: float) -> None:
        self._edges, self._side = basis.edges, np.degrees(np.sqrt(4 * np.pi * max(f_sky, 1e-9) / _PATCHES))
        self.sums = np.zeros((2, 4, _REGIONS, basis.edges.size - 1))

    def add(self, block: Mapping[str, Real]) -> None:
        """Add galaxies, given as the columns ra, dec, z, e1, e2, step (1 to 4) and perhaps weight."""
        copy, row = block["step"].astype(np.int64) - 1, np.floor(block["dec"] / self._side)
        column = np.floor(block["ra"] * np.cos(np.radians((row + 0.5) * self._side)) / self._side)
        region = bucket_of((row * 1_000_003 + column).astype(np.int64), _REGIONS)
        index = np.ravel_multi_index((copy, region, _cell_of(self._edges, block["z"])), self.sums.shape[1:])
        weight, shape = block.get("weight", np.ones(copy.size)), np.where(copy < 2, block["e1"], block["e2"])
        for sums, values in zip(self.sums, (weight, weight * shape), strict=True):
            sums += np.bincount(index, values, sums.size).reshape(sums.shape)


@dataclass(frozen=True, eq=False)
class ShearResponse:
    """`estimates[sample, component, k]` of the response at the basis's redshifts, for the `components` found.

    The first sample is the whole catalogue. Each further one leaves out a region of the sky.
    """

    basis: ResponseBasis
    components: list[int]
    estimates: Real

    @classmethod
    def fit(cls, basis: ResponseBasis, sums: Real, components: list[int], shear: float) -> "ShearResponse":
        """From the `sums` of `CopySums`, for an applied `shear` of either sign."""
        sums = sums[:, :, sums[0].sum(axis=(0, 2)) > 0]
        whole = sums.sum(axis=2, keepdims=True)
        weight, moment = np.concatenate([whole, whole - sums], axis=2)
        gram = np.einsum("csz,jz,kz->csjk", weight, basis.functions, basis.functions, optimize=True)
        mean_shape = (np.linalg.pinv(gram, 1e-10) @ (moment @ basis.functions.T)[..., None])[..., 0]
        estimates = ((mean_shape[::2] - mean_shape[1::2]) / (2 * shear))[components].swapaxes(0, 1)
        # A component's sign is set by catalogue.columns, and need not be that of the applied shear.
        return cls(basis, components, estimates * np.sign(estimates[0] @ basis.shares)[:, None])

    def __call__(self, z: Real) -> Real:
        """The response at these observed redshifts, as the mean of the components."""
        return (self.estimates[0].mean(axis=0) @ self.basis.functions)[_cell_of(self.basis.edges, z)]

    def record(self, z: Real) -> dict[str, Any]:
        """The response and its errors, for the data file. `z` are the redshifts to show for the basis's."""
        values, by_component = self.estimates.mean(axis=1), self.estimates @ self.basis.shares
        means = by_component.mean(axis=1)
        record: dict[str, Any] = {
            "mean": float(means[0]),
            "error": float(_jackknife_error(means)),
            "smooth": self.basis.smooth,
        }
        record |= {"z": z.tolist(), "values": values[0].tolist(), "errors": _jackknife_error(values).tolist()}
        for component, samples in zip(self.components, by_component.T, strict=True):
            record[f"R{component + 1}{component + 1}"] = [float(samples[0]), float(_jackknife_error(samples))]
        return record


def _jackknife_error(samples: Real) -> Real:
    return np.sqrt(len(samples) - 2) * samples[1:].std(axis=0)
