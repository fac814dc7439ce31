import json
import logging
import traceback
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from io import StringIO
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from astropy.table import Table
from matplotlib.text import Text
from samples import ROOT, chi2

from cobaya_flaglet import (
    DataVector,
    FlagletMaps,
    InputError,
    forecast,
    measure,
    measure_mocks,
    null_tests,
    plots,
    split_test,
    unblind,
)
from cobaya_flaglet.cli import main
from cobaya_flaglet.export import to_sacc
from cobaya_flaglet.fit.null_tests import NullTester
from cobaya_flaglet.lensing import camb_cosmology, derived_parameters
from cobaya_flaglet.pipeline import blinding
from cobaya_flaglet.pipeline.blinding import Blinding
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.survey.survey_file import Survey

KEY = "words that nobody may see"


@pytest.fixture(scope="module")
def blind(small_catalogue, tmp_path_factory):
    """The small survey, measured by the command with a key, and all that this printed."""
    folder, said = tmp_path_factory.mktemp("blind"), StringIO()
    (folder / "key.txt").write_text(KEY + "\n")
    survey = small_catalogue | {"blind": {"key_file": str(folder / "key.txt")}}
    (folder / "survey.yaml").write_text(json.dumps(survey | {"blind": {"key_file": "key.txt"}}))
    with redirect_stdout(said), redirect_stderr(said):
        assert main(["measure", str(folder / "survey.yaml"), "-o", str(folder / "data.h5")]) == 0
    data = DataVector.load(folder / "data.h5")
    return SimpleNamespace(
        folder=folder, survey=survey, data=data, said=said.getvalue(), key=folder / "key.txt"
    )


@pytest.mark.slow
def test_the_shift_is_the_difference_of_two_predictions(blind, small_data):
    hidden = Blinding.of(Survey(blind.survey)).hidden_cosmology(
        small_data, blind.data.record["blinding"]["width"]
    )
    shift = small_data.predict(camb_cosmology(hidden, 4.0)) - small_data.predict()
    assert chi2(small_data, shift) > 1
    assert chi2(small_data, blind.data.values - small_data.values - shift) < 1e-3
    np.testing.assert_allclose(blind.data.covariance, small_data.covariance, rtol=1e-4, atol=0)


@pytest.mark.slow
def test_keys_spread_S8_over_several_errors(blind, small_data):
    width, fiducial = (
        blind.data.record["blinding"]["width"],
        derived_parameters(small_data.record["fiducial"]),
    )
    shifts = []
    for number in range(25):
        (blind.folder / "other.txt").write_text(f"key {number}")
        section = {"key_file": str(blind.folder / "other.txt"), "also": {"w": 0.2}}
        hidden = Blinding.of(Survey(blind.survey | {"blind": section})).hidden_cosmology(small_data, width)
        found = derived_parameters(hidden)
        shifts.append([*(np.log(found[name] / fiducial[name]) for name in ("S8", "omegam")), hidden["w"] + 1])
    bounds = np.array([width, 0.3, 0.2])
    assert np.all(np.abs(shifts) <= bounds) and np.all(np.std(shifts, axis=0) > 0.4 * bounds)
    # The signal goes about as S8 squared, or faster.
    assert 2 * width * np.sqrt(chi2(small_data, small_data.predict())) > 5


def test_no_secret_reaches_the_file_or_the_screen(blind, small_data, capsys):
    assert main(["info", str(blind.folder / "data.h5")]) == 0
    content, said = (blind.folder / "data.h5").read_bytes(), blind.said + capsys.readouterr().out
    assert KEY.encode() not in content and KEY not in said
    true = unblind(blind.data, blind.key)
    for mode in ("EE", "BB"):
        values = true.measurements[mode].values
        for secret in (*values, *(blind.data.measurements[mode].values - values)):
            assert (
                secret.tobytes() not in content and f"{secret:.6g}".partition("e")[0].encode() not in content
            )
    assert set(blind.data.record["blinding"]) == {"width", "also", "shape_test", "sealed"}
    assert said.count("about its own amplitude: p is between 0.1 and 1\n") == 2
    assert said.count("BLINDED: ") == 2 and "\nSignal:" not in said
    assert f"{chi2(true, true.values) ** 0.5:.3f}" not in said


