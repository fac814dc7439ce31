"""The connected covariance: the trispectrum of the modes within the survey.

Cov = int dchi W_a W_b W_c W_d sum_ll' w_l w'_l' T(l / f_K, l' / f_K) / (Omega f_K^6)
"""

from cobaya_flaglet.covariance.lens_planes import LensPlanes
from cobaya_flaglet.covariance.survey_window import SurveyWindow
from cobaya_flaglet.support.arrays import Real


def connected_covariance(planes: LensPlanes, sky: SurveyWindow) -> Real:
    inverse_area = sky.between(sky.overlap, planes.window_of)

    def between_bands(plane: int) -> Real:
        weights, k = planes.bands.on(plane)
        summed = weights @ planes.halo.trispectrum(planes.z[plane], k) @ weights.T
        return inverse_area * summed / planes.f[plane] ** 2

    return planes.project(between_bands)
