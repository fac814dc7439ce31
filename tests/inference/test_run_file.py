import logging
import sys
from pathlib import Path

import pytest
from cobaya.yaml import yaml_load_file

from cobaya_flaglet import InputError
from cobaya_flaglet.inference.run_file import load_run, quiet_model

EXAMPLE = Path(__file__).resolve().parents[2] / "data" / "example.h5"
RUN = f"""
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: {EXAMPLE}
    method: limber
theory:
  camb:
params:
  H0: 67.5
  ombh2: 0.0224
  omch2: 0.12
  As: {{prior: {{min: 1e-9, max: 4e-9}}, ref: 2e-9}}
  omegam:
"""


def write(folder, text=RUN):
    (folder / "run.yaml").write_text(text)
    return folder / "run.yaml"


def test_a_number_needs_no_dot(tmp_path):
    assert load_run(write(tmp_path))["params"]["As"]["ref"] == 2e-9


def test_a_mapping_is_copied():
    run = {"likelihood": {"one": None}, "params": {"a": {"prior": [0, 1]}}}
    load_run(run)["params"]["a"]["ref"] = 0.5
    assert run["params"] == {"a": {"prior": [0, 1]}}


def test_includes_and_variables_are_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("FOLDER", "/somewhere")
    (tmp_path / "shared.yaml").write_text("a: 2e-9\n")
    run = write(tmp_path, "likelihood:\n  one:\noutput: ${FOLDER}/chain\nparams: !defaults [shared]\n")
    assert load_run(run) == {"likelihood": {"one": None}, "output": "/somewhere/chain", "params": {"a": 2e-9}}


def test_includes_mean_what_they_do_to_cobaya(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "a.yaml").write_text("x: {prior: [0, 1], ref: 0.5}\ny: !defaults inner\n")
    (tmp_path / "parts" / "inner.yml").write_text("value: 3\nderived: no\n")
    (tmp_path / "b.yaml").write_text("x: {ref: 0.25}\n")
    run = write(tmp_path, "likelihood: {one: }\noutput: ${YAML_ROOT}_1\nparams: !defaults [parts/a, b.yaml]")
    assert load_run(run) == yaml_load_file(str(run))
    assert load_run(run)["params"]["x"] == {"prior": [0, 1], "ref": 0.25}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("params: !defaults [run]", "include each other"),
        ("params: !defaults [absent]", "line 1: !defaults names absent"),
        ("output: ${HOME}\nparams: " + "[" * 500, "nested too deeply"),
        ("output: ${HOME}\nparams: !!python/object/apply:os.getcwd []", "line 2"),
        ("flaglets: {ell_max: 100}", "run.yaml is a survey file. Give a Cobaya run file"),
    ],
    ids=range(5),
)
def test_a_file_that_is_no_run(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_run(write(tmp_path, text))


def test_a_number_that_cobaya_run_would_misread_gets_a_warning(tmp_path, caplog):
    assert load_run(write(tmp_path, RUN.replace("67.5", "070")))["params"]["H0"] == 70
    assert "line 9: 070 is read as 70 here, but cobaya-run would take it for 56" in caplog.text


def test_the_model_is_built_in_silence(tmp_path, capfd):
    before = sys.excepthook, list(logging.root.handlers), logging.root.level, logging.root.manager.disable
    model = quiet_model(load_run(write(tmp_path)))
    assert list(model.parameterization.sampled_params()) == ["As"]
    assert capfd.readouterr() == ("", "")
    assert (sys.excepthook, logging.root.handlers, logging.root.level, logging.root.manager.disable) == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("params:", "parameters:", "Did you mean 'params'"),
        ("likelihood:", "post:", "likelihood is missing"),
        ("ref:", "reff:", "params.As.reff is not a known key. Did you mean 'ref'"),
        ("omegam:", "omegam: {latex: {Omega}}", "params.omegam.latex is .* Put it in quotes"),
        ("H0: 67.5", "H0: 67,5", "params.H0 is '67,5', but must be a number"),
        ("H0: 67.5", "H0: [67.5", "line"),
        ("H0: 67.5", "H0: 67.5\n  H0: 70", "'H0' appears twice"),
        ("method:", "methd:", "did you mean 'method'"),
        ("limber", "limbr", "Did you mean 'limber'"),
        ("example.h5", "absent.h5", "absent.h5, which is not a file"),
        ("FlagletLikelihood", "FlagletLikelyhood", "FlagletLikelyhood"),
        ("omch2", "omch3", "For 'omch3', did you mean 'omch2'"),
        ("omegam:", "omega_m:", "did you mean 'omegam'"),
        ("omegam:", "dz_9: 0.0", "whether the data file has dz_9"),
        ("omegam:", "x: {derived: 'lambda omegam: 2 *'}", "function"),
        ("min: 1e-9", "minimum: 1e-9", "prior for parameter 'As'"),
        ("  camb:", "  camb: 3", "theory.camb is 3"),
        ("theory:\n  camb:\n", "", "run.yaml"),
    ],
)
def test_a_mistake_gives_one_message(tmp_path, capfd, old, new, message):
    run = write(tmp_path, RUN.replace(old, new))
    with pytest.raises(InputError, match=message) as caught:
        quiet_model(load_run(run), str(run))
    assert str(caught.value).startswith(str(run))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["defaults", "x-anchors", "priors", "_params"])
def test_a_block_of_anchors_is_passed_over_as_cobaya_does(tmp_path, name, caplog):
    anchors = f"{name}:\n  wide: &wide {{prior: {{min: -3, max: 3}}}}\nhubble: &h 67.5\n"
    path = write(tmp_path, anchors + RUN.replace("67.5", "*h") + "  A_IA: *wide\n")
    info, theirs = load_run(path), yaml_load_file(str(path))
    assert info == {key: theirs[key] for key in ("likelihood", "theory", "params")} and not caplog.text


def test_any_other_key_that_is_no_misspelling_gets_a_warning(tmp_path, caplog):
    assert "what_for" not in load_run(write(tmp_path, RUN + "what_for: a first look\n"))
    assert "no use for the key what_for" in caplog.text
