"""The super-sample covariance: the power in a survey follows the mean overdensity there, delta_b.

"The super-sample and connected terms" of theory/covariance.md has the equation.
"""

from collections.abc import Callable

import numpy as np

from cobaya_flaglet.covariance.lens_planes import LensPlanes
from cobaya_flaglet.covariance.sky_weights import SkyWeights
from cobaya_flaglet.support.arrays import Real


def background_variance(planes: LensPlanes, sky: SkyWeights) -> Callable[[int], Real]:
    """Return a function that gives the variance of delta_b on a lens plane, in Mpc.

    For each pair of the sky's weights u and u', it is sum_LM u_LM conj(u'_LM) P_lin((L + 1/2) / f_K) / f_K^2.
    """
    nodes = planes.on_nodes(sky.power.reshape(len(sky.power), -1).T)

    def variance(plane: int) -> Real:
        weights, k = nodes.on(plane)
        total = weights @ planes.halo.linear_power(planes.z[plane], k)
        return total.reshape(sky.overlap.shape) / planes.f[plane] ** 2

    return variance


def super_sample_covariance(planes: LensPlanes, sky: SkyWeights) -> Real:
    """Return the super-sample term of the covariance of EE, as [element, element]."""
    variance = background_variance(planes, sky)

    def between_bands(plane: int) -> Real:
        weights, k = planes.bands.on(plane)
        response = weights @ planes.halo.response(planes.z[plane], k)
        return sky.between(variance(plane), planes.window_of) * np.outer(response, response)

    return planes.project(between_bands)
