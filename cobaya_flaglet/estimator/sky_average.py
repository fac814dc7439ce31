"""The default estimator: an average over the whole sphere, with the mask folded into the prediction."""

import logging
from dataclasses import replace

from cobaya_flaglet.estimator.coefficients import Coefficients
from cobaya_flaglet.sky.coupling import NOISE, MaskCoupling
from cobaya_flaglet.sky.mask import SkyMask, fold
from cobaya_flaglet.statistic.independent import independent_subset
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.analysis_setup import WINDOW_THRESHOLD

logger = logging.getLogger(__name__)


class SkyAverage:
    """The average of products of flaglet coefficients over the whole sphere.

    `choose_averaging` describes the attributes. `coupling` is how the mask correlates the multipoles.
    """

    def __init__(self, statistic: Statistic, mask: SkyMask, f_sky: float = 1.0) -> None:
        self.mask, self.f_sky = mask, f_sky
        spin = statistic.main_spin
        self.coupling = MaskCoupling(mask, statistic.ell_max)
        overlap = self.coupling(statistic.windows.weights, spin)[NOISE]
        windows = statistic.windows[independent_subset(overlap, WINDOW_THRESHOLD, pivot=False)]
        if len(windows) < len(overlap):
            logger.info(
                "This footprint tells %d of the %d angular windows apart, so those are kept.",
                len(windows),
                len(overlap),
            )
        self.statistic = replace(statistic, windows=windows)
        self.mode_counts = f_sky * self.coupling.mode_counts(windows.weights, spin)
        plus, minus = fold(windows.weights, mask.spectrum, statistic.spins, statistic.ell_max + mask.ell_max)
        self.response = {"EE": plus, "BB": minus}

    def values(self, coefficients: Coefficients) -> dict[str, Real]:
        return coefficients.data_vectors(self.statistic)
