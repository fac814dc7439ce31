import logging
import shutil
from dataclasses import replace

import cobaya
import pytest
from cobaya.log import LoggedError
from cobaya.yaml import yaml_load_file
from samples import EXAMPLE

from cobaya_flaglet import DataVector, FlagletLikelihood
from cobaya_flaglet.inference.blinding_mark import is_blinded_chain
from cobaya_flaglet.plots.chain_samples import load_chain

pytestmark = pytest.mark.slow
NAME = "cobaya_flaglet.FlagletLikelihood"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.root, "handlers", [])  # Cobaya installs its own
    data = DataVector.load(EXAMPLE)
    data.save("open.h5")
    replace(data, record=data.record | {"blinding": {}}).save("blinded.h5")


def likelihood(path, **options):
    return {"data_file": path, "theory_k_max": 2, "method": "limber", "ell_max": 100, **options}


def run(path, samples=25, **options):
    return {
        "likelihood": {NAME: likelihood(path, **options)},
        "theory": {"camb": {"extra_args": {"halofit_version": "takahashi"}}},
        "params": {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "As": 2.1e-9, "mnu": 0}
        | {"m_1": {"prior": {"min": -0.9, "max": 0.9}, "ref": 0, "proposal": 0.05}},
        "sampler": {"mcmc": {"max_samples": samples, "measure_speeds": False, "seed": 1}},
        "output": "chain",
    }


def marked(prefix):
    return is_blinded_chain(load_chain(prefix, 0).paramNames.info_dict)


@pytest.mark.parametrize(("first", "second"), [("blinded", "open"), ("open", "blinded")])
def test_the_mark_follows_the_data_that_were_fitted(first, second):
    shutil.copy(f"{first}.h5", "data.h5")
    cobaya.run(run("data.h5"))
    cobaya.run(run("data.h5", 30), resume=True)
    assert marked("chain") == (first == "blinded")

    copied = yaml_load_file("chain.updated.yaml") | {"output": "copy"}
    shutil.copy(f"{second}.h5", "data.h5")
    with pytest.raises(LoggedError, match=f"run on {first} data, and its data_file is now {second}"):
        cobaya.run(run("data.h5", 35), resume=True)
    assert marked("chain") == (first == "blinded")
    cobaya.run(copied)
    assert marked("copy") == (second == "blinded")

    def post(suffix, **blocks):
        cobaya.run({"output": "chain", "post": {"suffix": suffix, **blocks}})
        return marked(f"chain.post.{suffix}")

    assert post("kept", add={"prior": {"flat": "lambda m_1: 0"}}) == (first == "blinded")
    again = {"likelihood": {NAME: likelihood("data.h5", version=copied["likelihood"][NAME]["version"])}}
    assert post("again", remove={"likelihood": NAME}, add=again) == (second == "blinded")


def test_a_class_given_as_external_is_not_resumed_on_other_data():
    shutil.copy("blinded.h5", "data.h5")
    cobaya.run(run("data.h5", external=FlagletLikelihood))
    cobaya.run(run("data.h5", 30, external=FlagletLikelihood), resume=True)
    shutil.copy("open.h5", "data.h5")
    with pytest.raises(LoggedError, match="Resuming not possible"):
        cobaya.run(run("data.h5", 35, external=FlagletLikelihood), resume=True)
