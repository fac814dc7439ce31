"""How a band weighs the sky: by the square of the mask, and with a position cut by the kept pixels too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.sky.harmonics import SphereGrid, cross_spectra, resized
from cobaya_flaglet.sky.kept_region import KeptRegion
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.support.arrays import Index, Real

_RESOLUTION = 20  # the last multipole, times the radius of a cap of the same area
_LEAST_LIMIT = 256
_SHOT_VARIANCE = 0.005  # of the smoothed mask, relative to its mean square


@dataclass(frozen=True, eq=False)
class SkyWeights:
    """The maps u by which the windows weight the sky, each with an integral of 1.

    There is one map for all windows, or with a position cut one for each. power[L, u, u'] is sum_M u_LM
    conj(u'_LM). overlap[u, u'] is the integral of u u', which is the inverse of the effective area.
    """

    power: Real
    overlap: Real

    @classmethod
    def of_cap(cls, f_sky: float, accuracy: float = 1.0) -> "SkyWeights":
        """Return the weights of a circular cap that covers the fraction `f_sky` of the sky.

        With Legendre polynomials P, u_L0 = (P_L-1 - P_L+1)(cos radius) / (2 f_sky sqrt(4 pi (2L + 1))).
        """
        last = math.ceil(8 * accuracy * _resolving_multipole(f_sky))
        legendre = np.append(1.0, np.polynomial.legendre.legvander(1 - 2 * f_sky, last + 1))
        power = (legendre[:-2] - legendre[2:]) ** 2 / (16 * np.pi * f_sky**2 * (2 * np.arange(last + 1) + 1))
        return cls(power[:, None, None], np.array([[1 / (4 * np.pi * f_sky)]]))

    @classmethod
    def of_mask(
        cls, mask: SkyMask, regions: Sequence[KeptRegion] = (), accuracy: float = 1.0
    ) -> "SkyWeights":
        """Return the weights of a mask, within the kept `regions` of a position cut if there is one.

        The mask is smoothed first, so that its square describes the footprint and not the single galaxies.
        """
        f_sky = min([mask.f_sky, *(region.f_sky for region in regions)])
        limit = math.ceil(accuracy * _resolving_multipole(f_sky))
        smooth = min(limit, mask.ell_max)
        if mask.shot:
            quiet = accuracy * math.sqrt(4 * np.pi * _SHOT_VARIANCE / (mask.shot * mask.f_sky))
            smooth = min(smooth, math.ceil(max(quiet, 5 / math.sqrt(mask.f_sky))))
        last = limit if regions else min(limit, 2 * smooth)
        grid = SphereGrid(2 * smooth + last + (limit if regions else 0))
        square = grid.synthesis(resized(mask.alm[None], smooth)) ** 2
        # Beyond a window's last multipole, the coefficients of its kept pixels show the grid of pixels.
        kept = (
            (grid.synthesis(resized(r.alm[None], min(limit, r.top))) for r in regions) if regions else [1.0]
        )
        alm = np.concatenate([grid.analysis(square * weight, last) for weight in kept])
        alm /= np.sqrt(4 * np.pi) * alm[:, :1].real
        power = cross_spectra(alm) * (2 * np.arange(last + 1) + 1)[:, None, None]
        return cls(power, power.sum(axis=0))

    def between(self, matrix: Real, windows: Index) -> Real:
        """Pick from matrix[u, u'] the entry for each pair of these windows."""
        return matrix if len(matrix) == 1 else matrix[windows[:, None], windows]


def _resolving_multipole(f_sky: float) -> float:
    return max(_LEAST_LIMIT, _RESOLUTION / (2 * math.sqrt(f_sky)))
