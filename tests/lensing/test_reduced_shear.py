from dataclasses import replace

import numpy as np
import pytest
from lensing.oracles import C, ccl_cosmology, gaussian, laguerre_rows, mismatch, tabulate
from scipy.interpolate import CubicSpline

from benchmarks import reduced_shear_maps
from cobaya_flaglet import InputError
from cobaya_flaglet.lensing import FourierBesselSpectra, ShearSpectra
from cobaya_flaglet.lensing.bihalofit import BiHalofit

Z = np.linspace(0, 2.5, 501)
BINS = np.array([gaussian(Z, 0.5, 0.1), gaussian(Z, 1.4, 0.25)])
ELLS = np.array([60, 500, 2000])
Q = 2 * Z - 1.5


@pytest.fixture(scope="module")
def cosmo():
    return tabulate(ccl_cosmology())


def literal_correction(peer, coefficient, A_IA):
    """The integral over distance and over the whole plane of ell', with CCL's distances and growth."""
    z = np.linspace(0.01, 2.49, 249)
    chi, rate = peer.comoving_radial_distance(1 / (1 + z)), 100 * peer["h"] * peer.h_over_h0(1 / (1 + z)) / C
    f, sources = peer.comoving_angular_distance(1 / (1 + z)), Z[1:]
    behind = np.array(
        [peer.angular_diameter_distance(1 / (1 + one), 1 / (1 + sources.clip(one))) for one in z]
    )
    ratio = behind / peer.angular_diameter_distance(1 / (1 + sources))
    single = 1.5 * peer["Omega_m"] * (100 * peer["h"] / C) ** 2 * ((1 + z) * f)[:, None] * ratio
    squared, linear = (coefficient * BINS)[:, 1:] @ single.T**2 * Z[1], BINS[:, 1:] @ single.T * Z[1]
    strength = A_IA * 0.0138768 * peer["Omega_m"] / peer.growth_factor(1 / (1 + z))
    linear -= strength * rate * [np.interp(z, Z, n) for n in BINS]

    nodes, cosmo = np.linspace(0.1, 2.49**0.5, 12) ** 2, tabulate(peer)
    phi, J = np.pi * (np.arange(96) + 0.5) ** 2 / 96**2, []
    for node in nodes:
        bispectrum = BiHalofit(cosmo, np.array([node]))
        for k in (ELLS + 0.5) / np.interp(node, z, f):
            # Both p and phi are finest about p = k, where the third side is short.
            offsets = np.append(np.geomspace(0.002, 0.8, 40)[:-1], np.arange(0.8, 10, 0.1))
            ln_p = np.concatenate([-offsets[::-1], offsets])
            p = k * np.exp(ln_p[np.abs(np.log(k) + ln_p) < np.log(600)])[:, None]
            sides = np.broadcast_arrays(k, p, np.sqrt(k**2 + p**2 - 2 * k * p * np.cos(phi)))
            values = bispectrum(np.reshape(sides, (3, -1))).reshape(p.size, -1)
            values -= values[:, -1:]  # which has no quadrupole, and would only add to the error
            around = values @ (np.cos(2 * phi) * 2 * np.pi * (np.arange(96) + 0.5) / 96**2)
            J.append(
                2 * CubicSpline(np.log(p[:, 0]), around * p[:, 0] ** 2).integrate(*np.log(p[[0, -1], 0]))
            )
    J = (
        np.exp(CubicSpline(np.log(nodes), np.log(np.reshape(J, (nodes.size, -1))))(np.log(z)))
        / (2 * np.pi) ** 2
    )
    half = np.einsum("az,bz,zl->lab", squared, linear, J * (np.gradient(chi) / f**2)[:, None])
    return half + half.mT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "rho", "q", "A_IA"),
    [({}, 1.0, 0 * Q, 0.0), ({"sigma8": 0.65, "Omega_c": 0.35, "w0": -0.8, "Omega_k": 0.1}, 0.7, Q + 1, 0.5)],
)
def test_the_correction_is_the_literal_double_integral(changes, rho, q, A_IA):
    peer, spectra = ccl_cosmology(**changes), ShearSpectra(ELLS, Z, BINS)
    cosmo = tabulate(peer)
    found = spectra(cosmo, A_IA=A_IA, reduced_shear=rho, nz_mag=q * BINS) - spectra(cosmo, A_IA=A_IA)
    errors = found / literal_correction(peer, rho + q, A_IA) - 1
    print(f"largest difference: {np.abs(errors).max():.2%}")
    assert np.abs(errors).max() < 0.03


