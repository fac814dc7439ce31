import logging

import numpy as np
import pytest
import toy
from cobaya.input import update_info
from cobaya.model import Model

from cobaya_flaglet import InputError
from cobaya_flaglet.inference.run_file import quiet_model

NEAR, FAR = {"omch2": 0.16, "sigma8": 0.68, "gain": 1.0}, {"omch2": 0.39, "sigma8": 1.45, "gain": 1.0}


def options(run):
    return run["theory"]["cobaya_flaglet.Emulator"]


def talking_model(run):
    full = update_info(run)
    return Model(full["params"], full["likelihood"], None, full["theory"])


def test_it_stands_in_without_calling_the_code(ready):
    model, before = quiet_model(ready), toy.Code.calls
    _, derived = model.loglikes(NEAR, as_dict=True)
    assert toy.Code.calls == before
    assert derived["omegam"] == pytest.approx(toy.omegam(0.16), rel=1e-4)
    assert derived["S8"] == pytest.approx(0.68 * (toy.omegam(0.16) / 0.3) ** 0.5, rel=1e-4)
    k, _, pk = model.provider.get_Pk_grid()
    assert np.allclose(pk[1], toy.power(k, 0.16, 0.68) / 4, rtol=1e-3)


def test_outside_its_region_the_real_code_answers_and_it_says_so(ready, caplog):
    caplog.set_level(logging.INFO)
    model, before = talking_model(ready), toy.Code.calls
    for step in range(10):
        loglike = model.loglike(FAR | {"sigma8": 1.4 + 0.05 * step / 9})[0]
    assert toy.Code.calls == before + 10
    assert loglike == pytest.approx(quiet_model(toy.run()).loglike(FAR)[0], rel=1e-4)
    warnings = [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]
    assert len(warnings) == 1 and "10 of 10 points so far lay outside" in warnings[0]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"ns": 0.97}, "ns is 0.97 here, and was 0.96"),
        ({"ns": {"prior": {"min": 0.9, "max": 1}}}, "ns is varied here, and was 0.96"),
        ({"ns": "lambda gain: gain"}, "ns is varied here"),
        ({"mnu": 0.1}, "mnu is 0.1 here, and was not set"),
    ],
)
def test_other_fixed_parameters_are_refused(ready, params, message):
    ready["params"].update(params)
    with pytest.raises(InputError, match=message):
        quiet_model(ready)


def test_a_fixed_parameter_left_out_or_computed_differently_is_refused(ready):
    del ready["params"]["ns"]
    with pytest.raises(InputError, match="ns is not set here"):
        quiet_model(ready)
    ready["params"].update(tilt={"value": -0.03, "drop": True}, ns="lambda tilt: 1 + tilt")
    with pytest.raises(Exception, match="ns is 0.97 here"):
        quiet_model(ready).loglike(NEAR)


def test_other_settings_are_refused(ready):
    options(ready)["replaces"]["toy.Code"]["extra_args"] = {"bend": 2}
    with pytest.raises(InputError, match="bend is 2 here, and was not set"):
        quiet_model(ready)
    options(ready)["replaces"]["toy.Code"]["extra_args"] = {}
    options(ready)["extra_args"] = {"bend": 0}
    with pytest.raises(InputError, match="bend is 0 here"):
        quiet_model(ready)
    del options(ready)["replaces"]
    with pytest.raises(InputError, match="emulates toy.Code"):
        quiet_model(ready)


@pytest.mark.parametrize(
    "change", [{"k_max": 2.5}, {"also": {"Hubble": {"z": [1]}}}, {"also": {"Omega_b": {"z": [1]}}}]
)
def test_tables_that_it_does_not_hold_are_refused(ready, change):
    ready["likelihood"]["toy.Like"].update(change)
    with pytest.raises(InputError, match="does not hold"):
        quiet_model(ready)


def test_another_posterior_gets_a_warning(ready, caplog):
    talking_model(ready)
    assert "accuracy here is unknown" not in caplog.text
    ready["likelihood"]["toy.Like"]["error"] = 0.001
    talking_model(ready)
    assert "accuracy here is unknown" in caplog.text


def test_a_varied_parameter_may_be_fixed(ready):
    ready["params"]["omch2"] = 0.16
    found = quiet_model(ready).loglike({"sigma8": 0.68, "gain": 1.0})[0]
    assert found == pytest.approx(quiet_model(toy.run()).loglike(NEAR)[0], abs=0.01)


def test_it_does_not_stand_in_for_another_build_of_the_code(ready, monkeypatch):
    monkeypatch.setattr("cobaya_flaglet.emulator.theory.build_of", lambda code: "0123abcd")
    with pytest.raises(InputError, match="trained with the installed CAMB, and this run loads your own"):
        quiet_model(ready)


def test_it_can_reject_the_points_outside_its_region(ready):
    options(ready)["outside"] = "reject"
    model, before = quiet_model(ready), toy.Code.calls
    assert np.isfinite(model.loglike(NEAR)[0])
    assert model.loglike(FAR)[0] == -np.inf
    assert toy.Code.calls == before


def test_a_run_without_outside_has_the_options_of_older_chains_and_so_resumes_them(ready):
    assert "outside" not in options(update_info(ready))
    options(ready)["outside"] = "reject"
    assert options(update_info(ready))["outside"] == "reject"
