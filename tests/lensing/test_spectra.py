"""The spectra against N5K, CCL and a brute force. `pytest -rP` shows the measured errors."""

import dataclasses
import math
import pickle

import numpy as np
import pyccl as ccl
import pytest
from lensing.oracles import C, brute_force, ccl_cosmology, gaussian, laguerre_rows, mismatch, tabulate

from cobaya_flaglet.lensing import ShearSpectra, TabulatedCosmology, spin_factor
from cobaya_flaglet.support.errors import InputError

Z = np.linspace(0, 2.5, 1251)
ELLS = [2, 3, 5, 10, 20, 40, 70, 100, 150, 250, 500, 1000]
BINS = np.array([Z * gaussian(Z, mean, 0.1 + 0.1 * mean) for mean in (0.4, 0.8, 1.3)])
METHODS = pytest.mark.parametrize("method", ["exact", "limber"])


@pytest.fixture(scope="module")
def cosmo():
    return tabulate(ccl_cosmology())


def assert_close(found, expected, tolerance):
    error = mismatch(found, expected)
    print(f"largest error: {error.max():.1e}")
    assert error.max() < tolerance, error


def with_weyl(cosmo, boost=1.0):
    poisson = 1.5 * cosmo.Omega_m * (cosmo.H0 / C) ** 2 * (1 + cosmo.z_pk[:, None])
    return dataclasses.replace(cosmo, pk_weyl=cosmo.pk * (poisson * boost) ** 2)


def test_n5k(shared):
    names = ("pk", "background", "dNdzs_fullwidth", "benchmarks_nl_full_clss")
    power, background, sources, benchmark = (dict(np.load(shared / f"reference/n5k/{n}.npz")) for n in names)
    cosmo = TabulatedCosmology(
        Omega_m=0.3156,
        H0=67.27,
        z=background["z"],
        chi=background["chi"],
        z_pk=power["z"],
        k=power["k"],
        pk=power["pk_nl"],
        pk_linear=power["pk_lin"],
    )
    z, nz = sources["z_sh"], sources["dNdz_sh"].T
    cl = ShearSpectra(benchmark["ls"], z, nz / np.trapezoid(nz, z)[:, None], chi_min=25.96)(cosmo)
    error = np.abs(cl[:, *np.triu_indices(5)] / benchmark["cls"].T - 1).max()
    print(f"largest error: {error:.1e}")
    assert error < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("A_IA", [0.0, 1.0])
def test_signed_narrow_and_rough_rows_match_the_brute_force(cosmo, A_IA):
    rows = [gaussian(Z, mean, 0.02) for mean in (0.1, 0.3, 0.5, 1.0, 2.0)]
    rows += [gaussian(Z, 0.5, 0.005), gaussian(Z, 0.5, 0.02) - gaussian(Z, 0.55, 0.02)]
    rows += [gaussian(Z, 0.95, 0.02) - 2 * gaussian(Z, 1, 0.02) + gaussian(Z, 1.05, 0.02)]
    rows += [np.abs(Z - 0.5) < 0.1, np.sin(30 * Z) * gaussian(Z, 0.8, 0.15)]
    rows += [BINS[1] * np.random.default_rng(0).normal(1, 0.5, Z.size)]
    found = ShearSpectra(ELLS, Z, rows)(cosmo, A_IA=A_IA, eta_IA=0.7)
    assert_close(found, brute_force(cosmo, ELLS, Z, rows, A_IA, 0.7), 3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "accuracy"), [(0.04, 1), (0.02, 2)])