@pytest.mark.slow
def test_lognormal_maps_show_the_predicted_sign_and_size(cosmo):
    """One universe gives the ratio to 23%, so these give it to 5%."""
    ratios = reduced_shear_maps.ratios(cosmo, 24)
    np.testing.assert_allclose(ratios.mean(axis=(0, 2, 3)), 1, atol=0.15)


def test_the_same_magnification_for_all_acts_as_reduced_shear_does(cosmo):
    rows = laguerre_rows(Z, 4)
    spectra = ShearSpectra(ELLS, Z, rows)
    plain = spectra(cosmo, A_IA=1.0)
    change = spectra(cosmo, A_IA=1.0, reduced_shear=1.0) - plain
    assert (
        mismatch(spectra(cosmo, A_IA=1.0, reduced_shear=1.0, nz_mag=2 * rows), plain + 3 * change).max()
        < 1e-10
    )
    assert 0.005 < change[-1, 0, 0] / plain[-1, 0, 0] < 0.03


def test_it_acts_on_the_shear_alone_and_makes_no_b_modes(cosmo):
    spectra = ShearSpectra(ELLS, Z, BINS[[1, 1]], spins=[2, 0])
    effects = {"reduced_shear": 1.0, "nz_mag": BINS[[1, 1]]}
    change = spectra(cosmo, **effects) / spectra(cosmo) - 1
    np.testing.assert_allclose(change[:, 0, 1], change[:, 0, 0] / 2, rtol=1e-6)
    assert change[:, 0, 0].min() > 1e-3 and not change[:, 1, 1].any()
    assert not spectra(cosmo, **effects, mode="BB").any()


def test_it_keeps_to_poisson_s_equation_and_k_max_parts_it(cosmo):
    spectra = ShearSpectra([500], Z, BINS[1:])

    def change(cosmo, **options):
        return (spectra(cosmo, reduced_shear=1.0, **options) - spectra(cosmo, **options)).item()

    assert change(replace(cosmo, pk_weyl=1e-14 * cosmo.pk)) == pytest.approx(change(cosmo), rel=1e-6)
    low, middle, high = (change(cosmo, k_max=k) / change(cosmo) for k in (0.08, 0.3, 30))
    assert low < 1e-3 and 0.3 < middle < 0.7 and high == pytest.approx(1, abs=1e-3)


def test_it_is_smooth_and_finite_over_any_prior_whatever_came_before(cosmo):
    def correction(spectra, factor):
        moved = replace(cosmo, pk_linear=factor * cosmo.pk_linear)
        return (spectra(moved, reduced_shear=1.0) - spectra(moved))[:, 1, 1]

    used = ShearSpectra(ELLS, Z, BINS, "limber")
    near = np.log([correction(used, factor) for factor in np.geomspace(0.9, 1.1, 15)])
    assert np.abs(np.diff(near, 3, axis=0)).max() < 1e-3 * np.diff(near, axis=0).min()
    far = np.array([correction(used, factor) for factor in (0.05, 0.2, 0.5, 1, 2, 4)])
    assert (np.diff(far, axis=0) > 0).all() and far.min() > 0
    np.testing.assert_array_equal(far[3], correction(ShearSpectra(ELLS, Z, BINS, "limber"), 1))


def test_rows_of_another_shape_are_refused_and_a_plain_n_of_z_may_be_weighted(cosmo):
    with pytest.raises(InputError, match="nz_mag must keep the shape"):
        ShearSpectra(ELLS, Z, BINS)(cosmo, nz_mag=BINS[0])
    z, nz = Z[::20], BINS[1, ::20]
    spectra = FourierBesselSpectra([300], [0.1], z, nz, cosmo.comoving_distance(z), "limber")
    weighted, shared = spectra(cosmo, nz_IA=nz, nz_mag=nz), spectra(cosmo, A_IA=1.0, reduced_shear=1.0)
    np.testing.assert_allclose(weighted, shared, rtol=1e-9)
