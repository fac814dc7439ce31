import numpy as np
import pytest
from samples import chi2, small_survey

from cobaya_flaglet import InputError, forecast, measure
from cobaya_flaglet.survey.survey_file import Survey
from cobaya_flaglet.survey.survey_presets import SURVEY_PRESETS


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flaglet": {}}, "Did you mean 'flaglets'"),
        ({"flaglets": {"ellmax": 100}}, "flaglets.ellmax is not a known key. Did you mean 'ell_max'"),
        ({"flaglets": {"ell_max": 10}}, "ell_max is 10, but must be above 12"),
        ({"flaglets": {"lam": 1}}, "lam is 1, but must be above 1"),
        ({"flaglets": {"P": 2.5}}, "whole number"),
        ({"flaglets": {"P": 500}}, r"P is beyond the limits.* GB"),
        ({"flaglets": {"ell_max": 10**6}}, r"ell_max is beyond the limits.* GB"),
        ({"flaglets": {"bins": 60, "lam": 1.05}}, r"beyond the limit of 20000.* GB"),
        ({"flaglets": {"orientations": [0, 90]}}, "Set N above 1"),
        ({"flaglets": {"bins": [0.0, 0.05, 1.5]}}, "no galaxy in bin 1"),
        ({"redshifts": {"photoz_sigma": None}}, "needs photoz_sigma"),
        ({"redshifts": {"outlier_fraction": 0.1}}, "outlier_sigma is missing"),
        ({"redshifts": {"slices": [1, 0.5]}}, "increasing"),
        ({"fiducial": {"sigma_8": 0.8}}, "in fiducial: .*Did you mean 'sigma8'"),
        ({"fiducial": {"ns": [1, 2]}}, "one number"),
        ({"fiducial": {"m_2": 0.1}}, "not a parameter of this survey"),
        ({"truth": {"dz_1": 1.0}}, "out of range"),
        ({"observables": ["sheer"]}, "Did you mean 'shear'"),
        ({"observables": ["shear", "convergence"]}, "sigma_kappa is missing"),
        ({"preset": "lsst"}, "lsst_y1"),
        ({"galaxies": {"density": 3}}, "either density"),
        ({"footprint": {"nonsense": 1}}, "footprint.nonsense is not a known key"),
        ({"flaglets": {"lam": 1.0005}}, "limit of 300"),
        ({"flaglets": {"tau": 1}}, "does not suit"),
        ({"observables": "flexion_g", "flaglets": {"ell_min": 2}}, "Raise it to 3"),
        ({"position_cut": None, "covariance": "fsky"}, "footprint's shape"),
        ({"flaglets": {"dtheta": [n / 100 for n in range(9000)]}}, "flaglets.dtheta asks for 9000"),
        ({"position_cut": {"tolerance": 1e-9}}, "leaves no flaglet"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        forecast(small_survey(**changes))


def test_measure_needs_something_to_measure():
    with pytest.raises(InputError, match="either a `catalogue` or a `field`"):
        measure(small_survey())


@pytest.mark.parametrize("name", SURVEY_PRESETS)
def test_presets_fill_a_survey_and_yield_to_the_user(name):
    base = {key: small_survey()[key] for key in ("flaglets", "fiducial")} | {"preset": name}
    preset, plan = SURVEY_PRESETS[name], Survey(base)
    assert plan.population.number == pytest.approx(
        3600 * preset["footprint"]["area"] * preset["galaxies"]["density"]
    )
    own = Survey(base | {"footprint": {"cap": {"ra": 0, "dec": 0, "radius": 90}}, "galaxies": {"number": 50}})
    assert own.footprint.area == pytest.approx(2 * np.pi) and own.population.number == 50


def test_an_nz_table_stands_in_for_the_formula(tmp_path):
    edges = np.linspace(0.1, 1.5, 141)
    z = (edges[1:] + edges[:-1]) / 2
    np.savetxt(tmp_path / "nz.txt", np.c_[z, 55 * z**2 * np.exp(-((z / 0.5) ** 1.5))], header="z_mid nz")
    formula, table = (
        forecast(small_survey(covariance="fsky", galaxies=g))
        for g in ({}, {"nz": {"path": str(tmp_path / "nz.txt")}})
    )
    assert chi2(formula, formula.values - table.values) < 1e-3


def test_the_truth_sets_the_values_and_the_fiducial_the_covariance():
    plain, biased = (forecast(small_survey(covariance="fsky", truth=truth)) for truth in ({}, {"m_1": 0.1}))
    np.testing.assert_allclose(biased.values, 1.21 * plain.values)
    np.testing.assert_array_equal(biased.covariance, plain.covariance)


def test_redundant_windows_are_reduced_with_a_log_line(caplog):
    caplog.set_level("INFO")
    data = forecast(small_survey(covariance="fsky", flaglets={"dtheta": np.linspace(0, 5, 30).tolist()}))
    assert "would repeat their information" in caplog.text and 3 < len(data.model.mode_counts) < 20
    assert set(data.elements["dtheta"][:12]) == {0}
