"""From a catalogue, or from shells of a simulation, to a data vector."""

from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.estimator.coefficients import Estimator
from cobaya_flaglet.estimator.sign_convention import probe_weights, sign_warnings
from cobaya_flaglet.inputs.catalogue import Catalogue
from cobaya_flaglet.inputs.galaxies import Galaxies
from cobaya_flaglet.pipeline.fiducial_model import assemble
from cobaya_flaglet.pipeline.shells import measure_shells
from cobaya_flaglet.support import parallel
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.redshift_histogram import FINE_STEP, RedshiftHistogram
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike

FEWEST_GALAXIES = 10


def measure(survey: SurveyLike) -> DataVector:
    """The data vector and covariance of the `catalogue`, or the `field`, of a survey file or mapping.

    Under MPI the ranks share the rows, and each returns the whole result.
    """
    plan = Survey(survey)
    if ("catalogue" in plan.settings) == ("field" in plan.settings):
        raise plan.settings.error("", "needs either a `catalogue` or a `field` section to measure. Give one.")
    if plan.covariance == "fsky":
        raise plan.settings.error(
            "covariance", "cannot be fsky for measured data, whose mask is known. Remove it."
        )
    if "field" in plan.settings:
        return measure_shells(plan)
    catalogue = open_catalogue(plan)
    histogram, counts = histogram_redshifts(plan, catalogue)
    setup = AnalysisSetup.of(plan, histogram)
    probe = probe_weights(setup)
    estimator = Estimator(setup.statistic, histogram, plan.options.mask_limit, probe)
    transform(estimator, catalogue)
    if not np.all(np.diag(estimator.coefficients.self_pairs).reshape(len(plan.observables), -1).any(axis=1)):
        raise plan.settings.error(
            "catalogue.columns", "names an observable that is zero in every row. Check it."
        )
    record: dict[str, Any] = {
        "origin": "catalogue",
        "counts": dict(counts),
        "mean_response": histogram.mean_response,
        "warnings": sign_warnings(estimator, probe, plan.options.ell_min),
    }
    coefficients = estimator.coefficients
    return assemble(plan, setup, estimator.mask, coefficients.self_pairs, coefficients, record)


def open_catalogue(plan: Survey, path: Path | None = None) -> Catalogue:
    """The survey's catalogue, or another file read by the same rules."""
    section = plan.settings.section("catalogue", required=path is None)
    return Catalogue(section, plan.observables, path)


def _my_chunks(catalogue: Catalogue, label: str) -> Iterator[Galaxies]:
    total = catalogue.rows and catalogue.rows // parallel.size()
    with parallel.progress(None, label, total, unit=" rows") as bar:
        for galaxies in catalogue.chunks(parallel.rank(), parallel.size()):
            yield galaxies
            bar.update(len(galaxies))


def histogram_redshifts(
    plan: Survey, catalogue: Catalogue, shared: bool = True
) -> tuple[RedshiftHistogram, Counter[str]]:
    """The first pass, which finds bad rows before any long work. Unless `shared`, this rank reads all."""
    with parallel.together() if shared else nullcontext():
        chunks = _my_chunks(catalogue, "reading") if shared else catalogue.chunks()
        mine = (
            [RedshiftHistogram.of(chunk).binned(FINE_STEP, plan.edges) for chunk in chunks],
            catalogue.counts,
        )
    shares = parallel.gather(mine) if shared else [mine]
    counts: Counter[str] = sum((counts for _, counts in shares), Counter())
    catalogue.check(counts)
    histogram = RedshiftHistogram.join([part for parts, _ in shares for part in parts])
    if histogram.effective_number < FEWEST_GALAXIES:
        raise plan.settings.error(
            "catalogue",
            f"holds in effect {histogram.effective_number:.3g} galaxies. Check its selection and weights.",
        )
    if plan.redshifts.slice_redshifts is None and np.allclose(
        histogram.z, histogram.z.round(), rtol=0, atol=1e-9
    ):
        raise plan.settings.error(
            "catalogue",
            "has whole numbers for redshifts. If they label bins, give redshifts.labels and a table.",
        )
    if histogram.mean_response <= 0:
        raise plan.settings.error(
            "catalogue.calibration", "gives a mean response that is not positive. Check it."
        )
    return histogram, counts


def transform(estimator: Estimator, catalogue: Catalogue) -> None:
    """The second pass."""
    with parallel.together():
        estimator.run(_my_chunks(catalogue, "transforming"))
    estimator.sum_over_ranks()
