import numpy as np
import pytest
from samples import small_survey

from cobaya_flaglet.statistic.independent import independent_subset
from cobaya_flaglet.statistic.radial import flaglet_features, radial_bands
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey


@pytest.mark.parametrize(
    ("P", "nu", "J0"), [(12, 2, 1), (1, 2, 1), (2, 2, 0), (9, 1.3, 3), (20, 3, 2), (4, 2, 5)]
)
def test_bands_are_admissible(P, nu, J0):
    np.testing.assert_allclose(sum(band**2 for band in radial_bands(P, nu, J0).values()), 1, atol=1e-12)


@pytest.mark.parametrize("pivot", [True, False])
@pytest.mark.parametrize("rank", [1, 4, 7])
def test_subset_has_the_rank_and_spans_the_rest(rank, pivot):
    rng = np.random.default_rng(rank)
    rows = rng.normal(size=(15, rank)) @ rng.normal(size=(rank, 9)) * 10.0 ** rng.integers(-6, 6, (15, 1))
    rows[3] = 0
    kept = independent_subset(rows @ rows.T, 1e-8, pivot)
    assert kept.size == rank == np.linalg.matrix_rank(rows[kept] / np.abs(rows[kept]).max(axis=1)[:, None])


def kept_features(**nz):
    plan = Survey(small_survey(flaglets={"P": 12}, galaxies={"nz": nz}))
    return AnalysisSetup.of(plan, plan.population.histogram()).statistic.features


def test_the_38_features_of_12_modes_reduce_to_12_and_lose_nothing():
    assert flaglet_features(12, 100.0, 2, 1).j.size == 38
    assert np.linalg.matrix_rank(kept_features(z_min=0.0).matrix) == 12


def test_modes_that_no_galaxy_supports_are_dropped():
    assert 5 < kept_features(z_min=0.3).j.size < 12
