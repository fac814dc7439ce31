"""The two ways to average products of flaglet coefficients over the sky, and the choice between them."""

from cobaya_flaglet.estimator.position_cut import PositionCut
from cobaya_flaglet.estimator.sky_average import SkyAverage
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.survey.survey_file import Survey

Averaging = SkyAverage | PositionCut


def choose_averaging(survey: Survey, statistic: Statistic, mask: SkyMask, f_sky: float = 1.0) -> Averaging:
    """The position cut if the survey file asks for one, and otherwise the average over the whole sphere.

    Either has a method `values`, from Fourier-Laguerre coefficients to data vectors, and these attributes:

    mask         the survey's weight on the sky
    statistic    the linear map, with those angular windows that the sky allows
    mode_counts  how many independent harmonics each window averages
    response     for "EE" and "BB", how each window depends on the true E-mode spectra, as
                 [observable, observable, window, l]

    A forecast that has no mask gives its sky fraction as `f_sky`, which scales the counts.
    """
    if survey.cut:
        return PositionCut(survey.cut, statistic, angular_kernels(survey.options), mask)
    return SkyAverage(statistic, mask, f_sky)
