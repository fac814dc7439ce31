from dataclasses import replace

import numpy as np
import pytest
from samples import chi2, comparison, small_survey
from scipy import stats
from scipy.linalg import block_diag

from cobaya_flaglet import InputError, forecast
from cobaya_flaglet.datafile.storage import write_mock

TATT = {"A_IA": 0.7, "A2_IA": -1.4, "b_TA": 1.0}


def mock_table(data, count, path):
    rng = np.random.default_rng(0)
    mocks = data.values + rng.normal(size=(count, data.values.size)) @ np.linalg.cholesky(data.covariance).T
    np.save(path, mocks)
    return mocks


def log_likelihood(fit, prediction):
    return fit.log_likelihood(np.sum(fit.residuals(prediction) ** 2))


def test_the_plain_likelihood_is_minus_half_chi_squared(small_data):
    prediction = small_data.predict()
    difference = small_data.values - prediction
    expected = -0.5 * difference @ np.linalg.solve(small_data.covariance, difference)
    assert log_likelihood(comparison(small_data), prediction) == pytest.approx(expected)


def test_mock_likelihoods_are_student_s_and_hartlap_s(small_data, tmp_path):
    count, size, values = 60, small_data.values.size, small_data.values
    covariance = np.cov(mock_table(small_data, count, tmp_path / "mocks.npy").T)
    scale = np.sqrt(np.diag(covariance))
    correlation, offset = covariance / np.outer(scale, scale), (small_data.predict() - values) / scale
    references = {
        "sellentin_heavens": stats.multivariate_t(
            shape=correlation * (count - 1) / (count - size), df=count - size
        ),
        "hartlap": stats.multivariate_normal(cov=correlation * (count - 1) / (count - size - 2)),
    }
    for name, reference in references.items():
        fit = comparison(small_data, mocks=str(tmp_path / "mocks.npy"), mock_likelihood=name)
        expected = reference.logpdf(offset) - reference.logpdf(0 * offset)
        assert log_likelihood(fit, small_data.predict()) == pytest.approx(expected)


def test_too_few_mocks_is_an_error_that_compression_cures(small_data, tmp_path):
    fingerprint = small_data.model.statistic.fingerprint
    for index, values in enumerate(mock_table(small_data, 10, tmp_path / "mocks.npy")):
        write_mock(tmp_path / f"mock_{index}.h5", {"EE": values}, fingerprint, "")
    with pytest.raises(InputError, match="10 mocks, but 18 data points need at least 21"):
        comparison(small_data, mocks=str(tmp_path))
    assert comparison(small_data, mocks=str(tmp_path), radial_modes=1).whiten.shape == (3, 18)
    write_mock(tmp_path / "stranger.h5", {"EE": values}, "another", "")
    with pytest.raises(InputError, match="stranger.h5 was measured with another basis"):
        comparison(small_data, mocks=str(tmp_path), radial_modes=1)


@pytest.mark.parametrize(
    ("table", "message"), [(np.eye(30), "Each must hold 18"), (np.ones((30, 18)), "identical")]
)
def test_unfit_mock_tables_are_refused(small_data, tmp_path, table, message):
    np.savetxt(tmp_path / "mocks.txt", table)
    with pytest.raises(InputError, match=message):
        comparison(small_data, mocks=str(tmp_path / "mocks.txt"))


def test_moped_keeps_the_information_on_its_parameters(small_data):
    fit = comparison(small_data, moped=["sigma8", "A_IA", "dz_1"])
    np.testing.assert_allclose(fit.whiten @ small_data.covariance @ fit.whiten.T, np.eye(3), atol=1e-8)
    for name in ("A_IA", "dz_1"):
        slope = small_data.predict(**{name: 0.001}) - small_data.predict(**{name: -0.001})
        assert np.sum((fit.whiten @ slope) ** 2) == pytest.approx(chi2(small_data, slope), rel=1e-4)
    for names, message in ((["sigma_8"], "Did you mean 'sigma8'"), (["eta_IA"], "does not depend")):
        with pytest.raises(InputError, match=message):
            comparison(small_data, moped=names)


