import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table, vstack
from samples import chi2, small_survey

from cobaya_flaglet import DataVector, InputError, forecast, measure, null_tests, simulate, unblind
from cobaya_flaglet.datafile.storage import read_mock
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue
from cobaya_flaglet.support import parallel
from cobaya_flaglet.survey.survey_file import Survey, overlay

COLUMNS = {"ra": "RA", "dec": "DEC", "z": "Z", "e1": "E1", "e2": "E2", "weight": "W"}


def changed(survey, **catalogue):
    return overlay(survey, {"catalogue": catalogue})


def assert_same(found, expected):
    """To a thousandth of the errors, which no analysis could notice."""
    for mode, part in expected.measurements.items():
        sigma = np.sqrt(np.diag(part.covariance))
        other = found.measurements[mode]
        assert np.abs((other.values - part.values) / sigma).max() < 1e-3
        assert np.abs((other.covariance - part.covariance) / np.outer(sigma, sigma)).max() < 1e-3


@pytest.fixture
def table(small_catalogue):
    return Table.read(small_catalogue["catalogue"]["path"])


def test_a_clean_catalogue_passes_its_null_tests(small_data):
    assert not small_data.record["warnings"] and small_data.record["counts"] == {"rows read": 20_000}
    assert min(test.p_value for test in null_tests(small_data).values()) > 0.01


@pytest.mark.slow
def test_chunks_weight_units_and_ignored_rows_change_nothing(small_catalogue, small_data, table, tmp_path):
    table["W"] *= 7
    table.add_row([np.nan, -99, -1, 50, 50, 0])
    table.add_row([10, -30, 0.5, np.nan, 0, 1])
    table.write(tmp_path / "shapes.csv")
    survey = changed(small_catalogue, path=str(tmp_path / "shapes.csv"), chunk_rows=7000)
    with pytest.raises(InputError, match="drop_invalid"):
        measure(survey)
    data = measure(changed(survey, drop_invalid=True))
    assert_same(data, small_data)
    assert sorted(data.record["counts"].values()) == [1, 1, 20_002]


@pytest.mark.slow
def test_responses_and_additive_terms_are_taken_out(small_catalogue, small_data, table, tmp_path):
    table["E1"], table["E2"] = 0.7 * table["E1"] + 0.002, 0.7 * table["E2"]
    table.write(tmp_path / "shapes.fits")
    survey = changed(small_catalogue, path=str(tmp_path / "shapes.fits"), calibration={"R": 0.7, "c1": 0.002})
    assert_same(measure(survey), small_data)


@pytest.mark.slow
def test_a_response_that_varies_with_redshift_enters_the_prediction(small_catalogue):
    survey = overlay(small_catalogue, {"redshifts": {"slices": [0.1, 0.7, 1.5]}})
    plain = measure(survey)
    data = measure(changed(survey, calibration={"m": [0.2, -0.1], "z_edges": [0.1, 0.7, 1.5]}))
    expected = plain.predict(m_1=0.2, m_2=-0.1) / data.record["mean_response"] ** 2
    np.testing.assert_allclose(data.predict(), expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "message"), [({"e2": "-E2"}, "Flipping"), ({"e1": "E2", "e2": "-E1"}, "changed places")]
)
def test_a_wrong_convention_gets_a_warning(small_catalogue, wrong, message):
    data = measure(changed(small_catalogue, columns=COLUMNS | wrong))
    assert any(message in warning for warning in data.record["warnings"])
    assert null_tests(data)["BB"].p_value < 1e-4


@pytest.mark.slow
def test_unsupported_ranges_get_warnings(small_catalogue):
    survey = changed(
        small_catalogue,
        select={
            name: {"min": low, "max": high}
            for name, low, high in (("RA", 5, 25), ("DEC", -40, -20), ("Z", 0.5, 0.52))
        },
    )
    warnings = " ".join(
        measure(
            overlay(
                survey, {"flaglets": {"P": 1, "ell_min": 4, "ell_max": 64, "lam": 4, "mask_ell_max": 128}}
            )
        ).record["warnings"]
    )
    assert "Raise ell_min" in warnings and "Lower ell_max" in warnings


@pytest.mark.slow
def test_a_mask_measured_too_coarsely_gets_a_warning(tmp_path):
    holes = {"holes": {"number": 1500, "radius": 1.5}}
    survey = small_survey(
        footprint=holes, galaxies={"sigma_e": 0.002}, catalogue={"path": str(tmp_path / "a.fits")}
    )
    simulate(survey, tmp_path / "a.fits")
    coarse, fine = (measure(overlay(survey, {"flaglets": {"mask_ell_max": top}})) for top in (56, 400))
    assert "Double flaglets.mask_ell_max" in coarse.record["warnings"][0] and not fine.record["warnings"]


