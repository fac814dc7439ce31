"""Forecasts of likelihoods whose Fisher matrix is known."""

import math

import numpy as np
import pytest

from cobaya_flaglet import InputError, fisher_forecast
from cobaya_flaglet.fisher.inversion import Directions


def flat(ref, low=-50, high=50):
    return {"prior": {"min": low, "max": high}, "ref": ref}


def forecast_of(loglike, steps=None, **params):
    return fisher_forecast({"likelihood": {"toy": loglike}, "params": params}, steps=steps)


@pytest.mark.parametrize("seed", range(4))
def test_a_correlated_prior_gives_its_covariance(seed):
    """At any scale, away from its mean, and with a ref on each kind of edge."""
    rng = np.random.default_rng(seed)
    scales = 10.0 ** rng.uniform(-9, 3, 4)
    root = scales[:, None] * rng.normal(size=(4, 7))
    refs = np.array([3, 0, -99, 99]) * scales
    prior = {"names": list("abcd"), "covariance": (root @ root.T).tolist(), "mean": (refs + scales).tolist()}
    params = {
        name: flat(ref, -99 * unit, 99 * unit) for name, ref, unit in zip("abcd", refs, scales, strict=True)
    }
    params["d"]["ref"] -= 1e-9 * scales[3]
    result = fisher_forecast({"likelihood": {"cobaya_flaglet.CorrelatedPrior": prior}, "params": params})
    np.testing.assert_allclose(result.covariance(), root @ root.T, rtol=1e-6)
    assert not result.warnings


def test_gaussian_priors_and_derived_parameters(toy_run):
    result = fisher_forecast(toy_run)
    assert result.centre == {"a": 1, "b": 2, "total": 3}
    assert result.errors == pytest.approx({"a": math.hypot(0.1, 0.2), "b": 0.2, "total": 0.1})
    np.testing.assert_allclose(result.matrix, [[100, 100], [100, 125]])
    assert result.figure_of_merit("a", "b") == pytest.approx(50)
    assert result.fixing("b").errors == pytest.approx({"a": 0.1, "total": 0.1})


def test_an_external_prior_counts_and_a_log_uniform_one_does_not():
    params = {"a": {"prior": {"dist": "loguniform", "a": 0.1, "b": 10}, "ref": [1.0, 0.3]}, "b": flat(0)}
    run = {"likelihood": {"toy": "lambda a: -2 * (a - 1)**2"}, "params": params}
    result = fisher_forecast({**run, "prior": {"tie": "lambda a, b: -8 * (a - 1 - b)**2"}})
    assert result.errors == pytest.approx({"a": 0.5, "b": math.hypot(0.5, 0.25)})


def test_s8_follows_from_the_names_that_the_file_has():
    result = forecast_of(
        "lambda Omega_m, sigma8: -(Omega_m - 0.27)**2 / 2e-4 - (sigma8 - 0.8)**2 / 8e-4",
        Omega_m=flat(0.27, 0, 1),
        sigma8=flat(0.8, 0, 2),
    )
    S8 = 0.8 * math.sqrt(0.9)
    assert result.centre["S8"] == pytest.approx(S8)
    assert result.errors["S8"] == pytest.approx(S8 * math.hypot(0.02 / 0.8, 0.01 / 0.54), rel=1e-6)


def test_an_unconstrained_direction_is_named_and_spares_the_rest(tmp_path):
    result = forecast_of(
        "lambda a, b, c, idle: -50 * (a + 2 * b - 3)**2 - 2 * (a + 2 * b + c - 3)**2",
        a=flat(1),
        b=flat(1),
        c=flat(0),
        idle=flat(7),
        seen={"derived": "lambda a, b: a + 2 * b"},
        unseen={"derived": "lambda a, b: a - b"},
    )
    lost = dict.fromkeys(("a", "b", "idle", "unseen"), math.inf)
    assert result.errors == pytest.approx({**lost, "c": math.hypot(0.1, 0.5), "seen": 0.1})
    pair, single = sorted(result.unconstrained, key=len, reverse=True)
    assert single == {"idle": 1} and pair["a"] / pair["b"] == pytest.approx(-2)
    assert len(result.warnings) == 2 and "the direction (a, b)" in " ".join(result.warnings)
    assert result.figure_of_merit("a", "c") == 0

    result.save(tmp_path / "free")
    proposal = np.loadtxt(tmp_path / "free.covmat")
    assert np.linalg.eigvalsh(proposal).min() > 0 and proposal[3, 3] == pytest.approx(100**2)
    assert proposal[2, 2] == pytest.approx(0.26, rel=1e-3)


