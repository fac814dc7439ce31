"""The parts of a data vector: each mode's measurement, and the model that predicts them."""

from dataclasses import dataclass, field

import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.sources import Sources
from cobaya_flaglet.statistic.feature_spectra import FeatureSpectra
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.mask_terms import MaskTerms
from cobaya_flaglet.statistic.theory_vector import TheoryVector
from cobaya_flaglet.support.arrays import Real


@dataclass(frozen=True, eq=False)
class Measurement:
    """One mode (EE, BB or EB): its values, their covariance, and their expectation in the fiducial model.

    `terms` holds the upper triangle, row by row, of each term of that covariance but the last.
    """

    values: Real
    covariance: Real
    expected: Real
    elements: np.ndarray
    terms: dict[str, Real] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SurveyModel:
    """All that it takes to predict a survey's data vector in any cosmology.

    statistic    the linear map from spectra to flaglet covariances
    sources      the galaxies' redshift distribution, and their redshift errors
    response     for "EE" and "BB", the windows with the mask folded in, [observable, observable, window, l]
    cosmology    the fiducial cosmology
    noise        the spectrum [f, g] that shape noise adds to the radial features f and g
    mode_counts  how many independent harmonics each window averages
    mask_terms   the correction for a mask that changes with redshift; only a catalogue's sky average has it
    """

    statistic: Statistic
    sources: Sources
    response: dict[str, Real]
    cosmology: TabulatedCosmology
    noise: Real
    mode_counts: Real
    mask_terms: MaskTerms | None = None

    def feature_spectra(
        self, method: str = "exact", route: str = "contracted", accuracy: float = 1.0
    ) -> FeatureSpectra:
        last_ell, extra = (
            self.response["EE"].shape[-1] - 1,
            self.mask_terms.extra if self.mask_terms else None,
        )
        return FeatureSpectra(self.statistic, self.sources, last_ell, method, route, accuracy, extra)

    def theory_vector(
        self, method: str = "exact", route: str = "contracted", accuracy: float = 1.0
    ) -> TheoryVector:
        return TheoryVector(self.feature_spectra(method, route, accuracy), self.response, self.mask_terms)
