"""The connected covariance, from the trispectrum of the modes within the survey.

"The super-sample and connected terms" of theory/covariance.md has the equation.
"""

import numpy as np
from scipy.linalg import eigh, lapack

from cobaya_flaglet.covariance.lens_planes import LensPlanes
from cobaya_flaglet.covariance.sky_weights import SkyWeights
from cobaya_flaglet.support.arrays import Real

LARGEST_DECREASE = 0.1  # of the Gaussian variance of any combination of the data


def connected_covariance(planes: LensPlanes, sky: SkyWeights) -> Real:
    """Return the connected term of the covariance of EE, as [element, element]."""
    inverse_area = sky.between(sky.overlap, planes.window_of)

    def between_bands(plane: int) -> Real:
        weights, k = planes.bands.on(plane)
        summed = weights @ planes.halo.trispectrum(planes.z[plane], k) @ weights.T
        return inverse_area * summed / planes.f[plane] ** 2

    return planes.project(between_bands)


def bounded_below(connected: Real, gaussian: Real) -> Real:
    """The connected term, raised in any direction where it takes more than LARGEST_DECREASE away.

    The halo model's T(k, k') is not a positive matrix. Shape noise hides that; without it, combinations that
    see a thin slab of matter have too little Gaussian variance to do so.
    """
    if not lapack.dpotrf((LARGEST_DECREASE * gaussian + connected).T, overwrite_a=True)[1]:
        return connected
    ratios, directions = eigh(connected, gaussian, subset_by_value=(-np.inf, -LARGEST_DECREASE))
    lift = gaussian @ directions * np.sqrt(-LARGEST_DECREASE - ratios)
    return connected + lift @ lift.T
