import io
import runpy
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from cobaya import Theory, get_model, run
from cobaya.log import LoggedError
from cobaya.yaml import yaml_load_file

from cobaya_flaglet import DataVector
from cobaya_flaglet.inference.provider import CosmologySource

ROOT = Path(__file__).resolve().parents[2]
NAME = "cobaya_flaglet.FlagletLikelihood"
TRUTH = {"H0": 67.5, "omch2": 0.12, "sigma8": 0.81, "A_IA": 0.5}
Z = [0.013, 0.106, 0.38, 0.51, 0.777, 1.48, 2.33, 5.0]


def example(name):
    info = yaml_load_file(str(ROOT / "yaml_examples" / name))
    info["likelihood"][NAME]["data_file"] = str(ROOT / "data" / "example.h5")
    return info


def chi2(info):
    model = get_model(info)
    return -2 * model.loglikes({}, as_dict=True, return_derived=False)[NAME]


@pytest.fixture(scope="module")
def alone():
    return chi2(example("evaluate.yaml"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "requires",
    [
        pytest.param(
            {"Pk_grid": {"z": Z, "k_max": 1.0}}
            | {name: {"z": Z} for name in ("Hubble", "comoving_radial_distance", "fsigma8")},
            id="other redshifts",
        ),
        pytest.param({"Pk_grid": {"z": [0.0], "k_max": 30.0}}, id="larger k_max"),
    ],
)
def test_a_second_likelihood_leaves_chi_squared_alone(alone, requires):
    info = example("evaluate.yaml")
    info["likelihood"]["other"] = {"external": lambda _self: 0.0, "requires": requires}
    change = chi2(info) - alone
    print(f"chi2 = {alone:.3f} moves by {change:+.1e}")
    assert abs(change) < 0.01


@pytest.mark.slow
def test_the_joint_example_runs(alone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    info = example("joint.yaml")
    _, sampler = run(info | {"sampler": {"evaluate": {"override": TRUTH}}}, output=False)
    row = sampler.products()["sample"].data.iloc[0]
    assert row[f"chi2__{NAME}"] == pytest.approx(alone, abs=0.01)
    assert row["chi2"] - row[f"chi2__{NAME}"] == pytest.approx(((67.5 - 69.6) / 1.88) ** 2)
    assert row["S8"] == pytest.approx(0.81 * (row["omegam"] / 0.3) ** 0.5)


def test_the_get_model_example_runs(alone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(ROOT / "yaml_examples" / "get_model.py"))
    lines = printed.getvalue().splitlines()
    low, truth, high = (float(line.split()[-1]) for line in lines if line.startswith("sigma8"))
    assert truth == pytest.approx(alone, abs=0.01) and truth < min(low, high)


def test_classy_stands_in_for_camb():
    pytest.importorskip("classy")
    info = example("evaluate.yaml")
    settings = {
        "nonlinear_min_k_max": 30,
        "N_ncdm": 1,
        "N_ur": 2.0308,
    }
    info["theory"] = {"classy": {"extra_args": settings, "stop_at_error": True}}
    info["params"] = {"H0": 67.5, "omega_b": 0.0224, "omega_cdm": 0.12, "n_s": 0.965, "m_ncdm": 0.06}
    info["params"] |= {"sigma8": 0.81, "A_IA": 0.5}
    model = get_model(info)
    found = -2 * model.loglike({}, return_derived=False)
    data = DataVector.load(ROOT / "data" / "example.h5")
    residual, shift = (
        vector - data.measurements["EE"].expected
        for vector in (data.values, model.likelihood[NAME].prediction)
    )
    with_camb, distance = (vector @ np.linalg.solve(data.covariance, vector) for vector in (residual, shift))
    print(f"chi2 moves by {found - with_camb:+.3f}; the predictions are {distance**0.5:.3f} sigma apart")
    assert distance < 0.3**2


class NamedLikeClassy(Theory):
    """Has Omega_b both as a function of redshift and as a parameter, as classy does. Computes nothing."""

    def get_can_provide(self):
        return list(CosmologySource(1.0).requirements())

    def get_can_provide_params(self):
        return ["Omega_b", "Omega_cdm"]

    def get_allow_agnostic(self):
        return True


def test_densities_are_not_taken_for_parameters():
    info = example("evaluate.yaml") | {"theory": {"other": NamedLikeClassy}}
    model = get_model(info | {"params": {"omega_b": 0.0224}})
    assert not model.likelihood[NAME].input_params_extra
    with pytest.raises(LoggedError, match="Give omega_b"):
        get_model(info | {"params": {"Omega_b": 0.05}})