def test_strong_alignments_of_a_thin_distant_shell(cosmo, width, accuracy):
    rows = [gaussian(Z, 2.0, width), gaussian(Z, 1.0, width / 2)]
    found = ShearSpectra(ELLS, Z, rows, accuracy=accuracy)(cosmo, A_IA=-3, eta_IA=0.7)
    assert_close(found, brute_force(cosmo, ELLS, Z, rows, -3, 0.7), 3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("Omega_k", [0.0, 0.15, -0.15])
def test_laguerre_rows_match_the_brute_force(Omega_k):
    cosmo, rows = tabulate(ccl_cosmology(Omega_k=Omega_k)), laguerre_rows(Z, 12)
    assert_close(ShearSpectra(ELLS, Z, rows)(cosmo, A_IA=1), brute_force(cosmo, ELLS, Z, rows, 1), 3e-4)


@pytest.mark.slow
def test_rows_that_end_abruptly_on_a_coarse_uneven_grid(cosmo):
    z, nz = np.array([0.3, 0.35, 0.6, 1.2]), np.array([[1, 2, 1, 1], [0, 1, -1, 0.5]])
    assert_close(ShearSpectra(ELLS, z, nz)(cosmo, A_IA=1), brute_force(cosmo, ELLS, z, nz, 1), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"Omega_k": 0.01},
        {"Omega_k": -0.01},
        {"w0": -0.8, "wa": -0.4},
        {"m_nu": 0.15, "transfer_function": "boltzmann_camb"},
    ],
    ids=str,
)
@pytest.mark.parametrize(("A_IA", "eta_IA"), [(0, 0), (1.5, -1.0)])
def test_limber_matches_ccl(model, A_IA, eta_IA):
    theirs, ells = ccl_cosmology(**model), np.geomspace(2, 5000, 20).round()
    bias = (Z, A_IA * ((1 + Z) / 1.62) ** eta_IA) if A_IA else None
    nz = Z * BINS / np.trapezoid(Z * BINS, Z)[:, None]
    tracers = [ccl.WeakLensingTracer(theirs, dndz=(Z, row), ia_bias=bias, n_samples=1024) for row in nz]
    expected = np.array([[ccl.angular_cl(theirs, a, b, ells) for a in tracers] for b in tracers]).T
    found = ShearSpectra(ells, Z, nz, "limber")(tabulate(theirs), A_IA=A_IA, eta_IA=eta_IA)
    assert_close(found, expected, 1e-3)


@pytest.mark.parametrize("Omega_k", [0.1, -0.1])
def test_strong_curvature_matches_ccl_once_it_is_given_transverse_distances(Omega_k):
    """CCL's Limber integral has chi where ours has f_K: in the wavenumber, and under the alignments."""
    theirs, ells = ccl_cosmology(Omega_k=Omega_k), np.geomspace(2, 5000, 20).round()

    def stretch(a):
        a = np.minimum(a, 0.9999)
        return theirs.comoving_radial_distance(a) / theirs.comoving_angular_distance(a)

    a, k = np.linspace(0.25, 1, 60), np.geomspace(1e-5, 1e3, 700)
    table = np.log([theirs.nonlin_matter_power(k * stretch(one), one) for one in a])
    power = ccl.Pk2D(a_arr=a, lk_arr=np.log(k), pk_arr=table)
    nz = Z * BINS / np.trapezoid(Z * BINS, Z)[:, None]
    bias = (Z, 1.5 * stretch(1 / (1 + Z)))
    tracers = [ccl.WeakLensingTracer(theirs, dndz=(Z, row), ia_bias=bias, n_samples=1024) for row in nz]
    expected = [[ccl.angular_cl(theirs, a, b, ells, p_of_k_a=power) for a in tracers] for b in tracers]
    assert_close(ShearSpectra(ells, Z, nz, "limber")(tabulate(theirs), A_IA=1.5), np.array(expected).T, 1e-3)


@METHODS
def test_doubling_the_grids_changes_little(cosmo, method):
    ells, rows = np.geomspace(2, 6000, 50).round(), laguerre_rows(Z, 12)
    found, finer = (ShearSpectra(ells, Z, rows, method, accuracy=a)(cosmo, A_IA=1) for a in (1, 2))
    assert_close(found, finer, 1e-4)


@METHODS
def test_bilinear_in_the_rows(cosmo, method):
    rng = np.random.default_rng(1)
    z = np.sort(rng.uniform(0, 2, 150))
    mix = rng.normal(size=(4, z.size))
    shells = ShearSpectra([2, 30, 900], z, np.eye(z.size), method)(cosmo, A_IA=2, eta_IA=1)
    assert_close(
        mix @ shells @ mix.T, ShearSpectra([2, 30, 900], z, mix, method)(cosmo, A_IA=2, eta_IA=1), 1e-10
    )
    assert np.array_equal(shells, shells.transpose(0, 2, 1))