def test_bin_labels_are_not_taken_for_redshifts(small_catalogue, table, tmp_path):
    table["Z"] = np.ceil(table["Z"])
    table.write(tmp_path / "shapes.fits")
    with pytest.raises(InputError, match="whole numbers"):
        measure(changed(small_catalogue, path=str(tmp_path / "shapes.fits")))


@pytest.mark.slow
def test_galaxies_on_a_bin_edge_count_alike_in_data_and_prediction(small_catalogue, table, tmp_path):
    table["Z"] = table["Z"].round(3)
    table.write(tmp_path / "shapes.fits")
    survey = small_survey(
        catalogue={"path": str(tmp_path / "shapes.fits")}, flaglets={"bins": [0.5, 0.6, 0.9]}
    )
    model = measure(survey).model
    np.testing.assert_allclose(model.statistic.basis(np.array(table["Z"])).mean(axis=1), 1)


@pytest.mark.slow
def test_the_mask_is_measured_far_enough(small_catalogue):
    plain, doubled = (
        measure(overlay(small_catalogue, {"flaglets": {"mask_ell_max": top}})) for top in (None, 2048)
    )
    assert chi2(plain, plain.predict() - doubled.predict()) < 0.01


@pytest.mark.slow
def test_a_catalogue_agrees_with_its_forecast(small_catalogue, small_data):
    survey = overlay(small_catalogue, {"flaglets": {"tau": small_data.model.statistic.basis.tau}})
    planned = forecast(survey)
    assert chi2(planned, planned.values - small_data.predict()) < 0.3
    np.testing.assert_allclose(np.diag(planned.covariance), np.diag(small_data.covariance), rtol=0.15)


@pytest.mark.slow
def test_slices_and_bin_labels_give_one_answer(table, tmp_path):
    z = np.linspace(0.025, 1.975, 40)
    bins = {f"bin{n}": np.exp(-0.5 * ((z - centre) / 0.15) ** 2) for n, centre in enumerate((0.4, 0.9))}
    Table({"z_mid": z, **bins}).write(tmp_path / "nz.csv")
    table["BIN"] = 1 + (table["Z"] > 0.6)
    table.write(tmp_path / "shapes.fits")
    survey = small_survey(catalogue={"path": str(tmp_path / "shapes.fits")})
    survey["redshifts"] = {"table": {"path": str(tmp_path / "nz.csv")}}
    sliced = measure(overlay(survey, {"redshifts": {"slices": [0.1, 0.6, 1.5]}}))
    labelled = overlay(
        survey, {"redshifts": {"labels": [1, 2]}, "catalogue": {"columns": COLUMNS | {"z": "BIN"}}}
    )
    assert sliced.model.statistic.features.j.size == 2
    assert_same(measure(labelled), sliced)
    with pytest.raises(InputError, match="labels lacks"):
        measure(overlay(labelled, {"redshifts": {"labels": [1, 3]}}))
    with pytest.raises(InputError, match="do not cover"):
        measure(overlay(survey, {"redshifts": {"slices": [0.3, 0.6, 1.5]}}))


@pytest.mark.slow
def test_kids_bins_give_five_features_and_the_information_of_tomography(shared, tmp_path):
    redshifts = {
        "table": {"path": str(shared / "surveys" / "kids1000_nz.fits")},
        "slices": [0.1, 0.3, 0.5, 0.7, 0.9, 1.2],
    }
    changes = {
        "redshifts": redshifts,
        "galaxies": {"nz": {"fractions": [1, 2, 3, 2, 2]}},
        "covariance": "fsky",
    }
    flaglets, bins = (
        forecast(small_survey(flaglets=radial, **changes)) for radial in ({"P": 12}, {"bins": 5})
    )
    assert flaglets.values.size == bins.values.size
    assert chi2(flaglets, flaglets.values) == pytest.approx(chi2(bins, bins.values), rel=1e-6)
    assert simulate(small_survey(**changes), tmp_path / "kids.fits") == 20_000


@pytest.mark.slow
def test_a_calibration_sample_stands_in_for_the_gaussian(small_catalogue, small_data, table, tmp_path):
    observed = np.tile(table["Z"], 3)
    true = np.abs(observed + 0.05 * (1 + observed) * np.random.default_rng(0).normal(size=observed.size))
    Table({"z_observed": observed, "z_true": true}).write(tmp_path / "pairs.fits")
    columns = {"z_observed": "z_observed", "z_true": "z_true"}
    data = measure(
        small_catalogue
        | {"redshifts": {"calibration": {"path": str(tmp_path / "pairs.fits"), "columns": columns}}}
    )
    assert 0 < chi2(small_data, data.predict() - small_data.predict()) < 0.01


