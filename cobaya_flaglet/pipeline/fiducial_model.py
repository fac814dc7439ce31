"""The last step of `measure` and `forecast`: the response, the expected values and the covariance."""

import logging
from collections.abc import Collection
from importlib.metadata import version
from typing import Any

import numpy as np

from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra
from cobaya_flaglet.covariance.non_gaussian import add_non_gaussian_terms
from cobaya_flaglet.datafile.contents import Measurement, Model
from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.estimator.averaging import Averaging
from cobaya_flaglet.estimator.coefficients import Coefficients
from cobaya_flaglet.estimator.depth import DepthMaps
from cobaya_flaglet.estimator.position_cut import PositionCut
from cobaya_flaglet.estimator.sky_average import SkyAverage
from cobaya_flaglet.lensing.nuisance import TATT
from cobaya_flaglet.pipeline.uneven_survey import UnevenSurvey
from cobaya_flaglet.pipeline.validity import mask_tail_warning, position_cut_warning, range_warnings
from cobaya_flaglet.sky.mask import SkyMask, band_limited
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey

logger = logging.getLogger(__name__)


@parallel.step("Predicting the values and their covariance")
def assemble(
    survey: Survey,
    setup: AnalysisSetup,
    mask: SkyMask,
    noise: Real,
    coefficients: Coefficients | None,
    record: dict[str, Any],
    f_sky: float = 1.0,
    band_limit: float = np.inf,
    depth: DepthMaps | None = None,
    already_said: Collection[str] = (),
) -> DataVector:
    """`noise[a, b]` is the self-pair spectrum. Without `coefficients` the values are the expected ones.

    `f_sky` scales the number of modes, and the field has no power beyond `band_limit`. Warnings of the kinds
    `already_said` are recorded, but not logged again.
    """
    kernels = angular_kernels(survey.options)
    averaging: Averaging
    if survey.cut:
        averaging = cut = PositionCut(survey.cut, setup.statistic, kernels, mask)
        record = {**record, "position_cut": cut.report()}
    else:
        averaging = SkyAverage(setup.statistic, kernels, mask, f_sky)
    statistic, noise = averaging.statistic, averaging.statistic.in_features(noise)
    uneven = UnevenSurvey(statistic, setup.histogram, mask, depth, band_limit) if depth else None
    response = {mode: band_limited(weights, band_limit) for mode, weights in averaging.response.items()}
    terms = uneven.terms if uneven and not survey.cut else None
    model = Model(statistic, setup.sources, response, setup.cosmology, noise, averaging.modes, terms)
    expectation = model.expectation()
    metric = setup.histogram.gram(statistic.features.matrix @ statistic.basis(setup.histogram.z))
    signal = FiducialSpectra(expectation.predictor, setup.cosmology, survey.fiducial, metric)
    # Without noise, B modes have no variance to be judged by.
    modes = statistic.modes if np.all(np.diag(noise) > 0) else ("EE",)
    if not coefficients:  # a forecast has BB only if it names a parameter that can make some
        modes = modes[: 1 if survey.truth.keys().isdisjoint(TATT) else 2]
    expected = {mode: expectation(setup.cosmology, survey.fiducial, mode) for mode in modes}
    values = averaging.data_vectors(coefficients) if coefficients else expected
    spread = uneven.spread_power(model, survey.fiducial) if uneven else {}
    covariances = averaging.covariances(signal, noise, modes, spread)
    if uneven and terms:
        covariances = uneven.with_spread_variance(covariances, model, survey.fiducial)
    whiten = whitener(covariances["EE"], f"The covariance of {survey.settings.source}")
    measurements = {
        mode: Measurement(values[mode], covariances[mode], expected[mode], statistic.elements(mode))
        for mode in modes
    }
    number = setup.histogram.effective_number if mask.shot else np.inf
    warnings = dict(record.get("warnings", {}))
    warnings |= range_warnings(statistic, averaging.modes, mask.f_sky, number)
    warnings |= mask_tail_warning(statistic, mask, signal, whiten)
    if survey.cut:
        warnings |= position_cut_warning(statistic, mask, spread, measurements)
    for kind in [kind for kind in warnings if kind not in already_said]:
        logger.warning(warnings[kind])
    record = {
        **record,
        "warnings": list(warnings.values()),
        "version": version("cobaya-flaglet"),
        "settings": survey.settings.values,
        "fiducial": survey.fiducial,
    }
    regions = cut.regions if survey.cut else []
    return add_non_gaussian_terms(DataVector(measurements, record, model), survey, mask, f_sky, regions)