def test_other_rows_hold_for_one_call(cosmo):
    spectra = ShearSpectra(ELLS, Z, BINS)
    before = spectra(cosmo, A_IA=1)
    other = BINS[::-1] * np.array([[1], [0], [-2]])
    assert np.array_equal(spectra(cosmo, A_IA=1, nz=other), ShearSpectra(ELLS, Z, other)(cosmo, A_IA=1))
    assert not spectra(cosmo, A_IA=1, nz=other)[:, 1].any()
    assert np.array_equal(spectra(cosmo, A_IA=1), before)
    assert np.array_equal(pickle.loads(pickle.dumps(spectra))(cosmo, A_IA=1), before)


def test_a_multipole_does_not_depend_on_the_others(cosmo):
    every = ShearSpectra(np.arange(700), Z, BINS)(cosmo, A_IA=1)
    assert_close(ShearSpectra([600, 7, 7, 33], Z, BINS)(cosmo, A_IA=1), every[[600, 7, 7, 33]], 1e-12)
    assert not every[:2].any()


def test_cosmologies_are_not_confused(cosmo):
    spectra = ShearSpectra(ELLS, Z, BINS)
    base = spectra(cosmo)
    many = [dataclasses.replace(cosmo, pk=cosmo.pk * factor) for factor in range(1, 7)]
    for index in [0, 1, 0, 1, 2, 3, 4, 5, 0, 5]:
        assert_close(spectra(many[index]), base * (index + 1), 1e-10)


def test_smooth_in_the_cosmology_for_rough_rows(cosmo):
    rows = np.array([np.abs(Z - 0.5) < 0.1, BINS[1] * np.random.default_rng(0).normal(1, 0.5, Z.size)])
    spectra = ShearSpectra(ELLS, Z, rows, chi_min=100.0)

    def slope(step):
        stretched = (dataclasses.replace(cosmo, chi=cosmo.chi * (1 + s * cosmo.z)) for s in (step, -step))
        return np.subtract(*(spectra(other, A_IA=1) for other in stretched)) / (2 * step)

    base = spectra(cosmo, A_IA=1)
    for step in (1e-6, 1e-4, 1e-3):
        assert_close(base + slope(step) - slope(3e-3), base, 3e-3)


def test_spin_factors_are_the_papers():
    for ell in (3, 4, 50):
        L, N2, N3 = ell * (ell + 1), math.perm(ell + 2, 4), math.perm(ell + 3, 6)
        flexion = (math.sqrt(L * (ell - 1) ** 2 * (ell + 2) ** 2) + 2 * L**1.5) / 6
        expected = [L / 2, flexion, math.sqrt(N2) / 2, math.sqrt(N3) / 2]
        np.testing.assert_allclose([spin_factor(ell, spin) for spin in range(4)], expected, rtol=1e-14)
    assert not any(spin_factor(np.arange(spin), spin).any() for spin in range(4))


@METHODS
def test_spins_scale_one_potential_and_only_shear_is_aligned(cosmo, method):
    ells = np.array([0, 1, 2, 3, 40, 800])
    spectra = ShearSpectra(ells, Z, [BINS[1]] * 4, method, spins=[0, 1, 2, 3])
    cl, M = spectra(cosmo), np.array([spin_factor(ells, spin) for spin in range(4)]).T
    potential = cl[1:, :1, :1] / M[1:, :1, None] ** 2
    np.testing.assert_allclose(cl[1:], potential * M[1:, :, None] * M[1:, None], rtol=1e-12)
    assert not cl[0].any()
    aligned, others = spectra(cosmo, A_IA=2), np.ix_(range(6), [0, 1, 3], [0, 1, 3])
    np.testing.assert_allclose(aligned[others], cl[others], rtol=1e-12)
    shear = ShearSpectra(ells, Z, BINS[1], method)(cosmo, A_IA=2)
    np.testing.assert_allclose(aligned[:, 2, 2], shear[:, 0, 0], rtol=1e-12)


@pytest.mark.slow
def test_the_convergence_dipole(cosmo):
    found = ShearSpectra([1, 2], Z, BINS, spins=0)(cosmo)
    assert_close(found, brute_force(cosmo, [1, 2], Z, BINS, spin=0), 1e-3)


