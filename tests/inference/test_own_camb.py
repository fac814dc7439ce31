"""A package that ends the process when it is imported stands in for the user's own."""

import json
import logging
import os
import subprocess
import sys
from types import SimpleNamespace

import camb  # noqa: F401 (these tests need the installed one loaded)
import pytest
import yaml
from cobaya.input import update_info
from cobaya.model import Model
from samples import EXAMPLE, small_survey

from cobaya_flaglet import InputError
from cobaya_flaglet.inference.own_camb import INSTALLED, build_of
from cobaya_flaglet.inference.run_file import load_run

RUN = {
    "likelihood": {"cobaya_flaglet.FlagletLikelihood": {"data_file": str(EXAMPLE), "theory_k_max": 2}},
    "theory": {"camb": None},
    "params": {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "As": 2.1e-9, "mnu": 0}
    | {"A_IA": {"prior": {"min": -1, "max": 1}, "ref": 0}},
    "sampler": {"evaluate": None},
}


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    (own := folder / "code/CAMB/camb").mkdir(parents=True)
    (own / "camblib.so").touch()
    (own / "__init__.py").write_text("raise SystemExit('the CAMB of the user')")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "way"),
    [
        ("sample run.yaml", "path"),
        ("emulate run.yaml --workers 1", "packages_path"),
        ("compare survey.yaml run.yaml -o out", "variable"),
    ],
)
def test_commands_load_the_camb_that_cobaya_would(command, way, packages, tmp_path):
    run = RUN | {
        "path": {"theory": {"camb": {"path": str(packages / "code/CAMB")}}},
        "packages_path": {"packages_path": str(packages)},
    }.get(way, {})
    (tmp_path / "run.yaml").write_text(yaml.safe_dump(run))
    (tmp_path / "survey.yaml").write_text(json.dumps(small_survey()))
    variables = {"COBAYA_PACKAGES_PATH": str(packages)} if way == "variable" else {}
    done = subprocess.run(
        [sys.executable, "-m", "cobaya_flaglet", *command.split()],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.stderr.strip().endswith("the CAMB of the user")


def modules_after(code):
    """The names of the modules that a fresh process has loaded, once it has run `code`."""
    program = f"import sys, cobaya_flaglet as c; {code}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", program], text=True).split())


@pytest.mark.slow
def test_no_import_of_ours_loads_camb():
    assert "camb" not in modules_after(
        "[getattr(c, name) for name in c.__all__];import cobaya_flaglet.plots.contours, cobaya_flaglet.export"
    )


@pytest.mark.slow
def test_a_chain_loads_no_library_of_maps_or_plots():
    """They would cost every process of a chain or a training two seconds."""
    loaded = modules_after("c.FlagletLikelihood, c.Emulator, c.FastSampler, c.emulate")
    assert "cobaya" in loaded and not loaded & {"healpy", "matplotlib", "pyccl"}


def test_a_process_that_has_another_camb_is_told(packages, caplog):
    emulated = {"cobaya_flaglet.Emulator": {"file": "a.h5", "replaces": {"camb": None}}}
    for theory in (RUN["theory"], emulated):
        with pytest.raises(InputError, match="asks for the CAMB in .*code/CAMB.*path: global"):
            load_run(RUN | {"packages_path": str(packages), "theory": theory})
    load_run(RUN | {"packages_path": str(packages), "theory": {"camb": {"path": "global"}}})
    load_run(RUN | {"packages_path": str(packages / "empty")})
    full = update_info(RUN)
    with caplog.at_level(logging.WARNING):
        Model(full["params"], full["likelihood"], None, full["theory"], packages_path=str(packages))
    assert "Python has already loaded" in caplog.text


def test_a_build_is_known_by_its_content_and_not_its_place(tmp_path):
    def build(name, library):
        (folder := tmp_path / name / "camb").mkdir(parents=True)
        (folder / "camblib.so").write_bytes(library)
        return build_of(SimpleNamespace(camb=SimpleNamespace(__file__=folder / "__init__.py")))

    assert build("here", b"one") == build("there", b"one") != build("changed", b"two") != INSTALLED
    assert build("site-packages", b"one") == INSTALLED
