"""Forecasts of LSST Y10 through CAMB, against the likelihood itself, a chain and pyccl."""

import logging

import cobaya
import numpy as np
import pytest
import yaml

from cobaya_flaglet import InputError, compare_with_tomography, fisher_forecast, forecast
from cobaya_flaglet.cli import main
from cobaya_flaglet.fisher.gaussian_posterior import worst_change
from cobaya_flaglet.inference.run_file import quiet_model

NAME = "cobaya_flaglet.FlagletLikelihood"
COSMOLOGY = {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "ns": 0.965, "sigma8": 0.81}
SURVEY = {
    "preset": "lsst_y10",
    "flaglets": {"ell_min": 20, "ell_max": 700, "P": 6, "lam": 2},
    "covariance": "fsky",
    "covariance_terms": ["gaussian"],
    "redshifts": {"slices": [0, 0.9, 3.5]},
    "fiducial": {**COSMOLOGY, "A_IA": 1.0},
}
FREE = {
    "omch2": {"prior": {"min": 0.05, "max": 0.3}, "ref": 0.12},
    "sigma8": {"prior": {"min": 0.5, "max": 1.1}, "ref": 0.81},
    "A_IA": {"prior": {"min": -5, "max": 5}, "ref": 1},
    "eta_IA": {"prior": {"min": -5, "max": 5}, "ref": 0},
    "m_2": {"prior": {"dist": "norm", "loc": 0, "scale": 0.004}},
    "dz_1": {"prior": {"min": -0.1, "max": 0.1}, "ref": 0},
}


def run_of(path, names, **options):
    return {
        "likelihood": {NAME: {"data_file": str(path), "method": "limber", **options}},
        "theory": {"camb": None},
        "params": {**COSMOLOGY, "A_IA": 1.0, **{name: FREE[name] for name in names}},
    }


@pytest.fixture(scope="module")
def nuisances(tmp_path_factory):
    """A run of the fast parameters alone, with a cut and a second likelihood, and its forecast."""
    path = tmp_path_factory.mktemp("fisher") / "data.h5"
    forecast(SURVEY).save(path)
    run = run_of(path, ["A_IA", "m_2", "dz_1"], method="exact", ell_max=512)
    prior = {"names": ["m_2", "dz_1"], "covariance": [[1e-5, 4e-6], [4e-6, 4e-6]]}
    run["likelihood"]["cobaya_flaglet.CorrelatedPrior"] = prior
    return run, fisher_forecast(run)