def test_k_max_is_limber_with_the_power_cut(cosmo):
    ells, k_max = np.array([30, 300, 1000]), 0.5
    theirs, nz = ccl_cosmology(), BINS[2] / np.trapezoid(BINS[2], Z)
    kernel = ccl.WeakLensingTracer(theirs, dndz=(Z, nz), n_samples=1024)
    found = ShearSpectra(ells, Z, nz)(cosmo, k_max=k_max)[:, 0, 0]
    for ell, value in zip(ells, found, strict=True):
        chi = np.geomspace((ell + 0.5) / k_max, cosmo.comoving_distance(2.5), 500)
        power = np.diag(theirs.nonlin_matter_power((ell + 0.5) / chi, theirs.scale_factor_of_chi(chi)))
        integral = np.trapezoid(kernel.get_kernel(chi)[0] ** 2 * power / chi**2, chi)
        assert value == pytest.approx(integral * math.perm(ell + 2, 4) / (ell + 0.5) ** 4, rel=1e-3, abs=0)


def test_k_max_runs_from_nothing_to_limber(cosmo):
    spectra = ShearSpectra(ELLS, Z, BINS)
    assert not spectra(cosmo, A_IA=1, k_max=1e-5).any()
    assert_close(
        spectra(cosmo, A_IA=1, k_max=np.inf), ShearSpectra(ELLS, Z, BINS, "limber")(cosmo, A_IA=1), 1e-12
    )


def test_chi_min_agrees_between_the_methods_and_can_remove_everything(cosmo):
    exact, limber = (ShearSpectra([20000], Z, BINS, method, 1000.0)(cosmo) for method in ("exact", "limber"))
    assert_close(exact, limber, 3e-4)
    assert_close(limber, ShearSpectra([20000], Z, BINS)(cosmo, k_max=20000.5 / 1000), 1e-12)
    assert not ShearSpectra(ELLS, Z, BINS, chi_min=1e5)(cosmo, A_IA=1).any()


@METHODS
def test_a_weyl_table_that_obeys_poisson_changes_nothing(cosmo, method):
    spectra = ShearSpectra(ELLS, Z, BINS, method)
    assert_close(spectra(with_weyl(cosmo), A_IA=2), spectra(cosmo, A_IA=2), 1e-4)


@pytest.mark.slow
def test_lensing_follows_a_modified_weyl_potential_and_alignments_do_not(cosmo):
    modified = with_weyl(cosmo, 1 + 0.3 * cosmo.k**2 / (cosmo.k**2 + 0.02**2))
    found = ShearSpectra(ELLS, Z, BINS)(modified, A_IA=2)
    assert_close(found, brute_force(modified, ELLS, Z, BINS, 2), 3e-4)


def test_sources_beyond_the_tables_are_refused_but_empty_redshifts_are_not(cosmo):
    z = np.linspace(0, 4, 2001)
    rows = np.array([z * gaussian(z, 0.8, 0.15)])
    assert_close(ShearSpectra(ELLS, z, rows)(cosmo), ShearSpectra(ELLS, Z, rows[:, : Z.size])(cosmo), 1e-4)
    with pytest.raises(InputError, match="beyond z = 3"):
        ShearSpectra(ELLS, z, rows + 0.01)(cosmo)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ells": [-2]}, "ells"),
        ({"ells": []}, "ells"),
        ({"z": Z[::-1]}, "increasing"),
        ({"nz": BINS.T}, "shape"),
        ({"nz": BINS * np.nan}, "NaN"),
        ({"nz": BINS * 1j}, "real"),
        ({"ells": np.arange(5000), "nz": np.eye(Z.size)}, "GB"),
        ({"method": "Limber"}, "Did you mean 'limber'"),
        ({"chi_min": -1}, "chi_min"),
        ({"spins": 4}, "spin"),
        ({"spins": [2, 2]}, "one for each"),
        ({"accuracy": 0}, "accuracy"),
    ],
)
def test_bad_set_up(change, message):
    with pytest.raises(InputError, match=message):
        ShearSpectra(**{"ells": ELLS, "z": Z, "nz": BINS} | change)


def test_bad_calls(cosmo):
    spectra = ShearSpectra(ELLS, Z, BINS)
    for name, value in {"nz": BINS[:2], "A_IA": np.nan, "eta_IA": "one", "k_max": 0}.items():
        with pytest.raises(InputError, match=name):
            spectra(cosmo, **{name: value})
    with pytest.raises(InputError, match="TabulatedCosmology"):
        spectra({"H0": 70})
    with pytest.raises(InputError, match="Omega_k"):
        spectra(dataclasses.replace(cosmo, Omega_k=-0.9))
