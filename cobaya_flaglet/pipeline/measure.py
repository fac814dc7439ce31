"""From a catalogue, or from shells of a simulation, to a data vector."""

import logging
from typing import Any

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.estimator.sign_convention import SignEvidence, probe_weights
from cobaya_flaglet.fit.null_tests import FAILING_P_VALUE, NullTester
from cobaya_flaglet.inputs.galaxies import COMPONENTS
from cobaya_flaglet.pipeline.blinding import Blinding
from cobaya_flaglet.pipeline.fiducial_model import assemble
from cobaya_flaglet.pipeline.first_pass import CheckedCatalogue, mean_edges
from cobaya_flaglet.pipeline.second_pass import transform_catalogue
from cobaya_flaglet.pipeline.shells import measure_shells
from cobaya_flaglet.pipeline.validity import range_warnings, weight_warning
from cobaya_flaglet.support import parallel
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike

logger = logging.getLogger(__name__)

_ROUNDING = 1e-12  # more than a constant column keeps of itself when its mean goes


@parallel.together()
def measure(survey: SurveyLike) -> DataVector:
    """The data vector and covariance of the `catalogue`, or the `field`, of a survey file or mapping.

    Under MPI the ranks share the rows, and each returns the whole result. With `blind` it is blinded.
    """
    plan = Survey(survey)
    if ("catalogue" in plan.settings) == ("field" in plan.settings):
        raise plan.settings.error("", "needs either a `catalogue` or a `field` section to measure. Give one.")
    if plan.covariance == "fsky":
        raise plan.settings.error(
            "covariance", "cannot be fsky for measured data, whose mask is known. Remove it."
        )
    blinding = Blinding.of(plan)
    data = measure_shells(plan) if "field" in plan.settings else measure_catalogue(plan)
    return blinding(data) if blinding else data


def measure_catalogue(plan: Survey, band_limit: float = np.inf) -> DataVector:
    """`band_limit` is for a simulation that has no power beyond it."""
    catalogue = CheckedCatalogue(plan, mean_edges(plan))
    sample = catalogue.summary
    setup = AnalysisSetup.of(plan, sample.histogram)
    effective = sample.histogram.effective_number
    doubts = plan.redshifts.warnings(setup.histogram, setup.sources.redshifts)
    warnings = {doubt: doubt for doubt in doubts} | weight_warning(sample)
    early = warnings | range_warnings(
        setup.statistic, setup.statistic.windows.whole_sky_modes, sample.f_sky, effective
    )
    for warning in early.values():
        logger.warning(warning)
    probe = probe_weights(setup)
    estimator, templates = transform_catalogue(plan, catalogue, setup, plan.options.mask_limit, probe)
    coefficients = estimator.coefficients
    variances = np.diag(coefficients.self_pairs).reshape(len(plan.observables), -1).sum(axis=1)
    if variances.min() < _ROUNDING**2 * np.trace(
        setup.histogram.gram(setup.statistic.basis(setup.histogram.z))
    ):
        raise plan.settings.error(
            "catalogue.columns", "names an observable that is the same in every row. Check it."
        )
    mask, depth = estimator.mask, estimator.depth
    record: dict[str, Any] = {
        "origin": "catalogue",
        "counts": dict(catalogue.counts),
        "galaxies": sample.number,
        "effective_galaxies": effective,
        "area_deg2": mask.f_sky * 4 * np.pi * np.degrees(1) ** 2,
        "mean_response": sample.histogram.mean_response,
        "warnings": warnings,
    }
    if templates:
        record["templates"] = templates
    if sample.mean_edges is not None:
        record["means"] = {"z_edges": sample.mean_edges.tolist()} | {
            role: part.tolist()
            for name, means in sample.means.items()
            for role, part in zip(COMPONENTS[name], means.T, strict=False)
        }
    signs = SignEvidence.of(estimator, probe, plan.options.ell_min)
    del estimator  # and the memory of its maps
    data = assemble(
        plan, setup, mask, coefficients.self_pairs, coefficients, record, 1.0, band_limit, depth, early
    )
    b_modes_fail = False
    if "shear" in plan.observables and (b_modes := data.measurements.get("BB")):
        b_modes_fail = NullTester(data).test("BB", b_modes.values, data.values).p_value < FAILING_P_VALUE
    if hint := signs.warning(b_modes_fail, with_figures=not plan.blind):
        logger.warning(hint)
        data.record["warnings"].append(hint)
    return data
