"""The log-likelihood of a data file, for a cosmology and nuisance parameters."""

import logging
from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import dtrmv

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.covariance_choice import chosen_covariance
from cobaya_flaglet.fit.cuts import combinations
from cobaya_flaglet.fit.fitted_modes import cut_matrix, fitted_modes
from cobaya_flaglet.fit.hamimeche_lewis import HAMIMECHE_LEWIS, HamimecheLewis
from cobaya_flaglet.fit.marginalise import calibration_errors
from cobaya_flaglet.fit.mock_vectors import read_mocks
from cobaya_flaglet.fit.moped import moped_weights
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.spectra import METHODS
from cobaya_flaglet.statistic.feature_spectra import ROUTES
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)


class LogLikelihood:
    """The likelihood of a data file, with the `options` of the Cobaya class but independent of Cobaya.

    `modes` names what is fitted: EE, and BB on request. `values` holds their measured values, end to end. The
    matrix `whiten` applies the cuts to such a vector, and gives numbers that are uncorrelated and have unit
    variance.

    EE and BB are taken as uncorrelated, except through the errors of calibration that they share. A
    covariance from mocks has their true correlation. With the distribution of Hamimeche & Lewis, `residuals`
    is not linear in the prediction, and does not use `whiten`.
    """

    def __init__(self, data: DataVector, options: Section) -> None:
        self.data, model = data, data.model
        self.modes = modes = fitted_modes(options, data)
        self.values = np.concatenate([data.measurements[mode].values for mode in modes])
        accuracy = options.number("accuracy", at_least=0.5, at_most=8)
        self._theory_vector = model.theory_vector(
            options.choice("method", METHODS), options.choice("route", ROUTES), accuracy
        )
        statistic, kept = model.statistic, combinations(options, data)
        is_shear = np.array(statistic.spins)[statistic.observable_of] == 2
        self.uses_shear = any(vectors[is_shear].any() for vectors in kept)
        cut = cut_matrix(statistic, kept, modes)
        if not cut.shape[0]:
            raise options.error(
                "", "has cuts that leave no data. Widen them; 'cobaya-flaglet info' lists the scales."
            )
        covariance = block_diag(
            chosen_covariance(options, data), *(data.measurements[mode].covariance for mode in modes[1:])
        )
        # Each row is what one independent error of the calibration adds to the values.
        errors = np.empty((0, self.values.size))
        if "marginalise" in options:
            errors = calibration_errors(
                options.section("marginalise"), data, modes, options.text("prefix", "")
            )
        self._transform = None
        if options.choice("distribution", ("gaussian", HAMIMECHE_LEWIS), "gaussian") == HAMIMECHE_LEWIS:
            self._transform = HamimecheLewis(options, data, modes, kept, covariance, errors)
        covariance += errors.T @ errors
        self.whiten = (
            whitener(cut @ (cut @ covariance).T, f"The covariance in {options.get('data_file')}") @ cut
        )
        if "moped" in options:
            self.whiten = moped_weights(options, data, self.whiten, self.predict)
        self.mocks = 0
        self._heavy_tails = options.choice("mock_likelihood", ("sellentin_heavens", "hartlap")) != "hartlap"
        if "mocks" in options:
            mocks = read_mocks(options, statistic, modes)
            self._use_mocks(options, mocks @ self.whiten.T, errors @ self.whiten.T)
        self.whiten = np.ascontiguousarray(self.whiten)
        self._triangular = len(self.whiten) == self.values.size and not np.triu(self.whiten, 1).any()

    def _use_mocks(self, options: Section, mocks: Real, errors: Real) -> None:
        """Replace the file's covariance by that of mocks[mock, value].

        The `errors` of calibration are known exactly, so they are added after the mocks' covariance has been
        corrected for their finite number.
        """
        self.mocks, size = mocks.shape
        if self.mocks < size + 3:
            raise options.error(
                "mocks",
                f"holds {self.mocks} mocks, but {size} data points need at least {size + 3}, and {10 * size} "
                "to widen the errors by only 5%. Make more, or compress the data with radial_modes or moped.",
            )
        covariance, known = np.atleast_2d(np.cov(mocks.T)), errors.T @ errors
        expected = self.whiten @ np.concatenate([self.data.measurements[x].expected for x in self.modes])
        amplitude = mocks.mean(axis=0) @ expected / (expected @ expected)
        scatter = np.sqrt(np.diag(covariance + known)).mean()
        if (
            abs(amplitude - 1) > 0.4 + 4 / np.sqrt(self.mocks * expected @ expected)
            or not 0.6 < scatter < 1.6
        ):
            logger.warning(
                "The mocks have %.2f times the file's fiducial signal, and %.2f times its errors. "
                "Check that they have the data's footprint, galaxies and noise.",
                amplitude,
                scatter,
            )
        if not self._heavy_tails:
            covariance *= (self.mocks - 1) / (self.mocks - size - 2)
        self.whiten = whitener(covariance + known, "The covariance of the mocks") @ self.whiten

    def predict(self, cosmo: TabulatedCosmology, params: Mapping[str, float]) -> Real:
        """Predict the `values`, before any cut, for a cosmology and the nuisance parameters."""
        return self._theory_vector.vectors(cosmo, params, self.modes)

    def residuals(self, prediction: Real) -> Real:
        """Return the data less the prediction, whitened so that their sum of squares is chi-squared."""
        if self._transform:
            return self._transform.residuals(prediction)
        if self._triangular:  # which halves the memory to read, and so the time
            return dtrmv(self.whiten.T, self.values - prediction, trans=1)
        return self.whiten @ (self.values - prediction)

    def log_likelihood(self, chi2: float) -> float:
        """Return -chi^2 / 2 or, for N mocks, -N/2 ln(1 + chi^2 / (N - 1)) (Sellentin & Heavens 2016)."""
        if self.mocks and self._heavy_tails:
            return -self.mocks / 2 * float(np.log1p(chi2 / (self.mocks - 1)))
        return -chi2 / 2
