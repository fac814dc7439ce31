"""The second pass over a catalogue, which transforms it; and a third, if templates are to be removed."""

from typing import Any

from cobaya_flaglet.estimator.leakage import without_leakage
from cobaya_flaglet.estimator.single_pass import Estimator
from cobaya_flaglet.pipeline.first_pass import CheckedCatalogue
from cobaya_flaglet.pipeline.template_tests import TemplateTests
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey


def transform_catalogue(
    plan: Survey,
    catalogue: CheckedCatalogue,
    setup: AnalysisSetup,
    mask_limit: int | None,
    probe: Real | None = None,
) -> tuple[Estimator, dict[str, Any]]:
    """An estimator that has run, as for its `mask_ell_max` and `probe`, and the record of the templates."""
    statistic, sample, chunks = setup.statistic, catalogue.summary, catalogue.chunks("gridding")
    names = [template.name for template in catalogue.templates]
    removed = [template.name for template in catalogue.templates if template.remove]
    if not names:
        return Estimator(statistic, sample, mask_limit, probe).run(chunks, shared=True), {}
    limit = statistic.ell_max if removed or not mask_limit else mask_limit
    estimator = Estimator(statistic, sample, limit, probe, templates=names).run(chunks, shared=True)
    with parallel.step("Testing the templates"):
        tests = TemplateTests(plan, setup, estimator, sample)
    if removed:
        alphas = {name: tests.alphas[names.index(name)] for name in removed}
        chunks = without_leakage(catalogue.chunks("removing templates"), estimator.knots, alphas, sample)
        del estimator  # and the memory of its maps
        estimator = Estimator(statistic, sample, mask_limit, probe).run(chunks, shared=True)
    return estimator, tests.record(names, removed)
