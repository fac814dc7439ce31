"""The connected covariance, from the trispectrum of the modes within the survey.

"The super-sample and connected terms" of theory/covariance.md has the equation.
"""

from cobaya_flaglet.covariance.lens_planes import LensPlanes
from cobaya_flaglet.covariance.sky_weights import SkyWeights
from cobaya_flaglet.support.arrays import Real


def connected_covariance(planes: LensPlanes, sky: SkyWeights) -> Real:
    """Return the connected term of the covariance of EE, as [element, element]."""
    inverse_area = sky.between(sky.overlap, planes.window_of)

    def between_bands(plane: int) -> Real:
        weights, k = planes.bands.on(plane)
        summed = weights @ planes.halo.trispectrum(planes.z[plane], k) @ weights.T
        return inverse_area * summed / planes.f[plane] ** 2

    return planes.project(between_bands)
