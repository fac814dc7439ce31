import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cobaya
import densities
import getdist
import numpy as np
import pytest
import yaml
from cobaya.log import LoggedError
from samples import EXAMPLE

from cobaya_flaglet import DataVector, InputError
from cobaya_flaglet.cli import main
from cobaya_flaglet.inference.blinding_mark import is_blinded_chain
from cobaya_flaglet.inference.run_file import quiet_model
from cobaya_flaglet.plots.chain_samples import load_chain
from cobaya_flaglet.sampler import schedule

pytestmark = pytest.mark.slow
FAST = "cobaya_flaglet.FastSampler"


def assert_right(chain, effective):
    """Within four standard errors."""
    for name, (mean, width) in densities.exact_moments().items():
        assert chain.mean(name) == pytest.approx(mean, abs=4 * width / effective**0.5), name
        assert chain.std(name) == pytest.approx(width, rel=4 / effective**0.5), name


def test_a_cut_banana_is_sampled_and_every_reader_takes_the_chain(capsys):
    products = cobaya.run(densities.run())[1].products()
    chain = load_chain("chain")
    assert_right(chain, 3000)
    assert 3000 <= products["effective_samples"] <= chain.norm**2 / np.sum(chain.weights**2)
    assert chain.numrows == len(products["sample"]) > 0.95 * products["draws"]  # no burn-in is dropped
    assert np.allclose(chain["chi2__second"], (chain["z"] - 1) ** 2, atol=1e-7)
    assert np.allclose(chain["minuslogprior__cut"], chain["x"])
    assert getdist.loadMCSamples("./chain", no_cache=True).mean("y") == pytest.approx(chain.mean("y"))
    assert {path.name for path in Path().iterdir()} == {
        f"chain.{ending}" for ending in ("1.txt", "covmat", "input.yaml", "updated.yaml")
    }
    assert main(["contours", "chain", "-p", "x", "y", "-o", "plot.png"]) == 0
    assert "warning" not in capsys.readouterr().err

    third = {"likelihood": {"third": "lambda z: -(z + 1) ** 2 / 2"}}
    cobaya.run({"output": "chain", "post": {"suffix": "more", "thin": 200, "add": third}})
    assert load_chain("chain.post.more").mean("z") == pytest.approx(0, abs=0.15)
    with pytest.raises(LoggedError, match="Delete the previous output"):
        cobaya.run(densities.run())
    before = densities.Banana._calls
    assert len(cobaya.run(densities.run(), resume=True)[1].samples()) == chain.numrows
    assert densities.Banana._calls == before


@pytest.mark.parametrize("done", [300, 2000], ids=["searching", "weighing"])
def test_a_killed_run_resumes_without_repeating_its_calls(monkeypatch, done):
    run = densities.run(effective_samples=1000)
    monkeypatch.setenv("BANANA_KILLED_AT", str(densities.Banana._calls + done))
    with pytest.raises(KeyboardInterrupt):
        cobaya.run(run)
    with pytest.raises(InputError, match="no samples"):
        load_chain("chain")
    with monkeypatch.context() as changed, pytest.raises(LoggedError, match="likelihood has changed"):
        changed.setenv("BANANA_CENTRE", "1.1")
        cobaya.run(run, resume=True)
    before = densities.Banana._calls
    total = cobaya.run(run, resume=True)[1].products()["likelihood_calls"]
    assert densities.Banana._calls - before < total - done / 2
    assert_right(load_chain("chain"), 1000)


def test_a_likelihood_that_no_polynomial_follows_gives_no_chain(monkeypatch):
    monkeypatch.setattr(schedule, "_MOST_ROUNDS", 8)
    run = densities.run()
    run["likelihood"]["second"] = "lambda z: 40 * np.sin(1e4 * z)"
    with pytest.raises(LoggedError, match="wrote no chain.*`mcmc`"):
        cobaya.run(run)
    assert not list(Path().glob("chain*.txt"))


