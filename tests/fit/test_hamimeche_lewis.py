from dataclasses import replace

import numpy as np
import pytest
from cobaya.model import get_model
from samples import EXAMPLE, ROOT, comparison, small_survey
from scipy import stats
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet import DataVector, InputError, forecast
from cobaya_flaglet.datafile.packed_covariance import with_terms
from cobaya_flaglet.fit.band_matrices import as_bands, noise_bands

MODE_COUNTS = (8, 20, 60)


def likelihood(data, **options):
    return comparison(data, distribution="hamimeche_lewis", **options)


def chi2(fit, prediction):
    return np.sum(fit.residuals(prediction) ** 2)


def power(data, values):
    return as_bands(data.model.statistic, values, "EE") + noise_bands(data)


def wishart_data(like, fiducial=1.0, seed=0, super_sample=0.0):
    """Data whose windows each average a few independent modes, with the signal of `like`.

    Their file expects `fiducial` times that signal, with a super-sample error of that share of the true one.
    """
    statistic, part, rng = like.model.statistic, like.measurements["EE"], np.random.default_rng(seed)
    (a, b), expected = statistic.pairs(), fiducial * part.expected
    drawn = [
        stats.wishart.rvs(n, x / n, random_state=rng)
        for n, x in zip(MODE_COUNTS, power(like, part.expected), strict=True)
    ]
    blocks = [
        (x[a][:, a] * x[b][:, b] + x[a][:, b] * x[b][:, a]) / n
        for n, x in zip(MODE_COUNTS, power(like, expected), strict=True)
    ]
    terms = {"gaussian": block_diag(*blocks)}
    if super_sample:
        terms["super_sample"] = super_sample**2 * fiducial**2.5 * np.outer(part.expected, part.expected)
    part = replace(part, values=statistic.flatten(drawn - noise_bands(like)), expected=expected)
    return replace(
        like,
        measurements={"EE": with_terms(part, terms)},
        record=like.record | {"covariance_terms": list(terms)},
    )


@pytest.mark.parametrize("fiducial", [0.2, 1.0, 5.0])
def test_it_is_wishart_s_likelihood_whatever_the_fiducial_model(small_data, fiducial):
    data = wishart_data(small_data, fiducial)
    fit, measured = likelihood(data), power(data, data.values)
    for prediction in (0.3 * small_data.predict(), small_data.predict(A_IA=3), 4 * small_data.predict()):
        expected = sum(
            stats.wishart.logpdf(x, n, model / n) - stats.wishart.logpdf(x, n, x / n)
            for n, x, model in zip(MODE_COUNTS, measured, power(data, prediction), strict=True)
        )
        assert fit.log_likelihood(chi2(fit, prediction)) == pytest.approx(expected)


def best_amplitude(fit, signal):
    return minimize_scalar(lambda x: chi2(fit, x * signal), bounds=(0.1, 5)).x


@pytest.mark.parametrize("seed", range(3))
def test_an_error_of_the_amplitude_widens_the_fit_and_does_not_move_it(small_data, seed):
    signal, data = small_data.predict(), wishart_data(small_data, seed=seed)
    best, errors = best_amplitude(likelihood(data), signal), []
    fits = [likelihood(wishart_data(small_data, fiducial, seed, super_sample=0.3)) for fiducial in (0.3, 3)]
    for fit in (likelihood(data, marginalise={"m": {"sigma": 0.15, "length": 1e3}}), *fits):
        found = best_amplitude(fit, signal)
        curvature = np.diff([chi2(fit, (found + step) * signal) for step in (-0.01, 0, 0.01)], 2)[0] / 2e-4
        errors.append(curvature**-0.5)
        assert errors[-1] > 0.3 * best * min(best, 1) ** 0.25
        assert abs(found - best) < 0.1 * errors[-1]
    assert errors[1] == pytest.approx(errors[2], rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"radial_modes": 2, "ell_min": 14},
        {"k_max": 0.2, "b_modes": True},
        {"marginalise": {"m": {"sigma": 0.1, "length": 0.3}}, "b_modes": True},
    ],
)
def test_near_the_fiducial_model_it_is_the_gaussian_likelihood(small_data, options):
    parts = {mode: replace(part, values=part.expected) for mode, part in small_data.measurements.items()}
    data = replace(small_data, measurements=parts)
    fit, gaussian = likelihood(data, **options), comparison(data, **options)
    assert chi2(fit, fit.values) < 1e-15
    for params in ({"A_IA": 1e-3}, {"m_1": 1e-4}, {"dz_1": -1e-4}):
        prediction = fit.predict(data.model.cosmology, params)
        assert fit.residuals(prediction).shape == gaussian.residuals(prediction).shape
        assert chi2(fit, prediction) == pytest.approx(chi2(gaussian, prediction), rel=2e-3)


