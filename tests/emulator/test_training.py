import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import toy
import yaml

from cobaya_flaglet import InputError, emulate
from cobaya_flaglet.cli import main
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.inference.run_file import quiet_model

EXAMPLE = Path(__file__).parents[2] / "data" / "example.h5"


@pytest.fixture(scope="module")
def posterior():
    """2000 draws of (omch2, sigma8, gain), from a grid."""
    axes = np.linspace(0.03, 0.4, 150), np.linspace(0.3, 1.5, 200), np.linspace(0.96, 1.04, 9)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    omch2, sigma8, gain = grid.T[..., None]
    chi2 = toy.chi2(toy.power(toy.PROBED, omch2, sigma8), toy.omegam(omch2), gain)
    weights = np.exp(-(chi2 + ((gain[:, 0] - 1) / 0.01) ** 2) / 2)
    return np.random.default_rng(0).choice(grid, 2000, p=weights / weights.sum())


def chi2_errors(ready, run, points):
    models = quiet_model(ready), quiet_model(run)
    return np.array([2 * (models[0].loglike(point)[0] - models[1].loglike(point)[0]) for point in points])


def named(points):
    return [dict(zip(toy.TRUTH, point, strict=True)) for point in points]


def test_a_posterior_far_from_the_start_is_found_covered_and_reproduced(trained, ready, posterior):
    assert TrainedEmulator.load(trained / "run.emulated.h5").reach(posterior[:, :2]).max() <= 1
    assert np.abs(chi2_errors(ready, toy.run(), named(posterior[:100]))).max() < 0.05
    assert {path.name for path in trained.iterdir()} == {
        f"run.{ending}" for ending in ("yaml", "emulated.h5", "emulated.yaml", "emulated.covmat")
    }


def test_the_new_run_starts_in_the_posterior_with_its_covariance(ready, posterior):
    path = Path(ready["sampler"]["mcmc"]["covmat"])
    names = path.read_text().splitlines()[0].split()[1:]
    order = [names.index(name) for name in toy.TRUTH]
    ratios = np.linalg.eigvals(np.linalg.solve(np.cov(posterior.T), np.loadtxt(path)[np.ix_(order, order)]))
    assert 0.5 < ratios.min() < ratios.max() < 2
    start = [ready["params"][name]["ref"]["loc"] for name in toy.TRUTH]
    assert (np.abs(start - posterior.mean(axis=0)) < posterior.std(axis=0)).all()
    assert ready["sampler"]["mcmc"]["seed"] == 1


@pytest.mark.slow
def test_a_killed_training_resumes(tmp_path, monkeypatch, caplog, posterior):
    monkeypatch.setenv("TOY_KILLED_AT", str(toy.Code.calls + 9))
    with pytest.raises(KeyboardInterrupt):
        emulate(toy.run(), tmp_path / "toy", workers=1)
    assert [path.name for path in tmp_path.iterdir()] == ["toy.points"]
    next((tmp_path / "toy.points").iterdir()).write_bytes(b"PK cut short")

    caplog.set_level(logging.INFO)
    before = toy.Code.calls
    ready = emulate(toy.run(), tmp_path / "toy", workers=1)
    assert "Resuming, with 7 runs" in caplog.text
    assert toy.Code.calls - before == TrainedEmulator.load(tmp_path / "toy.h5").record["runs"] - 7
    assert np.abs(chi2_errors(ready, toy.run(), named(posterior[:20]))).max() < 0.05


def near(run):
    for name in ("omch2", "sigma8"):
        run["params"][name]["ref"] = toy.TRUTH[name]
    return run


@pytest.mark.slow
def test_a_noisy_code_fails_the_check_and_its_points_serve_no_other_setup(tmp_path, caplog):
    with pytest.raises(InputError, match="no emulator was written.*may move a mean"):
        emulate(near(toy.run(noise=0.05)), tmp_path / "toy", rounds=3, workers=1)
    assert [path.name for path in tmp_path.iterdir()] == ["toy.points"]

    caplog.set_level(logging.INFO)
    run = near(toy.run())
    run["params"]["twice"] = {"derived": lambda gain: 2 * gain}  # can go in no file or process
    ready = emulate(run, tmp_path / "toy", workers=2)
    assert "Resuming" not in caplog.text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["toy.covmat", "toy.h5"]
    assert quiet_model(ready).loglikes(toy.TRUTH, as_dict=True)[1]["twice"] == 2


@pytest.mark.slow
def test_a_code_that_fails_beside_the_posterior_gets_a_warning(tmp_path, caplog):
    emulate(near(toy.run(limit=0.26)), tmp_path / "toy", workers=1)
    assert float(caplog.text.split("failed near the posterior, as at omch2 = ")[1].split(",")[0]) > 0.26


@pytest.mark.slow
def test_a_code_that_fails_inside_the_posterior_is_reported(tmp_path):
    with pytest.raises(InputError, match="toy.Code fails at omch2 = 0.1"):
        emulate(near(toy.run(limit=0.155)), tmp_path / "toy", rounds=2, workers=1)


