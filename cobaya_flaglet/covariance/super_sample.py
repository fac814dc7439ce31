"""The super-sample covariance: the power in a survey follows the mean density there, delta_b.

Cov = int dchi sigma_b^2 D D',    D_wab = W_a W_b sum_l w_l dP/d delta_b (l / f_K) / f_K^2
"""

from collections.abc import Callable

import numpy as np

from cobaya_flaglet.covariance.lens_planes import LensPlanes
from cobaya_flaglet.covariance.sky_weights import SkyWeights
from cobaya_flaglet.support.arrays import Real


def background_variance(planes: LensPlanes, sky: SkyWeights) -> Callable[[int], Real]:
    """sigma_b^2[u, u'] = sum_LM u_LM conj(u'_LM) P_lin((L + 1/2) / f_K) / f_K^2 of a plane, in Mpc."""
    nodes = planes.on_nodes(sky.power.reshape(len(sky.power), -1).T)

    def variance(plane: int) -> Real:
        weights, k = nodes.on(plane)
        total = weights @ planes.halo.linear_power(planes.z[plane], k)
        return total.reshape(sky.overlap.shape) / planes.f[plane] ** 2

    return variance


def super_sample_covariance(planes: LensPlanes, sky: SkyWeights) -> Real:
    variance = background_variance(planes, sky)

    def between_bands(plane: int) -> Real:
        weights, k = planes.bands.on(plane)
        response = weights @ planes.halo.response(planes.z[plane], k)
        return sky.between(variance(plane), planes.window_of) * np.outer(response, response)

    return planes.project(between_bands)