def test_null_tests_are_those_of_the_open_data(blind, small_data):
    blinded, true = null_tests(blind.data), null_tests(small_data)
    for mode in ("BB", "EB"):
        assert blinded[mode].chi2 == pytest.approx(true[mode].chi2, rel=1e-4)
        assert not np.allclose(*(x.measurements[mode].values for x in (blind.data, small_data)), atol=0)
    assert true["EE"].p_value > 0.1 and (blinded["EE"].p_value, blinded["EE"].dof) == (0.3, true["EE"].dof)


def with_modes(data, **values):
    parts = {mode: replace(data.measurements[mode], values=x) for mode, x in values.items()}
    return replace(data, measurements=data.measurements | parts)


@pytest.mark.slow
def test_nothing_but_the_values_and_their_seal_depends_on_the_true_amplitude(blind, small_data):
    blinding, tester, results = Blinding.of(Survey(blind.survey)), NullTester(small_data), []
    shift = blind.data.values - small_data.values
    for factor in (1.0, 1.1):
        true = factor * small_data.values
        # The same B-mode residuals, as a sky with these E modes would have them.
        b_modes = {
            mode: tester.values(
                mode, tester.residuals(mode, small_data.measurements[mode].values, small_data.values), true
            )
            for mode in ("BB", "EB")
        }
        data = blinding(with_modes(small_data, EE=true, **b_modes))
        assert chi2(small_data, data.values - true - shift) < 1e-3
        data.record["blinding"].pop("sealed")
        residuals = [tester.residuals(x, data.measurements[x].values, data.values) for x in ("BB", "EB")]
        results.append((data.record, null_tests(data)["EE"], np.concatenate(residuals)))
    assert results[0][:2] == results[1][:2]
    np.testing.assert_allclose(results[0][2], results[1][2], rtol=1e-6)


def test_b_modes_are_jittered_so_that_variants_share_no_exact_number(blind, small_data):
    tester = NullTester(small_data)
    for mode in ("BB", "EB"):
        blinded, true = (
            tester.residuals(mode, x.measurements[mode].values, x.values) for x in (blind.data, small_data)
        )
        change = whitener(small_data.measurements[mode].covariance) @ (blinded - true)
        assert 0.05 < np.sqrt(np.mean(change**2)) < 0.15


def test_a_released_blinded_file_opens_tests_and_unblinds(tmp_path):
    """It is flaglets-v2.h5, as the first release blinded it with a key in Windows-1252."""
    data, true = (
        DataVector.load(ROOT / "tests" / "files" / f"{name}-v2.h5") for name in ("blinded", "flaglets")
    )
    tests = null_tests(data)
    assert (tests["BB"].chi2, tests["EB"].chi2) == pytest.approx((8.8528, 12.6358), abs=0.001)
    assert tests["EE"].p_value == 0.3 != data.record["blinding"]["shape_test"]["p_value"]
    (tmp_path / "key.txt").write_bytes("clé secrète".encode("cp1252"))
    restored = unblind(data, tmp_path / "key.txt")
    for mode, part in true.measurements.items():
        np.testing.assert_array_equal(restored.measurements[mode].values, part.values)
    assert null_tests(restored) == null_tests(true)


def test_a_key_in_another_encoding_is_refused_before_anything_is_measured(small_catalogue, tmp_path):
    (tmp_path / "key.txt").write_bytes("clé secrète".encode("cp1252"))
    with pytest.raises(InputError, match="key.txt is not text in UTF-8"):
        measure(small_catalogue | {"blind": {"key_file": str(tmp_path / "key.txt")}})


@pytest.mark.slow
def test_unblind_restores_every_bit(blind, small_data, tmp_path, capsys):
    Blinding.of(Survey(blind.survey))(small_data).save(tmp_path / "blind.h5")
    words = ["unblind", str(tmp_path / "blind.h5"), "-o", str(tmp_path / "open.h5"), "--key-file"]
    assert main([*words, str(blind.folder / "survey.yaml")]) == 1 and not (tmp_path / "open.h5").exists()
    assert "survey.yaml does not hold the key" in capsys.readouterr().err
    assert main([*words, str(blind.key)]) == 0 and main([*words, str(blind.key)]) == 1
    data = DataVector.load(tmp_path / "open.h5")
    assert not data.blinded and "BLINDED" not in capsys.readouterr().out
    for mode, part in small_data.measurements.items():
        np.testing.assert_array_equal(data.measurements[mode].values, part.values)
    with pytest.raises(InputError, match="not blinded"):
        unblind(data, blind.key)
    with pytest.raises(InputError, match="Unblind the original"):
        unblind(blind.data.with_values(small_data.values), blind.key)