def test_two_peaks_get_their_shares():
    run = densities.run(effective_samples=1500)
    run["likelihood"]["second"] = "lambda z: -((z**2 - 1) / 0.3) ** 2 / 2 + z / 2"
    z = np.linspace(-2, 2, 4000)
    weights = np.exp(-(((z**2 - 1) / 0.3) ** 2) / 2 + z / 2 - z**2 / 2)
    chain = cobaya.run(run, output=False)[1].samples(to_getdist=True)
    assert chain.mean(chain["z"] > 0) == pytest.approx(np.average(z > 0, weights=weights), abs=0.045)


@pytest.mark.parametrize("how", ["processes", "mpi"])
def test_in_parallel(how):
    """The script has no `if __name__ == "__main__":`."""
    Path("run.yaml").write_text(yaml.safe_dump(densities.run(workers=2, effective_samples=1000)))
    Path("script.py").write_text("import cobaya\nprint('Started')\ncobaya.run('run.yaml')\n")
    command, environment = [sys.executable, "script.py"], os.environ | {"OMP_NUM_THREADS": "1"}
    if how == "mpi":
        pytest.importorskip("mpi4py")
        if not (launcher := shutil.which("mpiexec", path=Path(sys.executable).parent)):
            pytest.skip("mpiexec is not installed")
        command = [launcher, "-n", "2", *command]
        environment.pop("COBAYA_NOMPI", None)
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("Started") == 1 + (how == "mpi") and done.stdout.count("Done:") == 1
    assert_right(load_chain("chain"), 1000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sampler": {FAST: {"effective_samples": 5}}}, "effective_samples"),
        ({"prior": {"cut": "lambda y: 0 if y > 0 else -np.inf"}}, "excludes the starting point"),
        ({"likelihood": {"none": "lambda x, y, z: -np.inf"}}, "likelihood is zero"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(LoggedError, match=message):
        cobaya.run(densities.run() | change)


def test_blinded_flaglet_data_match_a_grid_and_mark_every_file(monkeypatch):
    data = DataVector.load(EXAMPLE)
    replace(data, record=data.record | {"blinding": {}}).save("data.h5")
    options = {"data_file": "data.h5", "theory_k_max": 2, "method": "limber", "ell_max": 100}
    run = {
        "likelihood": {"cobaya_flaglet.FlagletLikelihood": options},
        "theory": {"camb": {"extra_args": {"halofit_version": "takahashi"}}},
        "params": {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "As": 2.1e-9, "mnu": 0}
        | {"A_IA": {"prior": {"min": -5, "max": 5}}},
        "sampler": {FAST: {"effective_samples": 400, "seed": 1, "workers": 1}},
        "output": "chain",
    }
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(schedule, "decorrelate", lambda *_: 1 / 0)
        cobaya.run(run)
    assert "BLINDED" in str(np.load("chain.work.npz")["note"])
    Path("data.h5").rename("blinded.h5")
    data.save("data.h5")
    with pytest.raises(LoggedError, match="run on blinded data, and its data_file is now open"):
        cobaya.run(run, resume=True)
    Path("blinded.h5").replace("data.h5")
    cobaya.run(run, resume=True)
    assert all("BLINDED" in path.read_text() for path in Path().glob("chain.*"))
    chain = load_chain("chain")
    assert is_blinded_chain(chain.paramNames.info_dict)
    assert len(cobaya.load_samples("chain")[0]) == chain.numrows

    model, grid = quiet_model(run), np.linspace(-5, 5, 201)
    weights = np.exp([model.loglike([x])[0] - model.loglike([chain.mean("A_IA")])[0] for x in grid])
    mean = np.average(grid, weights=weights)
    width = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    assert chain.mean("A_IA") == pytest.approx(mean, abs=0.2 * width)
    assert chain.std("A_IA") == pytest.approx(width, rel=0.15)