def test_residuals_are_smooth_and_a_negative_power_is_rejected(small_data):
    fit, signal = likelihood(wishart_data(small_data, super_sample=0.3)), small_data.predict()
    x = np.linspace(-1, 1, 41)
    residuals = np.array([fit.residuals(np.exp(one) * signal) for one in x])
    series = np.polynomial.chebyshev.chebfit(x, residuals, 10)
    np.testing.assert_allclose(np.polynomial.chebyshev.chebval(x, series).T, residuals, atol=1e-5)
    assert chi2(fit, -100 * signal) == np.inf and not np.isfinite(chi2(fit, np.nan * signal))


def test_the_noise_that_is_put_back_is_what_the_variance_of_bb_shows():
    for name in ("flaglets-v1.h5", "flaglets-v2.h5", "bins-v2.h5"):
        data = DataVector.load(ROOT / "tests" / "files" / name)
        statistic, part = data.model.statistic, data.measurements["BB"]
        total = statistic.flatten(noise_bands(data), "BB") + part.expected
        first = slice(0, None, statistic.pairs("BB")[0].size)
        expected = 2 * total[first] ** 2 / data.model.mode_counts
        np.testing.assert_allclose(np.diag(part.covariance)[first], expected, rtol=0.2)
        fits = (likelihood(data, b_modes=True), comparison(data, b_modes=True))
        found, gaussian = (
            chi2(fit, fit.predict(data.model.cosmology, data.record["fiducial"])) for fit in fits
        )
        assert found == pytest.approx(gaussian, rel=0.2)


@pytest.mark.slow
def test_a_position_cut_has_the_noise_of_its_kept_pixels():
    data = forecast(
        small_survey(position_cut={}, galaxies={"sigma_e": 0.2}, flaglets={"ell_min": 20, "P": 1})
    )
    total = power(data, data.values).ravel()
    np.testing.assert_allclose(np.diag(data.covariance), 2 * total**2 / data.model.mode_counts, rtol=0.3)


def test_where_it_cannot_apply_it_says_why(small_data):
    model, statistic = small_data.model, small_data.model.statistic
    apart = replace(statistic, windows=replace(statistic.windows, dtheta=np.array([0.0, 0.0, 2.0])))
    few = replace(small_data, model=replace(model, mode_counts=np.array([2.5, 20, 60])))
    negative = small_data.with_values(-100 * small_data.values)
    for data, options, message in (
        (small_data, {"moped": ["A_IA"]}, "Compress with radial_modes"),
        (small_data, {"mocks": "folder"}, "from mocks"),
        (small_data.with_values(small_data.values, small_data.covariance), {}, "with_values"),
        (replace(small_data, model=replace(model, statistic=apart)), {}, "without flaglets.dtheta"),
        (few, {}, "2.5 modes .* Set ell_min to 13, or radial_modes to 2"),
        (negative, {}, "not a positive matrix"),
        (replace(negative, record=negative.record | {"blinding": {}}), {}, "until you unblind"),
    ):
        with pytest.raises(
            InputError, match=f"distribution cannot be hamimeche_lewis for data.h5: .*{message}"
        ):
            likelihood(data, **options)
    assert all(likelihood(few, **remedy) for remedy in ({"radial_modes": 2}, {"ell_min": 17}))
    with pytest.raises(InputError, match="Did you mean 'hamimeche_lewis'"):
        comparison(small_data, distribution="hamimeche-lewis")


@pytest.mark.slow
def test_cobaya_takes_the_option():
    name, data = "cobaya_flaglet.FlagletLikelihood", DataVector.load(EXAMPLE)
    options = {"data_file": str(EXAMPLE), "distribution": "hamimeche_lewis"}
    model = get_model({"likelihood": {name: options}, "theory": {"camb": None}, "params": FIDUCIAL})
    found = -2 * model.loglike({}, return_derived=False)
    assert found == pytest.approx(np.sum(model.likelihood[name].residuals ** 2))
    assert found == pytest.approx(chi2(likelihood(data), data.predict()), abs=0.01)
    assert abs(found - chi2(comparison(data), data.predict())) > 0.1
