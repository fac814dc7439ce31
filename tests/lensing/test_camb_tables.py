import dataclasses

import numpy as np
import pyccl as ccl
import pytest
from lensing.oracles import gaussian, mismatch

from cobaya_flaglet.lensing import ShearSpectra, camb_cosmology, derived_parameters
from cobaya_flaglet.support.errors import InputError

BASE = {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "ns": 0.965}
Z = np.linspace(0, 2, 401)
NZ = np.array([gaussian(Z, 0.5, 0.08), gaussian(Z, 1.1, 0.15)])


@pytest.mark.slow
def test_from_parameters_to_spectra_as_ccl_does_it():
    params = BASE | {"As": 2.1e-9, "w": -0.9, "wa": -0.3, "mnu": 0.1}
    theirs = ccl.Cosmology(
        h=0.675,
        Omega_b=0.0224 / 0.675**2,
        Omega_c=0.12 / 0.675**2,
        n_s=0.965,
        A_s=2.1e-9,
        w0=-0.9,
        wa=-0.3,
        m_nu=0.1,
        mass_split="single",
        matter_power_spectrum="camb",
        extra_parameters={"camb": {"halofit_version": "mead2020", "dark_energy_model": "ppf", "kmax": 10}},
    )
    ells = np.geomspace(10, 2000, 12).round()
    tracers = [ccl.WeakLensingTracer(theirs, dndz=(Z, row), ia_bias=(Z, np.ones_like(Z))) for row in NZ]
    expected = np.array([[ccl.angular_cl(theirs, a, b, ells) for a in tracers] for b in tracers]).T
    error = mismatch(ShearSpectra(ells, Z, NZ, "limber")(camb_cosmology(params, 2.0), A_IA=1), expected)
    print(f"largest error: {error.max():.1e}")
    assert error.max() < 1e-3


@pytest.mark.slow
def test_cambs_weyl_potential_obeys_poisson_inside_the_horizon():
    cosmo = camb_cosmology(BASE, 2.0, weyl=True, k_max=2)
    spectra = ShearSpectra([2, 10, 100, 1000], Z, NZ)
    error = mismatch(spectra(cosmo, A_IA=1), spectra(dataclasses.replace(cosmo, pk_weyl=None), A_IA=1))
    assert (error < [2e-3, 3e-4, 1e-4, 1e-4]).all()
    assert error[0] > 1e-6


@pytest.mark.slow
def test_sigma8_sets_the_amplitude():
    derived = derived_parameters(BASE | {"As": 2.1e-9})
    one = camb_cosmology(BASE | {"sigma8": derived["sigma8"]}, 1.0)
    np.testing.assert_allclose(one.pk, camb_cosmology(BASE | {"As": 2.1e-9}, 1.0).pk, rtol=1e-4)
    x = np.geomspace(1e-3, 3, 3000) * 8 / 0.675
    power = np.exp(np.interp(np.log(x * 0.675 / 8), np.log(one.k), np.log(one.pk_linear[0])))
    variance = np.trapezoid(power * (3 * (np.sin(x) - x * np.cos(x)) / x**2) ** 2, x) / (2 * np.pi**2)
    assert derived["sigma8"] == pytest.approx(np.sqrt(variance * (0.675 / 8) ** 3), rel=1e-3)
    assert derived["omegam"] == pytest.approx(one.Omega_m, rel=1e-6)
    assert derived["S8"] == pytest.approx(derived["sigma8"] * np.sqrt(one.Omega_m / 0.3), rel=1e-6)


@pytest.mark.slow
def test_feedback_suppresses_small_scales():
    params = BASE | {"halofit_version": "mead2020_feedback"}
    weak, strong = (camb_cosmology(params | {"HMCode_logT_AGN": T}, 1.0, k_max=3).pk[0] for T in (7.6, 8.2))
    assert strong[-1] / weak[-1] < 0.9
    assert strong[0] == pytest.approx(weak[0], rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"omegach2": 0.1}, "Did you mean 'omch2'"),
        ({"sigma_8": 0.8}, "Did you mean 'sigma8'"),
        ({"w0": -1}, "'w'"),
        ({"kmax": 5}, "no parameter 'kmax'"),
        ({"sigma8": 0.8, "As": 2e-9}, "both"),
        ({"sigma8": -0.8}, "sigma8"),
        ({"ns": np.nan}, "ns"),
        ({"H0": 0.7}, "CAMB failed"),
        ({"w": -0.5, "wa": 2.0}, "CAMB failed"),
        ({"halofit_version": "mead2021"}, "mead2021"),
        ({"dark_energy_model": "nothing"}, "nothing"),
        ({"HMCode_logT_AGN": 8.0}, "mead2020_feedback"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises(InputError, match=message):
        camb_cosmology(BASE | change, 1.0)


def test_the_hubble_constant_has_no_default():
    with pytest.raises(InputError, match="needs H0"):
        camb_cosmology({"omch2": 0.12}, 1.0)
