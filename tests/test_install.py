"""The package as users get it: built into a wheel, or from a git URL, and used outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import version

import pytest
from samples import ROOT

import cobaya_flaglet


def run(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_example_runs_from_an_installed_copy(origin, tmp_path):
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (source,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists() and shutil.which("git"):
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site, work = tmp_path / "site", tmp_path / "work"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "-t",
        site,
        source,
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    where = run(
        sys.executable, "-c", "import cobaya_flaglet as c; print(c.__file__)", env=environment, cwd=tmp_path
    )
    assert where.startswith(str(site)) and not list(site.rglob("*.fits"))
    run(site / "bin" / "cobaya-flaglet", "example", work, env=environment, cwd=tmp_path)
    if origin == "git":  # which holds the same files, so its kernels need not be compiled as well
        assert "210 EE" in run(
            site / "bin" / "cobaya-flaglet", "info", "data/example.h5", env=environment, cwd=work
        )
        return
    output = run(
        sys.executable, "-m", "cobaya", "run", "yaml_examples/evaluate.yaml", env=environment, cwd=work
    )
    assert 150 < float(re.search(r"chi2_cobaya_flaglet.FlagletLikelihood = (\S+)", output)[1]) < 280


def test_the_version_is_that_of_the_installed_package():
    assert cobaya_flaglet.__version__ == version("cobaya-flaglet")
