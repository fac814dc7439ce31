"""The log-likelihood of a data file, for a cosmology and nuisance parameters."""

import logging
from collections.abc import Mapping

import numpy as np
from scipy.linalg.blas import dtrmv

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.cuts import combinations, projection
from cobaya_flaglet.fit.mocks import read_mocks
from cobaya_flaglet.fit.moped import moped_weights
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.spectra import METHODS
from cobaya_flaglet.statistic.prediction import ROUTES
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)


class Comparison:
    """`options` are the likelihood's. `whiten` cuts a data vector and makes its errors independent and 1."""

    def __init__(self, data: DataVector, options: Section) -> None:
        self.data, model = data, data.model
        accuracy = options.number("accuracy", at_least=0.5, at_most=8)
        self._expectation = model.expectation(
            options.choice("method", METHODS), options.choice("route", ROUTES), accuracy
        )
        cut = projection(model.statistic, combinations(options, model, data.record["fiducial"]))
        if not cut.shape[0]:
            raise options.error(
                "", "has cuts that leave no data. Widen them; 'cobaya-flaglet info' lists the scales."
            )
        self.whiten = (
            whitener(cut @ (cut @ data.covariance).T, f"The covariance in {options.get('data_file')}") @ cut
        )
        if "moped" in options:
            self.whiten = moped_weights(options, data, self.whiten)
        self.mocks = 0
        self._heavy_tails = options.choice("mock_likelihood", ("sellentin_heavens", "hartlap")) != "hartlap"
        if "mocks" in options:
            self._use_mocks(options, read_mocks(options, model.statistic) @ self.whiten.T)
        self.whiten = np.ascontiguousarray(self.whiten)
        self._triangular = len(self.whiten) == data.values.size and not np.triu(self.whiten, 1).any()

    def _use_mocks(self, options: Section, mocks: Real) -> None:
        self.mocks, size = mocks.shape
        if self.mocks < size + 3:
            raise options.error(
                "mocks",
                f"holds {self.mocks} mocks, but {size} data points need at least {size + 3}, and {10 * size} "
                "to widen the errors by only 5%. Make more, or compress the data with radial_modes or moped.",
            )
        expected = self.whiten @ self.data.measurements["EE"].expected
        amplitude, scatter = (
            mocks.mean(axis=0) @ expected / (expected @ expected),
            mocks.std(axis=0, ddof=1).mean(),
        )
        if (
            abs(amplitude - 1) > 0.4 + 4 / np.sqrt(self.mocks * expected @ expected)
            or not 0.6 < scatter < 1.6
        ):
            logger.warning(
                "The mocks have %.2f times the file's fiducial signal, and %.2f times its Gaussian errors. "
                "Check that they have the data's footprint, galaxies and noise.",
                amplitude,
                scatter,
            )
        self.whiten = whitener(np.atleast_2d(np.cov(mocks.T)), "The covariance of the mocks") @ self.whiten
        if not self._heavy_tails:
            self.whiten *= np.sqrt((self.mocks - size - 2) / (self.mocks - 1))

    def predict(self, cosmo: TabulatedCosmology, params: Mapping[str, float]) -> Real:
        """The whole EE vector, before any cut."""
        return self._expectation(cosmo, params)

    def residuals(self, prediction: Real) -> Real:
        """Data less prediction, whitened: their sum of squares is chi-squared."""
        if self._triangular:  # which halves the memory to read, and so the time
            return dtrmv(self.whiten.T, self.data.values - prediction, trans=1)
        return self.whiten @ (self.data.values - prediction)

    def log_likelihood(self, chi2: float) -> float:
        """-chi^2 / 2 or, for N mocks, -N/2 ln(1 + chi^2 / (N - 1)) (Sellentin & Heavens 2016)."""
        if self.mocks and self._heavy_tails:
            return -self.mocks / 2 * float(np.log1p(chi2 / (self.mocks - 1)))
        return -chi2 / 2
