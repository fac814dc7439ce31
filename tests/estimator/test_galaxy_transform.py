"""Whole catalogues through the grids: against ducc0, with a mean, and with very uneven weights."""

import numpy as np
import pytest
from astropy.table import Table
from samples import small_survey

from benchmarks.ducc_route import ducc_values
from benchmarks.mock_study import MockStudy
from cobaya_flaglet import InputError, measure, null_tests
from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue, mean_edges
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey, overlay


@pytest.fixture
def table(small_catalogue):
    return Table.read(small_catalogue["catalogue"]["path"])


def saved(survey, table, folder, **catalogue):
    table.write(folder / "shapes.fits", overwrite=True)
    return overlay(survey, {"catalogue": {"path": str(folder / "shapes.fits"), **catalogue}})


@pytest.mark.slow
@pytest.mark.parametrize("radial", [{"P": 12}, {"bins": [0.3, 0.6, 0.9]}])
def test_the_grids_give_the_values_of_ducc0(small_catalogue, radial):
    """By the chi-squared of shape noise alone, with the nearly dependent features made orthonormal."""
    plan = Survey(
        small_survey(
            flaglets={"ell_max": 200, "mask_ell_max": 200, **radial}, catalogue=small_catalogue["catalogue"]
        )
    )
    catalogue = CheckedCatalogue(plan, mean_edges(plan))
    statistic = AnalysisSetup.of(plan, catalogue.summary.histogram).statistic
    found = GalaxyTransform(statistic, catalogue.summary).run(catalogue.chunks()).coefficients
    difference = (
        found.data_vectors(statistic)["EE"]
        - ducc_values(statistic, catalogue.summary, catalogue.chunks())["EE"]
    )
    (left, right), windows = statistic.pairs(), statistic.windows
    bands = np.zeros((len(windows), *statistic.in_features(found.self_pairs).shape))
    bands[:, left, right] = bands[:, right, left] = difference.reshape(len(windows), -1)
    root = np.linalg.inv(np.linalg.cholesky(statistic.in_features(found.self_pairs)))
    modes = catalogue.summary.f_sky * windows.whole_sky_mode_counts
    assert catalogue.summary.f_sky == pytest.approx(0.25, rel=0.1)
    assert (
        np.sum((root @ bands @ root.T) ** 2, axis=(1, 2)) / windows.weights.sum(axis=1) ** 2 @ modes / 2
        < 1e-3
    )


@pytest.mark.slow
def test_an_additive_bias_in_each_slice_is_subtracted(small_catalogue, table, tmp_path):
    survey = overlay(small_catalogue, {"redshifts": {"slices": [0.1, 0.7, 1.5]}})
    plain, far = measure(survey), table["Z"] > 0.700001
    table["E1"] += 0.02 * far
    table["E2"] -= 0.01
    data, sigma = measure(saved(survey, table, tmp_path)), np.sqrt(np.diag(plain.covariance))
    assert np.abs((data.values - plain.values) / sigma).max() < 1e-3
    means = [np.subtract(data.record["means"][key], plain.record["means"][key]) for key in ("e1", "e2")]
    np.testing.assert_allclose(means, [[0, 0.02], [-0.01, -0.01]], atol=1e-9)
    left_in = measure(saved(survey, table, tmp_path, subtract_mean=False))
    assert np.abs((left_in.values - plain.values) / sigma).max() > 3 and "means" not in left_in.record


@pytest.mark.slow
def test_one_heavy_galaxy_has_the_right_errors_and_a_warning(small_catalogue, table, tmp_path):
    row = np.argmin(np.abs(np.hypot(table["E1"], table["E2"]) - 0.014))
    table["W"][row] = 300
    survey = {
        key: value for key, value in saved(small_catalogue, table, tmp_path).items() if key != "galaxies"
    }
    study = MockStudy.run(survey, 100, tmp_path)
    assert study.data.record["warnings"][0].startswith("One galaxy carries 82% of the noise")
    for mode in study.values:
        assert study.bias(mode)[1] > 0.002
        assert study.chi2_per_dof(mode) == pytest.approx(1, abs=0.15)


def test_a_constant_shear_is_refused(small_catalogue, table, tmp_path):
    table["E1"], table["E2"] = 0.1, -0.3
    with pytest.raises(InputError, match="same in every row"):
        measure(saved(small_catalogue, table, tmp_path))


def test_galaxies_that_the_first_pass_did_not_see_are_refused(small_catalogue, small_data):
    (galaxies,) = CheckedCatalogue(Survey(small_catalogue), None).chunks()
    estimator = GalaxyTransform(
        small_data.model.statistic, SampleSummary(np.array([0.0, 9])).run([galaxies[:50]])
    )
    with pytest.raises(InputError, match="changed between two passes"):
        estimator.run([galaxies])


@pytest.mark.slow
def test_one_source_plane_that_reaches_both_poles(small_catalogue, table, tmp_path):
    table["Z"], table["DEC"][:2], table["RA"][:2] = 1.05, [90, -90], [0, 360]
    data = measure(saved(small_catalogue, table, tmp_path))
    assert data.model.statistic.features.j.size == 1 and null_tests(data)["BB"].p_value > 0.001
