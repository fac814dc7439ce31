"""What the fiducial model predicts for a survey: the expected values, and their covariance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cobaya_flaglet import __version__
from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra
from cobaya_flaglet.covariance.gaussian_cut import CutCovariance
from cobaya_flaglet.covariance.gaussian_masked import MaskedCovariance
from cobaya_flaglet.covariance.non_gaussian import add_non_gaussian_terms
from cobaya_flaglet.datafile.contents import Measurement, SurveyModel
from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.estimator.averaging import Averaging
from cobaya_flaglet.estimator.depth_maps import DepthMaps
from cobaya_flaglet.estimator.position_cut import PositionCut
from cobaya_flaglet.pipeline.uneven_survey import UnevenSurvey
from cobaya_flaglet.pipeline.validity import Warnings, mask_tail_warning, position_cut_warning, range_warnings
from cobaya_flaglet.sky.mask import band_limited
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.statistic.theory_vector import TheoryVector
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey


class FiducialModel:
    """A survey as the fiducial cosmology would show it. It never sees a galaxy's shape, only their noise.

    noise       the spectrum [a, b] that shape noise adds to the radial modes a and b
    depth       how a catalogue's mask changes with redshift
    band_limit  the last multipole at which the field has power, which only a simulation has
    """

    @parallel.step("Predicting the values")
    def __init__(
        self,
        survey: Survey,
        setup: AnalysisSetup,
        averaging: Averaging,
        noise: Real,
        depth: DepthMaps | None = None,
        band_limit: float = np.inf,
    ) -> None:
        self._survey, self._averaging, self._histogram = survey, averaging, setup.histogram
        statistic, cells = averaging.statistic, setup.histogram
        self._uneven = UnevenSurvey(statistic, cells, averaging.mask, depth, band_limit) if depth else None
        model = SurveyModel(
            statistic,
            setup.sources,
            {mode: band_limited(weights, band_limit) for mode, weights in averaging.response.items()},
            setup.cosmology,
            statistic.in_features(noise),
            averaging.mode_counts,
            self._uneven.terms if self._uneven else None,
        )
        metric = cells.gram(statistic.features.matrix @ statistic.basis(cells.z))
        self._signal = FiducialSpectra(model.feature_spectra(), setup.cosmology, survey.fiducial, metric)
        self._spread = self._uneven.spread_power(self._signal) if self._uneven else {}
        # A position cut does not predict what uneven depth adds. It only warns of it.
        self.model = model = replace(model, mask_terms=None) if survey.cut else model
        self._theory_vector = TheoryVector(self._signal.feature_spectra, model.response, model.mask_terms)
        # Without shape noise, B modes have no variance to be judged by.
        self.modes = statistic.modes if np.all(np.diag(model.noise) > 0) else ("EE",)

    def expected(self, mode: str) -> Real:
        """The expected values of EE, BB or EB."""
        if mode == "EB":
            return np.zeros(self.model.statistic.size(mode))
        return self._theory_vector.of_spectra(self._signal.of_sky, (mode,))

    @parallel.step("Computing the covariance")
    def data_vector(
        self, values: Mapping[str, Real], record: Mapping[str, Any], warnings: Warnings
    ) -> DataVector:
        """The `values` of each mode, with their expectation and covariance, ready to be saved.

        `record` says where they came from. What this model cannot describe is added to the `warnings`.
        """
        survey, averaging, statistic = self._survey, self._averaging, self.model.statistic
        covariances = self._gaussian_covariances([mode for mode in self.modes if mode in values])
        measurements = {
            mode: Measurement(values[mode], covariance, self.expected(mode), statistic.elements(mode))
            for mode, covariance in covariances.items()
        }
        self._check(measurements, warnings)
        record = {
            **record,
            **({"position_cut": averaging.report()} if isinstance(averaging, PositionCut) else {}),
            "warnings": warnings.messages,
            "version": __version__,
            "settings": survey.recorded_settings,
            "fiducial": survey.fiducial,
        }
        data = DataVector(measurements, record, self.model)
        if isinstance(averaging, PositionCut):
            return add_non_gaussian_terms(data, survey, averaging.mask, regions=averaging.regions)
        return add_non_gaussian_terms(data, survey, averaging.mask, averaging.f_sky)

    def _gaussian_covariances(self, modes: list[str]) -> dict[str, Real]:
        averaging, signal, model = self._averaging, self._signal, self.model
        statistic, mask = model.statistic, averaging.mask
        if isinstance(averaging, PositionCut):
            cut = CutCovariance(statistic, averaging.regions, mask, signal, averaging.response["BB"])
            return {mode: cut(mode, model.noise) for mode in modes}
        nothing = np.zeros((len(statistic.windows), 1, 1))
        white = {part: model.noise + self._spread.get(2 * part, nothing) for part in "EB"}
        kernels = angular_kernels(self._survey.options)
        masked = MaskedCovariance(
            statistic, kernels, mask, averaging.coupling, signal, white, averaging.f_sky
        )
        covariances = {mode: masked(mode) for mode in modes}
        if self._uneven:
            return self._uneven.with_spread_variance(covariances, model.response, signal)
        return covariances

    def _check(self, measurements: Mapping[str, Measurement], warnings: Warnings) -> None:
        survey, statistic, mask = self._survey, self.model.statistic, self._averaging.mask
        whiten = whitener(measurements["EE"].covariance, f"The covariance of {survey.settings.source}")
        galaxies = self._histogram.effective_number if mask.shot else np.inf
        warnings.add(range_warnings(statistic, self.model.mode_counts, mask.f_sky, galaxies))
        warnings.add(mask_tail_warning(statistic, mask, self._signal, whiten))
        if survey.cut:
            warnings.add(position_cut_warning(statistic, mask, self._spread, measurements))
