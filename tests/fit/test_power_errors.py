"""`marginalise.power`, against the Gaussian process that it stands for."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from lensing.oracles import ccl_cosmology, tabulate
from samples import EXAMPLE, comparison, small_survey

from cobaya_flaglet import DataVector, InputError, forecast
from cobaya_flaglet.fit.marginalise import calibration_errors
from cobaya_flaglet.fit.power_errors import finely_tabulated, with_power_changed
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.survey_file import Survey


@cache
def planned(**fiducial):
    flaglets = {"ell_min": 20, "ell_max": 2000, "P": 3, "lam": 3, "mask_ell_max": None}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Survey, "cosmology", lambda *_: tabulate(ccl_cosmology()))
        return forecast(small_survey(covariance="fsky", flaglets=flaglets, fiducial=fiducial))


def errors(data, modes=("EE",), **options):
    return calibration_errors(Section({"power": options}, "run.yaml", prefix="marginalise."), data, modes)


def mismatch(data, found, expected):
    found, expected = (
        x.T @ x for x in (np.atleast_2d(y) @ whitener(data.covariance).T for y in (found, expected))
    )
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.slow
def test_it_is_the_covariance_of_the_gaussian_process():
    """White noise under a Gaussian window, narrower by the root of 2, is that process."""
    data, length, k_length = planned(A_IA=1.0), 0.4, 1.3
    cosmo, rows = data.model.cosmology, []
    for time in np.arange(-1.5, 3.5) * length:
        for ln_k in np.arange(-3.5, 4.5) * k_length:
            in_z = np.exp(-(((np.log1p(cosmo.z_pk) - time) / length) ** 2))
            in_k = np.exp(-(((np.log(cosmo.k) - ln_k) / k_length) ** 2)) * cosmo.k**2 / (cosmo.k**2 + 0.2**2)
            change = 0.03 * np.sqrt(2 / np.pi) * np.outer(in_z, in_k)
            rows.append(data.predict(replace(cosmo, pk=cosmo.pk * (1 + change)), A_IA=1.0) - data.values)
    options = {"sigma": 0.03, "length": length, "k_length": k_length, "k_onset": 0.2}
    assert mismatch(data, errors(data, **options), rows) < 0.03
    for change in ({"length": 0.2}, {"k_length": 0.7}, {"k_onset": 0.1}):
        assert mismatch(data, errors(data, **options | change), rows) > 0.06


@pytest.mark.slow
def test_an_error_of_all_scales_alike_rescales_what_the_nonlinear_spectrum_makes():
    everywhere = {"sigma": 0.02, "length": 1e4, "k_length": 1e4, "k_onset": 0}
    data = DataVector.load(EXAMPLE)
    assert mismatch(data, errors(data, **everywhere), 0.02 * data.predict(A_IA=0.5)) < 2e-3
    # TATT's further terms, and so all B modes, come from the linear spectrum.
    data = planned(A_IA=1.0, A2_IA=-3.0)
    e_modes, b_modes = np.split(errors(data, ("EE", "BB"), **everywhere), 2, axis=1)
    assert mismatch(data, e_modes, 0.02 * data.predict(A_IA=1.0)) < 2e-3
    assert np.abs(b_modes).max() < 1e-6 * np.abs(data.measurements["BB"].values).max()


def test_the_weyl_potential_follows():
    cosmo = tabulate(ccl_cosmology())
    fine = finely_tabulated(replace(cosmo, pk_weyl=1e-14 * cosmo.pk))
    changed = with_power_changed(fine, np.full(fine.pk.shape, 0.1))
    np.testing.assert_allclose([changed.pk / fine.pk, 1e14 * changed.pk_weyl / fine.pk], np.exp(0.1))


def test_the_likelihood_forgives_such_an_error():
    data = planned(A_IA=1.0)
    cosmo = data.model.cosmology
    values = data.predict(replace(cosmo, pk=cosmo.pk * (1 - 0.03 / (1 + 1 / cosmo.k**2))), A_IA=1.0)
    data = data.with_values(values, data.covariance / 10_000)
    strict, lenient = (
        np.sum(comparison(data, **options).residuals(data.predict(A_IA=1.0)) ** 2)
        for options in ({}, {"marginalise": {"power": {"sigma": 0.025}}})
    )
    assert lenient < 3 < 100 < strict


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"power\.sigma is missing"),
        ({"sigma": 2.5}, "at most 0.5"),
        ({"sigma": 0.02, "k_lenght": 1}, "Did you mean 'k_length'"),
        ({"sigma": 0.02, "length": 0}, "at least 0.05"),
        ({"sigma": 0.02, "k_onset": -1}, "at least 0"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        errors(planned(A_IA=1.0), **options)
