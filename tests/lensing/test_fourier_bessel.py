import numpy as np
import pytest
from lensing.oracles import brute_force, ccl_cosmology, gaussian, mismatch, tabulate
from scipy.special import spherical_jn

from cobaya_flaglet.lensing import FourierBesselSpectra, ShearSpectra, spin_factor
from cobaya_flaglet.lensing.fourier_bessel import bessel_weights
from cobaya_flaglet.support.errors import InputError

Z = np.linspace(0, 2.5, 251)


@pytest.fixture(scope="module")
def cosmo():
    return tabulate(ccl_cosmology())


def smooth(z):
    return z**2 * np.exp(-((z / 0.5) ** 1.5) - (z / 2) ** 12)


def literal(ell, k, r):
    return np.sqrt(2 / np.pi) * r * spherical_jn(ell, np.outer(k, r))


@pytest.mark.parametrize("ell", [2, 7, 40])
def test_weights_are_bessel_functions_within_their_band(ell):
    k, r = np.geomspace(1e-7, 0.015, 60), np.geomspace(1, 5000, 50)
    error = bessel_weights([ell], k, r, 100.0)[0] - literal(ell, k, r)
    assert np.abs(error / r).max() < 1e-6


@pytest.mark.slow
def test_a_continuous_sample_matches_the_brute_force(cosmo):
    """Each k is a sample weighted by r j_l(k r), on a grid that resolves every oscillation."""
    ells, fine = [2, 10, 60], np.linspace(0, 2.5, 2501)
    ks = [(ell + 0.5) * np.geomspace(2e-4, 7e-4, 5) for ell in ells]
    r = cosmo.comoving_distance(fine)
    rows = np.concatenate([literal(ell, k, r) for ell, k in zip(ells, ks, strict=True)]) * smooth(fine)
    everything = brute_force(cosmo, ells, fine, rows, A_IA=1.0, step=2e-3)
    for n, (ell, k) in enumerate(zip(ells, ks, strict=True)):
        expected = everything[n, 5 * n : 5 * n + 5, 5 * n : 5 * n + 5]
        found = FourierBesselSpectra([ell], k, Z, smooth(Z), cosmo.comoving_distance(Z))(cosmo, A_IA=1.0)[0]
        error = np.abs(found - expected).max() / expected.max()
        print(f"ell = {ell}: {error:.1e} of the peak")
        assert error < 2e-3


def test_separate_shells_match_the_brute_force(cosmo):
    ells, k, means = [2, 15], np.geomspace(1e-3, 2e-2, 7), np.array([0.4, 0.8, 1.3])
    nz, r = gaussian(Z, means[:, None], 0.08), cosmo.comoving_distance(means)
    weights = np.array([literal(ell, k, r) for ell in ells])
    expected = weights @ brute_force(cosmo, ells, Z, nz, step=2e-3) @ weights.mT
    error = np.abs(FourierBesselSpectra(ells, k, Z, nz, r)(cosmo) - expected).max(axis=(1, 2))
    assert np.all(error < 2e-3 * expected.max(axis=(1, 2)))


@pytest.mark.parametrize("ell", [20, 200, 1000])
def test_no_false_power_far_from_the_peak(cosmo, ell):
    """Neither as k r goes to 0, nor where j_l oscillates once for each step in z."""
    k = np.concatenate([[1e-7, 1e-6], ell * np.array([3e-4, 1e-3]), [0.15, 0.3]])
    fine = np.linspace(0, 2.5, 10001)
    rows = literal(ell, k, cosmo.comoving_distance(fine)) * smooth(fine)
    expected = np.diag(ShearSpectra([ell], fine, rows, "limber", accuracy=4)(cosmo)[0])
    found = np.diag(
        FourierBesselSpectra([ell], k, Z, smooth(Z), cosmo.comoving_distance(Z), "limber")(cosmo)[0]
    )
    np.testing.assert_allclose(found, expected, rtol=0.01, atol=1e-8 * expected.max())


def test_spins_differ_by_their_factors_and_calls_are_bilinear(cosmo):
    z, ells = Z[::5], [3, 25]
    arguments = (ells, np.geomspace(1e-3, 2e-2, 5), z, smooth(z), cosmo.comoving_distance(z))
    shear, convergence = (FourierBesselSpectra(*arguments, spin=spin) for spin in (2, 0))
    ratio = (spin_factor(ells, 2) / spin_factor(ells, 0))[:, None, None] ** 2
    assert mismatch(shear(cosmo), ratio * convergence(cosmo)).max() < 1e-6
    assert mismatch(shear(cosmo, nz=-3 * smooth(z)), 9 * shear(cosmo)).max() < 1e-6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"k": [0.0, 0.1]}, "k must be a list"),
        ({"k": [np.nan]}, "NaN"),
        ({"ells": [2.5]}, "whole numbers"),
        ({"r": [1.0, 2.0]}, "one finite, non-negative distance"),
        ({"r": 4000 * Z[::-1]}, "must rise"),
        ({"resolution": 1}, "between 10 and 3000"),
        ({"spacing": [1.0, 2.0]}, "spacing must be"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        FourierBesselSpectra(**{"ells": [2], "k": [0.01], "z": Z, "nz": smooth(Z), "r": 4000 * Z} | changes)
