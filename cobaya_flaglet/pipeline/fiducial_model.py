"""The last step of `measure` and `forecast`: the response, the expected values and the covariance."""

import logging
from importlib.metadata import version
from typing import Any

import numpy as np

from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra
from cobaya_flaglet.covariance.non_gaussian import add_non_gaussian_terms
from cobaya_flaglet.datafile.contents import Measurement, Model
from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.estimator.averaging import Averaging
from cobaya_flaglet.estimator.coefficients import Coefficients
from cobaya_flaglet.estimator.position_cut import PositionCut
from cobaya_flaglet.estimator.sky_average import SkyAverage
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.prediction import Predictor
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey

logger = logging.getLogger(__name__)

FEWEST_MODES = 10
LARGEST_TAIL = 0.5  # standard deviations


def assemble(
    survey: Survey,
    setup: AnalysisSetup,
    mask: SkyMask,
    noise: Real,
    coefficients: Coefficients | None,
    record: dict[str, Any],
    f_sky: float = 1.0,
    band_limit: float = np.inf,
) -> DataVector:
    """`noise[a, b]` is the self-pair spectrum. Without `coefficients` the values are the expected ones.

    `f_sky` scales the number of modes, and the field has no power beyond `band_limit`.
    """
    kernels = angular_kernels(survey.options)
    averaging: Averaging
    if survey.cut:
        averaging = cut = PositionCut(survey.cut, setup.statistic, kernels, mask)
        record = {**record, "position_cut": cut.report()}
    else:
        averaging = SkyAverage(setup.statistic, kernels, mask, f_sky)
    statistic, response = averaging.statistic, averaging.response
    for weights in response.values():
        weights[..., np.arange(weights.shape[-1]) > band_limit] = 0
    features = statistic.features.matrix
    metric = setup.histogram.gram(features @ statistic.basis(setup.histogram.z))
    predictor = Predictor(statistic, setup.sources, response["EE"].shape[-1] - 1)
    signal = FiducialSpectra(predictor, setup.cosmology, survey.fiducial, metric)
    noise = statistic.in_features(noise)
    # Without noise, B modes have no variance to be judged by.
    modes = statistic.modes if coefficients and np.all(np.diag(noise) > 0) else ("EE",)
    expected = {
        mode: statistic.flatten(signal.bands(response[mode]), mode)
        if mode in response
        else np.zeros(statistic.size(mode))
        for mode in modes
    }
    values = averaging.data_vectors(coefficients) if coefficients else expected
    covariances = averaging.covariances(signal, noise, modes)
    whiten = whitener(covariances["EE"], f"The covariance of {survey.settings.source}")
    measurements = {
        mode: Measurement(values[mode], covariances[mode], expected[mode], statistic.elements(mode))
        for mode in modes
    }
    warnings = [*record.get("warnings", []), *_range_warnings(survey, setup, averaging, mask)]
    if mask.shot and np.linalg.norm(whiten @ _mask_tail(statistic, mask, signal)) > LARGEST_TAIL:
        warnings.append(
            f"The mask has structure near its limit, ell = {mask.ell_max}, that brings in a noticeable "
            "amount of small-scale power. Double flaglets.mask_ell_max to count all of it."
        )
    for warning in warnings:
        logger.warning(warning)
    record = {
        **record,
        "warnings": warnings,
        "version": version("cobaya-flaglet"),
        "settings": survey.settings.values,
        "fiducial": survey.fiducial,
    }
    model = Model(statistic, setup.sources, response, setup.cosmology, noise, averaging.modes)
    regions = cut.regions if survey.cut else []
    return add_non_gaussian_terms(DataVector(measurements, record, model), survey, mask, f_sky, regions)


def _mask_tail(statistic: Statistic, mask: SkyMask, signal: FiducialSpectra) -> Real:
    """What the last 30% of the mask's multipoles add to EE, which is about what those beyond would add."""
    ell = np.arange(statistic.ell_max + mask.ell_max + 1)
    white = (
        (2 * ell + 1)
        / (8 * np.pi)
        * np.pad(mask.spectrum, (0, statistic.ell_max))
        * (ell > 0.7 * mask.ell_max)
    )
    response = np.outer(statistic.windows.weights.sum(axis=1), white)
    return statistic.flatten(signal.bands(np.tile(response, (len(statistic.spins),) * 2 + (1, 1))))


def _range_warnings(survey: Survey, setup: AnalysisSetup, averaging: Averaging, mask: SkyMask) -> list[str]:
    warnings = []
    windows, ell_max = averaging.statistic.windows, survey.options.ell_max
    modes = np.minimum(averaging.modes, mask.f_sky * windows.whole_sky_modes)
    enough = modes >= FEWEST_MODES
    if not enough.all():
        remedy = f"Raise ell_min to {windows.support[1][~enough].max()}" if enough.any() else "Raise ell_max"
        warnings.append(
            f"The footprint holds as few as {modes.min():.1f} modes of an angular scale, too few "
            f"for a Gaussian likelihood. {remedy}, or raise lam."
        )
    supported = np.sqrt(setup.histogram.effective_number / mask.f_sky)
    if mask.shot and ell_max > supported:
        warnings.append(
            f"Beyond ell = {supported:.0f} there are more modes than galaxies, so the scales up to ell_max = "
            f"{ell_max} hold little but noise, and their errors are approximate. Lower ell_max."
        )
    return warnings