@pytest.mark.slow
def test_two_mpi_ranks_give_the_result_of_one(small_catalogue, tmp_path):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [mpiexec, "-n", "2", sys.executable, "-m", "cobaya_flaglet"]

    def run(*words):
        return subprocess.run([*command, *words], cwd=tmp_path, capture_output=True, text=True, timeout=300)

    table = Table.read(small_catalogue["catalogue"]["path"])
    table["P1"], table["P2"] = (0.02 * np.sin(table[name] / 2) for name in ("RA", "DEC"))
    table["W"][[5, -5]] = 40
    vstack([table, table[::7]]).write(tmp_path / "twice.fits")
    table.write(tmp_path / "once.fits")
    (tmp_path / "key.txt").write_text("for both ranks")
    survey = changed(small_catalogue, templates={"psf": {"e1": "P1", "e2": "P2", "remove": True}})
    survey["fiducial"] = survey["fiducial"] | {"mnu": 0}
    twice = changed(survey, path="twice.fits", repeats="drop") | {"blind": {"key_file": "key.txt"}}
    (tmp_path / "survey.yaml").write_text(json.dumps(twice))
    assert run("measure", "survey.yaml", "-o", "data.h5").stdout.count("Wrote") == 1
    data = unblind(DataVector.load(tmp_path / "data.h5"), tmp_path / "key.txt")
    alone = measure(changed(survey, path=str(tmp_path / "once.fits")))
    assert_same(data, alone)
    assert null_tests(data)["psf"].chi2 == pytest.approx(null_tests(alone)["psf"].chi2, rel=1e-3)
    again = run("measure", "survey.yaml", "-o", "data.h5")
    assert again.returncode == 1 and again.stderr.count("exists") == 1
    assert run("mocks", "survey.yaml", "--like", "data.h5", "-n", "3", "-o", "mocks").returncode == 0
    mocks = [read_mock(path, data.model.statistic.fingerprint)[0] for path in (tmp_path / "mocks").iterdir()]
    assert len(np.unique(mocks, axis=0)) == 3


@pytest.mark.slow
def test_a_shear_that_opposes_the_convergence_gets_a_warning(tmp_path):
    survey = small_survey(
        observables=["shear", "convergence"], flaglets={"P": 1}, galaxies={"sigma_kappa": 0.01}
    )
    simulate(survey, tmp_path / "both.fits")
    for sign, count in (("", 0), ("-", 1)):
        columns = COLUMNS | {"e1": f"{sign}E1", "e2": f"{sign}E2"}
        data = measure(changed(survey, path=str(tmp_path / "both.fits"), columns=columns))
        assert sum("signs of both e1 and e2" in warning for warning in data.record["warnings"]) == count


@pytest.mark.slow
def test_one_bin_needs_no_redshift_column(small_catalogue, table, tmp_path):
    Table({"z_mid": [0.25, 0.75, 1.25], "n": [1.0, 3.0, 1.0]}).write(tmp_path / "nz.csv")
    table["BIN"] = 2
    del table["Z"]
    table.write(tmp_path / "shapes.fits")
    survey = changed(small_catalogue, path=str(tmp_path / "shapes.fits")) | {
        "redshifts": {"table": {"path": str(tmp_path / "nz.csv")}}
    }
    labelled = overlay(
        survey, {"redshifts": {"labels": [2]}, "catalogue": {"columns": COLUMNS | {"z": "BIN"}}}
    )
    data = measure(survey)
    assert data.record["galaxies"] == 20_000 and data.record["area_deg2"] == pytest.approx(10313, rel=0.03)
    assert_same(measure(labelled), data)


def test_the_bar_ends_full_when_rows_are_selected(small_catalogue, monkeypatch):
    bars, progress = [], parallel.progress
    monkeypatch.setattr(parallel, "progress", lambda *a, **k: bars.append(progress(*a, **k)) or bars[-1])
    plan = Survey(changed(small_catalogue, select={"Z": {"max": 0.5}}, chunk_rows=1000))
    assert CheckedCatalogue(plan, None).summary.number < 10_000
    assert (bars[0].n, bars[0].total) == (20_000, 20_000)


def test_the_range_is_questioned_before_the_transform(small_catalogue, monkeypatch, caplog):
    monkeypatch.setattr("cobaya_flaglet.pipeline.measure.transform_catalogue", lambda *_: sys.exit())
    with pytest.raises(SystemExit):
        measure(overlay(small_catalogue, {"flaglets": {"ell_min": 2, "ell_max": 400, "mask_ell_max": None}}))
    assert "Raise ell_min" in caplog.text and "Lower ell_max" in caplog.text
