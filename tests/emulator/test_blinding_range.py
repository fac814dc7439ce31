"""Training on blinded data, with the flaglet likelihood and a cheap stand-in for CAMB."""

import logging
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import toy
from cobaya.input import update_info
from cobaya.model import Model
from samples import EXAMPLE

from cobaya_flaglet import DataVector, emulate
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.inference.run_file import quiet_model

pytestmark = pytest.mark.slow
LIKELIHOOD = "cobaya_flaglet.FlagletLikelihood"


def run(path):
    return {
        "likelihood": {LIKELIHOOD: {"data_file": path, "method": "limber", "theory_k_max": 2}},
        "theory": {"toy.Lensing": {"python_path": str(Path(toy.__file__).parent)}},
        "params": {
            "omch2": {"prior": {"min": 0.05, "max": 0.25}, "ref": 0.12},
            "sigma8": {"prior": {"min": 0.4, "max": 1.3}, "ref": 0.8},
        },
        "sampler": {"cobaya_flaglet.FastSampler": None},
    }


def test_it_serves_the_open_data_without_another_call(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    data, model = DataVector.load(EXAMPLE), quiet_model(run(str(EXAMPLE)))
    records = {"blind": {"blinding": {"width": 0.1, "also": {}}}, "open": {"unblinded": True}}
    for name, truth in {"blind": [0.12, 0.8], "open": [0.12, 0.87]}.items():
        model.loglike(truth)
        shifted = data.with_values(model.likelihood[LIKELIHOOD].prediction)
        replace(shifted, record=shifted.record | records[name]).save(f"{name}_data.h5")
    assert quiet_model(run("open_data.h5")).loglike([0.12, 0.8])[0] < -50  # the two lie over 10 sigma apart

    ready = emulate(run("blind_data.h5"), "blind", workers=1)
    assert all("BLINDED" in Path(f"blind.{ending}").read_text() for ending in ("yaml", "covmat"))
    assert all("BLINDED" in str(np.load(path)["note"]) for path in Path("blind.points").iterdir())
    with h5py.File("blind.h5") as file:
        assert "BLINDED" in file.attrs["note"]

    ready["likelihood"][LIKELIHOOD]["data_file"] = "open_data.h5"
    full = update_info(ready)
    Model(full["params"], full["likelihood"], None, full["theory"])
    assert "accuracy here is unknown" not in caplog.text

    caplog.set_level(logging.INFO)
    before = toy.Code.calls
    opened = emulate(run("open_data.h5"), "open", workers=1)
    assert toy.Code.calls == before and "covers the open posterior" in caplog.text
    assert "BLINDED" not in Path("open.yaml").read_text() + Path("open.covmat").read_text()
    assert not TrainedEmulator.load("open.h5").record["blinded"]
    near = [0.121, 0.865]
    expected = quiet_model(run("open_data.h5")).loglike(near)[0]
    assert quiet_model(opened).loglike(near)[0] == pytest.approx(expected, abs=0.05)