def test_mocks_of_another_survey_get_a_warning(small_data, tmp_path, caplog):
    mocks = mock_table(small_data, 60, tmp_path / "mocks.npy")
    comparison(small_data, mocks=str(tmp_path / "mocks.npy"))
    assert not caplog.text
    np.save(tmp_path / "mocks.npy", 3 * mocks)
    comparison(small_data, mocks=str(tmp_path / "mocks.npy"))
    assert "times its errors" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("observables", [["shear", "convergence"], ["flexion_g", "flexion_f"]])
def test_k_max_cuts_several_observables(observables):
    noise = {"sigma_kappa": 0.01, "sigma_f": 0.3, "sigma_g": 0.3}
    data = forecast(small_survey(observables=observables, galaxies=noise, fiducial={"A2_IA": 0.0}))
    kept = [len(comparison(data, k_max=k_max).whiten) for k_max in (0.1, 0.5, 1000)]
    assert 0 < kept[0] < kept[1] <= kept[2] == data.values.size
    # The convergence has no B mode.
    with_b = [len(comparison(data, k_max=k_max, b_modes=True).whiten) for k_max in (0.1, 1000)]
    assert with_b[0] > kept[0] and with_b[1] == both(data, "values").size


def both(data, field):
    return np.concatenate([getattr(data.measurements[mode], field) for mode in ("EE", "BB")])


def predict_both(data, **params):
    return np.concatenate([data.predict(mode=mode, **params) for mode in ("EE", "BB")])


def test_b_modes_add_their_own_chi_squared_under_the_same_cuts(small_data):
    cosmo, bb = small_data.model.cosmology, small_data.measurements["BB"]
    for cuts, kept in (({}, slice(None)), ({"ell_min": 14}, bb.elements["i"] > bb.elements["i"].min())):
        fit, alone = (comparison(small_data, b_modes=flag, **cuts) for flag in (True, False))
        difference = (bb.values - small_data.predict(mode="BB", **TATT))[kept]
        expected = difference @ np.linalg.solve(bb.covariance[kept][:, kept], difference)
        found = log_likelihood(fit, fit.predict(cosmo, TATT)) - log_likelihood(
            alone, alone.predict(cosmo, TATT)
        )
        assert -2 * found == pytest.approx(expected)
    with pytest.raises(InputError, match="holds no BB"):
        comparison(small_data.with_values(small_data.values), b_modes=True)


@pytest.mark.slow
def test_b_modes_calibration_cuts_moped_and_mocks_work_together(small_data, tmp_path, caplog):
    data = replace(small_data, record=small_data.record | {"fiducial": small_data.record["fiducial"] | TATT})
    gaussian = block_diag(*(data.measurements[mode].covariance for mode in ("EE", "BB")))
    # One shear bias for all galaxies scales both modes alike.
    slope = 2 * 0.05 * predict_both(data, **TATT)
    total = gaussian + np.outer(slope, slope)
    options = {
        "b_modes": True,
        "covariance_terms": ["gaussian"],
        "marginalise": {"m": {"sigma": 0.05, "length": 1e3}},
    }
    moped = {"moped": ["kids_A2_IA", "kids_A_IA", "m_1"], "prefix": "kids_"}
    for more, size in (({}, 36), ({"radial_modes": 2}, 18), ({"ell_min": 14, **moped}, 3)):
        whiten = comparison(data, **options, **more).whiten
        np.testing.assert_allclose(whiten @ total @ whiten.T, np.eye(size), atol=2e-3)

    mocks = (
        both(data, "expected")
        + np.random.default_rng(0).normal(size=(80, 36)) @ np.linalg.cholesky(gaussian).T
    )
    for index, values in enumerate(mocks):
        parts = dict(zip(("EE", "BB"), np.split(values, 2), strict=True))
        write_mock(tmp_path / f"mock_{index}.h5", parts, data.model.statistic.fingerprint, "")
    caplog.clear()
    fit = comparison(data, **options, **moped, mocks=str(tmp_path), mock_likelihood="hartlap")
    estimate = np.cov(mocks.T) * 79 / (80 - 3 - 2) + np.outer(slope, slope)
    np.testing.assert_allclose(fit.whiten @ estimate @ fit.whiten.T, np.eye(3), atol=2e-3)
    assert "The mocks have" not in caplog.text
