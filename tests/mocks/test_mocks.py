"""Small versions of the studies in benchmarks/covariance.py."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from samples import chi2, small_survey
from scipy.stats import skew

from benchmarks.mock_study import MockStudy
from cobaya_flaglet import InputError, forecast, measure_mocks, simulate
from cobaya_flaglet.datafile.storage import read_mock
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.writer import write_catalogue
from cobaya_flaglet.mocks.catalogues import MockSurvey
from cobaya_flaglet.mocks.recipes import files_digest
from cobaya_flaglet.sky.harmonics import power
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.survey_file import Survey

HOLES = {"holes": {"number": 30, "radius": 4, "seed": 1}}
ALL_SPINS = {
    "observables": ["shear", "convergence", "flexion_f", "flexion_g"],
    "flaglets": {"P": 1},
    "galaxies": {"number": 5000, "sigma_e": 0.005, "sigma_kappa": 0.005, "sigma_f": 0.2, "sigma_g": 0.2},
    "simulation": {"shells": 4},
}
CASES = {
    "directional": {"flaglets": {"P": 2, "N": 2, "dtheta": [0, 6], "cross_scales": True}, "footprint": HOLES},
    "spins": ALL_SPINS,
    "position cut": {
        "flaglets": {"P": 2, "ell_max": 64, "dtheta": [0, 4]},
        "position_cut": {"tolerance": 0.05, "exclude": {"cap": {"ra": 10, "dec": 10, "radius": 10}}},
    },
}


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


@pytest.mark.slow
def test_prediction_errors_null_tests_and_coverage(tmp_path):
    study = MockStudy.run(small_survey(footprint=HOLES, fiducial={"A_IA": 1.0}), 300, tmp_path)
    assert (
        np.sum(
            (whitener(study.data.measurements["BB"].covariance) @ study.data.measurements["BB"].expected) ** 2
        )
        > 1
    )
    for mode in ("EE", "BB", "EB"):
        assert study.bias(mode)[1] > 0.002
        assert study.chi2_per_dof(mode) == pytest.approx(1, abs=0.07)
        np.testing.assert_allclose(study.error_ratios(mode), 1, atol=0.1)
    assert min(study.uniformity().values()) > 0.002
    pulls = study.amplitude_pulls()
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.683, abs=0.08) and abs(pulls.mean()) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_other_estimators_are_unbiased(name, tmp_path):
    study = MockStudy.run(small_survey(**CASES[name]), 80, tmp_path)
    assert min(study.bias(mode)[1] for mode in study.values) > 0.002
    assert abs(study.amplitude_pulls().mean()) < 3 / np.sqrt(80)
    assert study.chi2_per_dof("EE") == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_injected_systematics_come_back(tmp_path):
    truth = {"A_IA": 1.0, "m_2": 0.1, "dz_1": 0.08}
    changes = {
        "redshifts": {"slices": [0.1, 0.7, 1.5]},
        "galaxies": {"sigma_e": 0.004},
        "simulation": {"shells": 12},
    }
    study = MockStudy.run(small_survey(**changes, truth=truth, fiducial={"A_IA": 0.6}), 200, tmp_path)
    data, whiten = study.data, whitener(study.data.covariance)
    centre = data.predict(**truth)
    slopes = np.transpose(
        [(data.predict(**truth | {name: truth[name] + 1e-3}) - centre) / 1e-3 for name in truth]
    )
    offsets = (study.values["EE"] - centre) @ (np.linalg.pinv(whiten @ slopes) @ whiten).T
    error = offsets.std(axis=0) / np.sqrt(len(offsets))
    assert np.all(np.abs(offsets.mean(axis=0)) < 3 * error) and np.all(list(truth.values()) > 5 * error)


@pytest.mark.slow
def test_lognormal_fields_are_skewed_and_keep_the_spectrum():
    pytest.importorskip("glass")
    rng, spectra, skews = np.random.default_rng(0), {}, {}
    theta, phi = np.arccos(rng.uniform(-1, 1, 20_000)), rng.uniform(0, 6.28, 20_000)
    for field in ("gaussian", "lognormal"):
        survey = small_survey(
            observables="convergence", galaxies={"sigma_kappa": 0}, simulation={"field": field}
        )
        fields = MockSurvey(Survey(survey)).fields
        draws = [fields.draw(rng) for _ in range(10)]
        spectra[field] = np.mean([power(alm[0, 3])[30:] for alm in draws])
        skews[field] = np.mean(
            [skew(fields.evaluate(alm, theta, phi, np.full(20_000, 0.4))[0]) for alm in draws]
        )
    assert spectra["lognormal"] == pytest.approx(spectra["gaussian"], rel=0.04)
    assert abs(skews["gaussian"]) < 0.05 and skews["lognormal"] > 0.2


def test_a_seed_fixes_the_catalogue(tmp_path):
    survey = small_survey(galaxies={"number": 50_000, "sigma_e": 0.4})
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert simulate(survey, tmp_path / f"{name}.fits", seed=seed) == 50_000
    a, b, c = (fits.getdata(tmp_path / f"{name}.fits") for name in "abc")
    assert np.array_equal(a, b) and not np.any(a["E1"] == c["E1"])
    assert np.hypot(a["E1"], a["E2"]).max() < 1 and np.std([a["E1"], a["E2"]]) == pytest.approx(0.4, rel=0.01)


def test_a_batch_resumes_and_refuses_strangers(small_catalogue, small_data, tmp_path):
    first = measure_mocks(small_catalogue, small_data, tmp_path, 2)
    written = first[0].stat().st_mtime_ns
    first[1].unlink()
    assert len(measure_mocks(small_catalogue, small_data, tmp_path, 3)) == 3 == len(list(tmp_path.iterdir()))
    assert first[0].stat().st_mtime_ns == written
    with pytest.raises(InputError, match="other settings"):
        measure_mocks(small_catalogue | {"truth": {"A_IA": 1}}, small_data, tmp_path, 3)
    with pytest.raises(InputError, match="flaglets differs"):
        measure_mocks(small_survey(flaglets={"P": 4}), small_data, tmp_path / "other", 3)


def test_mocks_cannot_match_a_forecast_without_a_mask(tmp_path):
    survey = small_survey(covariance="fsky")
    with pytest.raises(InputError, match="without a mask"):
        measure_mocks(survey, forecast(survey), tmp_path, 3)


@pytest.mark.slow
def test_position_cut_with_uneven_depth_and_a_noise_pattern_for_each_observable(tmp_path):
    rng, size = np.random.default_rng(0), 60_000
    survey = small_survey(
        observables=["shear", "convergence"], flaglets={"P": 1, "ell_min": 32, "ell_max": 128}
    )
    theta, phi = Survey(survey).footprint.sample(rng, size)
    shapes = {
        "shear": (0.03 + 0.02 * np.cos(2 * theta)) * np.exp(6.28j * rng.random(size)),
        "convergence": 0.03 * rng.choice([-1, 1], size),
    }
    galaxies = Galaxies(theta, phi, rng.uniform(0.3, 1.2, size), 1 + 0.7 * np.sin(3 * theta), shapes)
    write_catalogue(tmp_path / "real.fits", [galaxies], {})
    del survey["galaxies"]
    survey |= {"catalogue": {"path": str(tmp_path / "real.fits")}, "position_cut": {"tolerance": 0.05}}
    study = MockStudy.run(survey | {"simulation": {"shells": 4, "ell_max": 160}}, 60, tmp_path)
    for mode in study.values:
        assert study.bias(mode)[1] > 0.002
        assert study.chi2_per_dof(mode) == pytest.approx(1, abs=0.25)


def test_own_catalogues_go_through_the_same_map(small_catalogue, small_data, tmp_path):
    (path,) = measure_mocks(small_catalogue, small_data, tmp_path, [small_catalogue["catalogue"]["path"]])
    np.testing.assert_allclose(read_mock(path, small_data.model.statistic.fingerprint)[0], small_data.values)


def test_mocks_of_a_real_catalogue_keep_its_galaxies(small_catalogue):
    survey = {key: value for key, value in small_catalogue.items() if key not in ("galaxies", "footprint")}
    (mock,), table = MockSurvey(Survey(survey)).universe(1), fits.getdata(survey["catalogue"]["path"])
    np.testing.assert_array_equal(mock.z, table["Z"])
    assert abs(np.corrcoef(mock.fields["shear"].real, table["E1"])[0, 1]) < 0.03
    assert np.corrcoef(np.abs(mock.fields["shear"]), np.hypot(table["E1"], table["E2"]))[0, 1] > 0.9


def test_a_rewritten_catalogue_is_measured_again(small_catalogue, small_data, tmp_path):
    table, name = Table.read(small_catalogue["catalogue"]["path"]), tmp_path / "mock.fits"
    table.write(name)
    (path,) = measure_mocks(small_catalogue, small_data, tmp_path / "mocks", [name])
    written = path.stat().st_mtime_ns
    assert (
        measure_mocks(small_catalogue, small_data, tmp_path / "mocks", [name])[0].stat().st_mtime_ns
        == written
    )
    table["E1"], table["E2"] = 2 * table["E1"], 2 * table["E2"]
    table.write(name, overwrite=True)
    measure_mocks(small_catalogue, small_data, tmp_path / "mocks", [name])
    values = read_mock(path, small_data.model.statistic.fingerprint)[0]
    assert chi2(small_data, values - 4 * small_data.values) < 1e-4


def test_a_recipe_follows_every_file_that_the_settings_name(tmp_path):
    settings = Section(
        {"footprint": {"polygon": "outline.txt"}, "catalogue": {"path": "tile*.csv"}}, folder=tmp_path
    )
    seen = set()
    for name, text in (("outline.txt", "1"), ("tile1.csv", "1"), ("outline.txt", "2"), ("tile2.csv", "1")):
        (tmp_path / name).write_text(text)
        seen.add(
            (files_digest(settings, reads_catalogue=True), files_digest(settings, reads_catalogue=False))
        )
    assert [len(set(column)) for column in zip(*seen, strict=True)] == [4, 2]
