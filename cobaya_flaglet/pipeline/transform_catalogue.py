"""The second pass over a catalogue, which transforms it; and a third, if templates are to be removed."""

import logging
from typing import Any

from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.leakage import without_leakage
from cobaya_flaglet.estimator.template_signs import template_hints
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue
from cobaya_flaglet.pipeline.template_tests import TemplateTests
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey

logger = logging.getLogger(__name__)


def transform_catalogue(
    plan: Survey,
    catalogue: CheckedCatalogue,
    setup: AnalysisSetup,
    mask_limit: int | None,
    probe: Real | None = None,
) -> tuple[GalaxyTransform, dict[str, Any]]:
    """The transform of the catalogue, and the record of its templates.

    `mask_limit` and `probe` are as for `GalaxyTransform`. A template that seems to have another sign
    convention than the shapes gets a warning, which its record keeps as `hint`.
    """
    statistic, sample, chunks = setup.statistic, catalogue.summary, catalogue.chunks("gridding")
    names = [template.name for template in catalogue.templates]
    removed = [template.name for template in catalogue.templates if template.remove]
    if not names:
        return GalaxyTransform(statistic, sample, mask_limit, probe).run(chunks, shared=True), {}
    limit = statistic.ell_max if removed or not mask_limit else mask_limit
    transform = GalaxyTransform(statistic, sample, limit, probe, templates=names).run(chunks, shared=True)
    with parallel.step("Testing the templates"):
        tests = TemplateTests(plan, setup, transform, sample)
        pairs = {template.name: n for n, template in enumerate(catalogue.templates) if all(template.roles)}
        hints = template_hints(transform, setup, pairs, plan.options.ell_min)
    record = tests.record(names, removed)
    for name, hint in hints.items():
        logger.warning(hint)
        record[name]["hint"] = hint
    if removed:
        alphas = {name: tests.alphas[names.index(name)] for name in removed}
        chunks = without_leakage(catalogue.chunks("removing templates"), transform.knots, alphas, sample)
        del transform  # and the memory of its maps
        transform = GalaxyTransform(statistic, sample, mask_limit, probe).run(chunks, shared=True)
    return transform, record
