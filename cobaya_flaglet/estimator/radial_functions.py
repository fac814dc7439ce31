"""The functions of redshift whose maps are made: the modes, and the patterns of weight and noise."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.estimator.radial_table import RadialTable, fit, orthonormal
from cobaya_flaglet.statistic.radial import RadialBasis
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram

SPARE_PATTERNS = 4  # of the weight, beyond the number of modes
NOISE_PATTERNS = 8
_NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False)
class RadialFunctions:
    """Functions of observed redshift, each tabulated as [function, node] on the nodes of `table`.

    radial_modes  combinations of the R_p that are orthonormal over the sample, as single precision needs
    to_basis      the matrix that gives the R_p back: R_p = to_basis @ radial_modes
    depth         functions that span the products of R_p with a shear; each gets a map of the weight
    noise         functions that span the products of R_p with R_p'; each gets a map of the shape noise

    The first function of `depth` and of `noise` is the constant 1.
    """

    table: RadialTable
    radial_modes: Real
    to_basis: Real
    depth: Real
    noise: Real

    @classmethod
    def of(cls, basis: RadialBasis, histogram: RedshiftHistogram, z_nearest: float) -> "RadialFunctions":
        table = RadialTable.of(basis, z_nearest, histogram.z_farthest)
        weight, noise = (table.shares(histogram.z, part) for part in (histogram.weight, histogram.weight2))
        radial = basis(table.z)
        size = np.sqrt(radial**2 @ weight).max()
        radial_modes = orthonormal(radial, weight, 1e-10 * size) @ radial
        # Modes that the sample cannot tell apart are made of rounding errors, and need no pattern.
        distinct = orthonormal(radial, weight, 1e-5 * size) @ radial
        distance = basis.radius(table.z) / (basis.radius(table.z) @ weight)
        shears = np.array([0.3 + 0 * distance, distance, 0.3 * distance**2])
        left, right = np.triu_indices(len(distinct))
        return cls(
            table,
            radial_modes,
            fit(radial, radial_modes, weight),
            _patterns(
                (shears[:, None] * distinct).reshape(-1, table.z.size), weight, len(distinct) + SPARE_PATTERNS
            ),
            _patterns(distinct[left] * distinct[right], noise, NOISE_PATTERNS, damp_tails=True),
        )


def _patterns(products: Real, shares: Real, count: int, damp_tails: bool = False) -> Real:
    """The constant 1, then the combinations of `products` with zero mean that hold most of their variance."""
    varying = products - (products @ shares)[:, None]
    # A product of two modes is largest in the sparse tails, which hold little information.
    scale = 1 / np.sqrt(1 + np.mean(products**2, axis=0)) if damp_tails else 1.0
    chosen = orthonormal(varying * scale, shares, _NEGLIGIBLE, count - 1) @ varying
    return np.concatenate(
        [np.ones((1, shares.size)), orthonormal(chosen, shares, 1e-6) @ chosen if len(chosen) else chosen]
    )