@pytest.mark.parametrize(
    ("block", "change", "message"),
    [
        ("params", {"omch2": 0.1, "sigma8": 0.8}, "nothing to emulate"),
        ("params", {"omch2": {"prior": {"min": 0.1, "max": 0.2}, "ref": 0.3}}, "excludes the starting point"),
        ("theory", toy.run(limit=0.01)["theory"], "fails at most points"),
        ("likelihood", {"toy.Like": {"also": {"sigma_R": {"z": [0], "R": [8]}}}}, "needs sigma_R"),
    ],
)
def test_runs_that_cannot_be_emulated(tmp_path, block, change, message):
    run = toy.run()
    run[block].update(change)
    with pytest.raises(InputError, match=message):
        emulate(run, tmp_path / "toy", workers=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run.yaml"], "run.emulated.h5 exists"),
        (["run.yaml", "-f", "-o", "run.h5"], "would overwrite the run file"),
        (["run.yaml", "-o", "."], "is a folder"),
        (["run.yaml", "-f", "--tolerance", "0"], "must be above 0"),
        (["run.emulated.yaml"], "uses an emulator already"),
    ],
)
def test_mistakes_on_the_command_line(trained, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(trained)
    assert main(["emulate", *arguments]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("how", ["processes", "mpi"])
def test_training_in_parallel(tmp_path, posterior, how):
    command = [
        sys.executable,
        "-m",
        "cobaya_flaglet",
        "emulate",
        str(tmp_path / "run.yaml"),
        "--workers",
        "2",
    ]
    if how == "mpi":
        pytest.importorskip("mpi4py")
        if not (launcher := shutil.which("mpiexec", path=Path(sys.executable).parent)):
            pytest.skip("mpiexec is not installed")
        command = [launcher, "-n", "2", *command]
    (tmp_path / "run.yaml").write_text(yaml.safe_dump(near(toy.run())))
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    assert done.returncode == 0 and done.stdout.count("Wrote") == 1, done.stderr
    ready = yaml.safe_load((tmp_path / "run.emulated.yaml").read_text())
    assert np.abs(chi2_errors(ready, toy.run(), named(posterior[:20]))).max() < 0.05


@pytest.mark.slow
def test_camb_and_the_flaglet_likelihood(tmp_path):
    """Cheap settings, and no parameter that needs new transfer functions."""
    likelihood = {"data_file": str(EXAMPLE), "method": "limber", "theory_k_max": 2}
    run = {
        "likelihood": {"cobaya_flaglet.FlagletLikelihood": likelihood},
        "theory": {"camb": {"extra_args": {"halofit_version": "takahashi"}}},
        "params": {
            "logA": {"prior": {"min": 2, "max": 4}, "ref": 2.9, "drop": True},
            "As": "lambda logA: 1e-10 * np.exp(logA)",
            "ns": {"prior": {"min": 0.9, "max": 1.05}},
            "H0": 67.5,
            "ombh2": 0.0224,
            "omch2": 0.12,
            "omk": 0.02,
            "A_IA": 0.5,
            **dict.fromkeys(("omegam", "sigma8", "age")),
        },
    }
    ready = emulate(run, tmp_path / "camb", workers=1)
    point = {"logA": 3.02, "ns": 0.97}
    assert TrainedEmulator.load(tmp_path / "camb.h5").reach(np.array([1e-10 * np.exp(3.02), 0.97])) <= 1
    model, real = quiet_model(ready), quiet_model(run)
    for where in (point, {"logA": 2.0, "ns": 0.9}):  # the second is CAMB's to compute
        (found, derived), (expected, exact) = (each.loglike(where) for each in (model, real))
        assert found == pytest.approx(expected, abs=0.03, rel=1e-4)
        derived, exact = (
            dict(zip(each.derived_params, values, strict=True))
            for each, values in ((model, derived), (real, exact))
        )
        exact["S8"] = exact["sigma8"] * (exact["omegam"] / 0.3) ** 0.5
        for name in ("omegam", "sigma8", "S8", "age"):
            assert derived[name] == pytest.approx(exact[name], rel=1e-5)

    # The same emulator serves TATT, whose one-loop spectra come from its linear one.
    tatt = {
        "likelihood": {"cobaya_flaglet.FlagletLikelihood": likelihood | {"prefix": "a_", "b_modes": True}}
    }
    tatt["params"] = run["params"] | {"a_A_IA": 0.5, "a_A2_IA": -1.0, "a_b_TA": 1.0}
    del tatt["params"]["A_IA"]
    found, expected = (quiet_model(each | tatt).loglike(point)[0] for each in (ready, run))
    assert found == pytest.approx(expected, abs=0.03) and abs(found - model.loglike(point)[0]) > 10

    ready["theory"]["cobaya_flaglet.Emulator"]["replaces"] = {"camb": None}
    with pytest.raises(InputError, match="halofit_version is not set here, and was takahashi"):
        quiet_model(ready)