def test_a_split_test_warns_unless_it_fits_what_was_moved(blind, caplog):
    split_test(blind.data, {"ell_max": 40}, {"ell_min": 30}, free=[])
    assert "The blinding has moved sigma8 and omch2" in caplog.text


@pytest.mark.slow
def test_plots_and_exports_say_so(blind, small_data, tmp_path, capsys):
    for data in (blind.data, small_data):
        for draw in (plots.plot_data, plots.plot_null_tests, plots.plot_correlation):
            assert ("BLINDED" in [text.get_text() for text in draw(data).findobj(Text)]) == data.blinded
    assert main(["export", str(blind.folder / "data.h5"), "-o", str(tmp_path / "a.csv")]) == 0
    assert Table.read(tmp_path / "a.csv")["blinded"].all() and "BLINDED" in capsys.readouterr().out
    assert to_sacc(blind.data).metadata["blinded"] and "blinded" not in to_sacc(small_data).metadata


@pytest.mark.slow
def test_a_chain_and_a_forecast_say_so(blind, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.root, "handlers", [])  # Cobaya installs its own
    run = {
        "likelihood": {
            "cobaya_flaglet.FlagletLikelihood": {
                "data_file": str(blind.folder / "data.h5"),
                "theory_k_max": 2,
            }
        },
        "theory": {"camb": None},
        "params": {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "As": 2.1e-9, "mnu": 0}
        | {"m_1": {"prior": {"min": -0.9, "max": 0.9}, "ref": 0, "proposal": 0.05}},
        "sampler": {"mcmc": {"max_samples": 80, "measure_speeds": False, "seed": 1}},
        "output": "chain",
    }
    (tmp_path / "run.yaml").write_text(yaml.safe_dump(run))
    assert main(["sample", "run.yaml"]) == 0 and "data.h5 is BLINDED" in capsys.readouterr().err
    assert main(["sample", "run.yaml"]) == 1 and "force" in capsys.readouterr().err
    assert main(["contours", "chain", "-p", "m_1", "-o", "a.png"]) == 0
    assert capsys.readouterr().out.startswith("BLINDED")
    assert main(["fisher", "run.yaml", "-o", "fisher", "--workers", "1"]) == 0
    assert "BLINDED" in (tmp_path / "fisher.errors.txt").read_text()


@pytest.mark.slow
def test_other_commands_do_not_give_it_away(blind, tmp_path):
    planned = forecast(blind.survey)
    assert not planned.blinded and np.array_equal(planned.values, planned.measurements["EE"].expected)
    sky = FlagletMaps.of(blind.survey).healpix(5, 0, 1000.0, 8)
    assert np.isnan(sky.real).all() and np.isfinite(sky.imag).all() and sky.imag.any()
    with pytest.raises(InputError, match="the blinded survey's own catalogue"):
        measure_mocks(blind.survey, blind.data, tmp_path, [blind.survey["catalogue"]["path"]])


def test_a_failure_of_camb_names_no_hidden_parameter(blind, small_data, monkeypatch):
    def fail(params, z_max):
        raise InputError(f"CAMB failed for {params}")

    monkeypatch.setattr(blinding, "camb_cosmology", fail)
    with pytest.raises(InputError, match="Narrow blind") as caught:
        Blinding.of(Survey(blind.survey))(small_data)
    assert "omch2" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("section", "message"),
    [
        (None, "blind.key_file is missing"),
        (True, "must be a mapping"),
        ({"key": "hidden"}, "blind.key is not a known key"),
        ({"key_file": "none.txt"}, "none.txt"),
        ({"key_file": __file__, "width": 0}, "blind.width"),
        ({"key_file": __file__, "also": {"sigma8": 0.1}}, "blind.also.sigma8 is not a known key"),
    ],
)
def test_a_bad_section_never_shows_the_data(small_catalogue, section, message):
    with pytest.raises(InputError, match=message):
        measure(small_catalogue | {"blind": section})