def test_nothing_constrained_is_still_reported(tmp_path):
    result = forecast_of("lambda a: 0.0", a=flat(1))
    result.save(tmp_path / "none")
    assert "Nothing constrains a" in (tmp_path / "none.errors.txt").read_text()


def test_an_error_wider_than_the_prior_is_named():
    result = forecast_of("lambda a, b: -a**2 / 200 - b**2 / 2", a=flat(0, -1, 1), b=flat(0))
    assert result.errors == pytest.approx({"a": 10, "b": 1})
    assert len(result.warnings) == 1 and "leave a unconstrained within the priors" in result.warnings[0]


def test_noise_in_the_derivatives_is_not_taken_for_a_constraint():
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(3, 200))
    slopes[2] = slopes[0]
    noisy, disagreement = slopes + 1e-4 * rng.normal(size=(3, 200)), 2e-4 * rng.normal(size=(3, 200))
    directions = Directions.of(noisy @ noisy.T, disagreement @ disagreement.T)
    assert directions.moved(np.eye(3)).tolist() == [[True], [False], [True]]


def test_a_step_too_long_is_found_and_can_be_mended():
    loglike, params = "lambda a, b: np.cos(a - 100) - b**2 / 2", {"a": flat(100, 0, 200), "b": flat(0)}
    result = forecast_of(loglike, **params)
    assert abs(result.step_changes["a"]) > 0.02 and "--step a=SIZE" in result.warnings[0]
    mended = forecast_of(loglike, {"a": 0.2}, **params)
    assert mended.errors["a"] == pytest.approx(1, rel=1e-5) and not mended.warnings


def test_a_saddle_is_not_inverted():
    result = forecast_of("lambda a, b: a**2 - b**2 / 2", a=flat(0), b=flat(0))
    assert result.errors == pytest.approx({"a": math.inf, "b": 1})
    assert "curve the wrong way" in result.warnings[-1]


def test_a_run_of_local_functions_stays_in_one_process(toy_run):
    toy_run["likelihood"]["more"] = lambda a: -50 * (a - 1) ** 2
    assert fisher_forecast(toy_run, workers=2).matrix[0, 0] == pytest.approx(200)


@pytest.mark.parametrize(
    ("a", "steps", "message"),
    [
        ({"prior": {"min": 0, "max": 2}}, None, "params.a has no ref"),
        (flat(3, 0, 2), None, "outside its prior"),
        (flat(4.99), None, "a is too large. That is at a = 5.0898, b = 2"),
        (flat(1), {"aa": 0.1}, "Did you mean 'a'"),
        (flat(1), {"a": 0}, "above 0"),
        (flat(1, 0, 2), {"a": 1}, "at most 0.5"),
    ],
)
def test_bad_parameters_are_refused(toy_run, a, steps, message):
    toy_run["params"]["a"] = a
    with pytest.raises(InputError, match=message):
        fisher_forecast(toy_run, steps=steps)


def test_bad_questions_are_refused(toy_run):
    result = fisher_forecast(toy_run)
    for ask, message in [
        (result.figure_of_merit, "does not vary"),
        (lambda: result.covariance("totl"), "Did you mean 'total'"),
        (lambda: result.fixing("total"), "not a sampled parameter"),
        (lambda: result.fixing("a", "b"), "Leave one free"),
        (lambda: forecast_of("lambda a: -a", a=1), "no parameter is sampled"),
        (lambda: forecast_of("lambda a: 0 if a < 1.01 else -np.inf", a=flat(1)), "toy rejects the point"),
    ]:
        with pytest.raises(InputError, match=message):
            ask()