def test_the_matrix_is_the_curvature_of_the_posterior(nuisances):
    run, result = nuisances
    model, centre = quiet_model(run), np.array([result.centre[name] for name in result.names])
    moves = np.diag([0.1 * result.errors[name] for name in result.names])
    hessian = [
        [sum(s * t * model.logpost(centre + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in moves]
        for b in moves
    ]
    np.testing.assert_allclose(moves @ result.matrix @ moves, -np.array(hessian) / 4, rtol=1e-3)
    assert result.chi2 < 1e-6 and not result.warnings


@pytest.mark.slow
def test_a_chain_takes_the_covmat_and_finds_the_same_errors(nuisances, tmp_path):
    run, result = nuisances
    result.save(tmp_path / "start")
    mcmc = {"covmat": str(tmp_path / "start.covmat"), "learn_proposal": False, "measure_speeds": False}
    mcmc |= {"max_samples": 1500, "Rminus1_stop": 0, "seed": 1, "blocking": [[1, result.names]]}
    quicker = {**run["likelihood"], NAME: {**run["likelihood"][NAME], "method": "limber"}}
    sampler = cobaya.run({**run, "likelihood": quicker, "sampler": {"mcmc": mcmc}, "debug": logging.ERROR})[1]
    np.testing.assert_allclose(sampler.proposer.get_covariance(), result.covariance(), rtol=1e-9)
    spread = np.sqrt(np.diag(sampler.samples(skip_samples=0.1).cov()))
    np.testing.assert_allclose(spread, [result.errors[name] for name in result.names], rtol=0.1)


def test_the_bias_recovers_what_was_put_in_the_data(tmp_path):
    data = forecast(SURVEY)
    data.with_values(data.predict(A_IA=1.02, dz_1=-0.001)).save(tmp_path / "shifted.h5")
    result = fisher_forecast(run_of(tmp_path / "shifted.h5", ["A_IA", "dz_1"], method="exact"))
    assert result.bias == pytest.approx({"A_IA": 0.02, "dz_1": -0.001}, rel=0.02)
    assert "bias/error" in str(result)


@pytest.mark.slow
def test_tomography_matches_pyccl_and_flaglets_beat_it(monkeypatch):
    pytest.importorskip("glass")
    from camb import get_transfer_functions
    from fisher.ccl_fisher import lsst_y10_errors

    binned = {"ell_min": 20, "ell_max": 700, "lam": 2, "bins": 3}
    statistic = forecast({**SURVEY, "flaglets": binned}).model.statistic
    names, calls = ["omch2", "sigma8", "A_IA", "eta_IA"], []
    with monkeypatch.context() as patch:
        patch.setattr("camb.get_transfer_functions", lambda *a: calls.append(1) or get_transfer_functions(*a))
        results = compare_with_tomography(SURVEY, run_of("absent.h5", names), [3], P=[3], lam=[3])
    # The refs and four values of omch2, for all the variants together. The fiducial model is remembered.
    assert list(results) == ["P=6", "P=3", "lam=3", "bins=3"] and len(calls) == 5

    bins = results["bins=3"]
    expected = lsst_y10_errors(names, statistic.basis.bin_edges, statistic.windows.weights)
    assert {name: bins.errors[name] for name in names} == pytest.approx(expected, rel=0.03)
    assert all(worst_change(one)[1] < 0.02 and not one.warnings for one in results.values())
    best = results["P=6"].figure_of_merit(*names)
    assert all(one.figure_of_merit(*names) < best for one in list(results.values())[1:])

    # Neither is in the run file.
    assert bins.centre["omegam"] == pytest.approx((0.12 + 0.0224 + 0.06 / 93.1) / 0.675**2, rel=1e-4)
    assert bins.errors["omegam"] == pytest.approx(bins.errors["omch2"] / 0.675**2)
    assert bins.errors["S8"] < bins.errors["sigma8"]


@pytest.mark.slow
def test_the_compare_command_applies_the_cuts_to_every_variant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "survey.yaml").write_text(yaml.safe_dump(SURVEY))
    (tmp_path / "run.yaml").write_text(yaml.safe_dump(run_of("absent.h5", ["A_IA"], angular_scales=[6, 7])))
    assert main(["compare", "survey.yaml", "run.yaml", "-o", "gain", "--bins", "2"]) == 0
    rows = [line.split() for line in (tmp_path / "gain.errors.txt").read_text().splitlines()]
    assert rows[0] == ["error", "of", "P=6", "bins=2"] and ["data", "points", "42", "6"] in rows
    assert (tmp_path / "gain.triangle.pdf").exists()


@pytest.mark.parametrize(
    ("flaglets", "run", "bins", "message"),
    [
        ({"ell_max": 100, "bins": 3}, run_of("x", ["A_IA"]), [5], "no flaglets to compare"),
        ({"ell_max": 100}, run_of("x", ["A_IA"], radial_scales=[1]), [5], "radial_scales"),
        ({"ell_max": 100}, run_of("x", ["A_IA"]), [0], "bins is 0"),
        ({"ell_max": 100}, {"likelihood": {"one": None}}, [5], "there are 0"),
    ],
)
def test_a_comparison_that_makes_no_sense_is_refused(flaglets, run, bins, message):
    with pytest.raises(InputError, match=message):
        compare_with_tomography({**SURVEY, "flaglets": flaglets}, run, bins)
