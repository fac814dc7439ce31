"""The default estimator: an average over the whole sphere, with the mask folded into the prediction."""

import logging
from dataclasses import replace

import numpy as np

from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra
from cobaya_flaglet.covariance.gaussian_masked import MaskedCovariance
from cobaya_flaglet.estimator.coefficients import Coefficients
from cobaya_flaglet.sky.coupling import NOISE, Coupling
from cobaya_flaglet.sky.mask import SkyMask, fold
from cobaya_flaglet.statistic.independent import independent_subset
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.analysis_setup import WINDOW_THRESHOLD

logger = logging.getLogger(__name__)


class SkyAverage:
    """An `Averaging`. `kernels` are the scales' kappa(l), and `f_sky` scales the number of modes."""

    def __init__(
        self, statistic: Statistic, kernels: dict[int, Real], mask: SkyMask, f_sky: float = 1.0
    ) -> None:
        self._kernels, self._mask, self._f_sky = kernels, mask, f_sky
        spin = statistic.main_spin
        self._coupling = Coupling(mask, statistic.ell_max)
        overlap = self._coupling(statistic.windows.weights, spin)[NOISE]
        windows = statistic.windows[independent_subset(overlap, WINDOW_THRESHOLD, pivot=False)]
        if len(windows) < len(overlap):
            logger.info(
                "This footprint tells %d of the %d angular windows apart, so those are kept.",
                len(windows),
                len(overlap),
            )
        self.statistic = replace(statistic, windows=windows)
        self.modes = f_sky * self._coupling.modes(windows.weights, spin)
        plus, minus = fold(windows.weights, mask.spectrum, statistic.spins, statistic.ell_max + mask.ell_max)
        self.response = {"EE": plus, "BB": minus}

    def data_vectors(self, coefficients: Coefficients) -> dict[str, Real]:
        return coefficients.data_vectors(self.statistic)

    def covariances(
        self, signal: FiducialSpectra, noise: Real, modes: tuple[str, ...], spread: dict[str, Real]
    ) -> dict[str, Real]:
        none = np.zeros((len(self.modes), 1, 1))
        white = {part: noise + spread.get(2 * part, none) for part in "EB"}
        covariance = MaskedCovariance(
            self.statistic, self._kernels, self._mask, self._coupling, signal, white, self._f_sky
        )
        return {mode: covariance(mode) for mode in modes}
