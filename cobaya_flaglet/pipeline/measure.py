"""From a catalogue, or from shells of a simulation, to a data vector."""

import logging
from typing import Any

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.estimator.averaging import choose_averaging
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.estimator.sign_convention import SignEvidence, probe_weights
from cobaya_flaglet.fit.null_tests import FAILING_P_VALUE, NullTester
from cobaya_flaglet.inputs.catalogue.galaxies import COMPONENTS
from cobaya_flaglet.pipeline.blinding import Blinding
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue, mean_edges
from cobaya_flaglet.pipeline.copy_warnings import crowding_warning
from cobaya_flaglet.pipeline.fiducial_model import FiducialModel
from cobaya_flaglet.pipeline.measure_shells import measure_shells
from cobaya_flaglet.pipeline.transform_catalogue import transform_catalogue
from cobaya_flaglet.pipeline.validity import Warnings, range_warnings, weight_warning
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike

logger = logging.getLogger(__name__)

_ROUNDING = 1e-12  # more than a constant column keeps of itself when its mean goes


@parallel.together()
def measure(survey: SurveyLike) -> DataVector:
    """Measure the flaglet covariances of a shear catalogue, or of a simulation's maps.

    The result holds the data vector, its covariance, and all that the likelihood needs to predict it.
    Under MPI every rank must make this call. The ranks share the catalogue's rows, and each returns the
    whole result.

    Parameters
    ----------
    survey : str, path or mapping
        The path of a survey file, or a dictionary with the same keys. It needs the sections ``flaglets``,
        ``redshifts`` and ``fiducial``, and either ``catalogue`` or ``field``. In a dictionary,
        ``catalogue.data`` may hold a table in memory, in place of ``catalogue.path``.

    Returns
    -------
    DataVector
        The measurement, which its method `save` writes to a data file. It is blinded if the survey has
        a ``blind`` section.

    Raises
    ------
    InputError
        If a setting is wrong, a file cannot be read, or the catalogue has invalid or repeated rows.

    Examples
    --------
    This catalogue covers the whole sky, and its shapes are pure noise. The columns have their default
    names, and RA and Dec are in degrees.

    >>> import numpy as np
    >>> from cobaya_flaglet import measure
    >>> rng, count = np.random.default_rng(1), 20_000
    >>> table = {
    ...     "RA": rng.uniform(0, 360, count),
    ...     "DEC": np.degrees(np.arcsin(rng.uniform(-1, 1, count))),
    ...     "Z": rng.uniform(0.2, 1.0, count),
    ...     "E1": rng.normal(0, 0.26, count),
    ...     "E2": rng.normal(0, 0.26, count),
    ... }
    >>> survey = {
    ...     "catalogue": {"data": table},
    ...     "flaglets": {"ell_min": 10, "ell_max": 30, "P": 3, "mask_ell_max": 60},
    ...     "redshifts": {"photoz_sigma": 0.05, "scatter": "about_observed"},
    ...     "fiducial": {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "ns": 0.965, "As": 2.1e-9},
    ...     "covariance_terms": ["gaussian"],
    ... }
    >>> data = measure(survey)
    >>> data.values.shape  # four angular scales, each with six pairs of radial features
    (24,)
    >>> data.save("noise.h5")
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
    """Take the survey's catalogue to a data vector, without blinding it.

    For a simulation, `band_limit` is the multipole beyond which its field has no power.
    """
    # 1. Read the catalogue once, to check its rows and to find its redshift distribution.
    catalogue = CheckedCatalogue(plan, mean_edges(plan))
    setup = AnalysisSetup.of(plan, catalogue.summary.histogram)
    warnings = _early_warnings(plan, setup, catalogue.summary)

    # 2. Read it again, for the Fourier-Laguerre coefficients of the shapes, and for the mask.
    probe = probe_weights(setup)
    transform, templates = transform_catalogue(plan, catalogue, setup, plan.options.mask_limit, probe)
    coefficients, mask, depth = transform.coefficients, transform.mask, transform.depth
    noise, signs = coefficients.self_pairs, SignEvidence.of(transform, probe, plan.options.ell_min)
    del transform  # and the memory of its maps
    _refuse_constant_columns(plan, setup, noise)

    # 3. Average the products of flaglet coefficients over the sky. These are the measured values.
    with parallel.step("Averaging over the sky"):
        averaging = choose_averaging(plan, setup.statistic, mask)
        values = averaging.values(coefficients)
    del coefficients

    # 4. Add their expectation and their covariance in the fiducial model.
    fiducial = FiducialModel(plan, setup, averaging, noise, depth, band_limit)
    data = fiducial.data_vector(values, _record(catalogue, mask, templates), warnings)

    # 5. Look for a cause of any B modes: a template's sign, copies of the galaxies, or the shapes' signs.
    causes = [entry["hint"] for entry in templates.values() if "hint" in entry]
    data.record["warnings"] += catalogue.warnings + causes
    if not causes:
        b_modes_fail = _b_modes_fail(plan, data)
        chunks = catalogue.chunks("looking for copies")
        hint = crowding_warning(chunks, catalogue.summary.number) if b_modes_fail else None
        if hint := hint or signs.warning(b_modes_fail, with_figures=not plan.blind):
            logger.warning(hint)
            data.record["warnings"].append(hint)
    return data


def _early_warnings(plan: Survey, setup: AnalysisSetup, sample: SampleSummary) -> Warnings:
    """Warn of what the catalogue's first reading shows, so that the user can stop before the long work."""
    warnings, statistic = Warnings(), setup.statistic
    doubts = plan.redshifts.warnings(setup.histogram, setup.sources.redshifts)
    warnings.add({doubt: doubt for doubt in doubts} | weight_warning(sample))
    counts, galaxies = statistic.windows.whole_sky_mode_counts, sample.histogram.effective_number
    warnings.add(range_warnings(statistic, counts, sample.f_sky, galaxies))
    return warnings


def _refuse_constant_columns(plan: Survey, setup: AnalysisSetup, noise: Real) -> None:
    variances = np.diag(noise).reshape(len(plan.observables), -1).sum(axis=1)
    of_unit_scatter = np.trace(setup.histogram.gram(setup.statistic.basis(setup.histogram.z)))
    if variances.min() < _ROUNDING**2 * of_unit_scatter:
        raise plan.settings.error(
            "catalogue.columns", "names an observable that is the same in every row. Check it."
        )


def _record(catalogue: CheckedCatalogue, mask: SkyMask, templates: dict[str, Any]) -> dict[str, Any]:
    """Describe the catalogue for the data file. docs/file-format.md explains the entries."""
    sample = catalogue.summary
    record: dict[str, Any] = {
        "origin": "catalogue",
        "counts": dict(catalogue.counts),
        "galaxies": sample.number,
        "effective_galaxies": sample.histogram.effective_number,
        "area_deg2": mask.f_sky * 4 * np.pi * np.degrees(1) ** 2,
        "mean_response": sample.histogram.mean_response,
    }
    if catalogue.response_record:
        record["response"] = catalogue.response_record
    if templates:
        record["templates"] = templates
    if sample.mean_edges is not None:
        record["means"] = {"z_edges": sample.mean_edges.tolist()} | {
            role: part.tolist()
            for name, means in sample.means.items()
            for role, part in zip(COMPONENTS[name], means.T, strict=False)
        }
    return record


def _b_modes_fail(plan: Survey, data: DataVector) -> bool:
    if "shear" not in plan.observables or "BB" not in data.measurements:
        return False
    return NullTester(data).test("BB", data.measurements["BB"].values, data.values).p_value < FAILING_P_VALUE
