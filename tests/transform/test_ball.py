import subprocess
import sys

import healpy
import numpy as np
import pyssht
import pytest
from scipy.special import spherical_jn

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform import FourierLaguerre

# A deep stack goes through tables, and a shallow one through ducc0 shell by shell.
SIZES = [(19, 21), (19, 2)]


@pytest.mark.parametrize(("L", "P"), SIZES)
@pytest.mark.parametrize("spin", range(-3, 4))
def test_against_pyssht(L, P, spin, noise, literal, mismatch):
    basis, flmp = FourierLaguerre(L, P, spin, tau=0.4, nthreads=2), noise(P, L * L, spin=spin)
    shells = literal.laguerre(P, basis.radii, 0.4).T @ flmp
    f = np.array([pyssht.inverse(flm, L, Spin=spin) for flm in shells])
    assert mismatch(basis.inverse(flmp), f) < 1e-12
    assert np.abs(basis.forward(f) - flmp).max() < 1e-12


@pytest.mark.parametrize("spin", [-1, 0, 2])
def test_both_routes_treat_any_samples_alike(spin, noise, mismatch):
    shell, results = noise(12, 23), []
    for P in (1, 4):
        basis = FourierLaguerre(12, P, spin)
        results.append(basis.inverse(basis.forward(np.broadcast_to(shell, basis.shape)))[0])
    assert mismatch(*results) < 1e-13


@pytest.mark.parametrize(("L", "P"), SIZES)
@pytest.mark.parametrize("spin", [-3, 0, 2])
def test_adjoints(L, P, spin, noise):
    basis = FourierLaguerre(L, P, spin, tau=0.6)
    f, flmp = noise(*basis.shape), noise(P, L * L)
    assert np.vdot(f, basis.inverse(flmp)) == pytest.approx(np.vdot(basis.adjoint_inverse(f), flmp), 1e-12)
    assert np.vdot(flmp, basis.forward(f)) == pytest.approx(np.vdot(basis.adjoint_forward(flmp), f), 1e-12)


@pytest.mark.parametrize(("spin", "alpha"), [(0, 0), (2, 2), (-1, 0)])
def test_any_radius_direction_and_healpix(spin, alpha, noise, literal, mismatch):
    basis, flmp = FourierLaguerre(7, 3, spin, 0.5, 2, alpha), noise(3, 49, spin=spin)
    r = np.array([0.2, 4.0])
    on_grid = literal.field(flmp, spin, 0.5, r, basis.theta[:, None], basis.phi, alpha)
    assert mismatch(basis.inverse(flmp, r), on_grid) < 1e-13
    for nest in (False, True):
        theta, phi = healpy.pix2ang(4, np.arange(192), nest=nest)
        expected = literal.field(flmp, spin, 0.5, r, theta, phi, alpha)
        assert mismatch(basis.to_healpix(flmp, 4, r, nest), expected) < 1e-13
        assert mismatch(basis.evaluate(flmp, r, theta, phi - 2 * np.pi), expected) < 1e-11
        assert mismatch(basis.from_healpix(basis.to_healpix(flmp, 4, nest=nest), nest), flmp) < 1e-10


@pytest.mark.parametrize("alpha", [0, 2])
def test_fourier_bessel_against_the_radial_integral(alpha, noise, literal, mismatch):
    basis, flmp, k = FourierLaguerre(4, 5, 2, 0.5, alpha=alpha), noise(5, 16, spin=2), np.array([0.3, 2.0])
    r, step = np.linspace(1e-9, 70, 20001, retstep=True)
    shells = literal.laguerre(5, r, 0.5, alpha).T @ flmp
    bessel = spherical_jn(np.sqrt(np.arange(16)).astype(int), np.outer(k, r)[..., None])
    expected = np.sqrt(2 / np.pi) * step * np.einsum("r,krl,rl->kl", r**2, bessel, shells)
    assert mismatch(basis.fourier_bessel(flmp, k), expected) < 1e-9


def test_real_strided_and_single_precision_samples_are_accepted(noise):
    basis = FourierLaguerre(6, 4, 0)
    f = noise(*basis.shape).real.astype(">f4")
    np.testing.assert_array_equal(basis.forward(np.asfortranarray(f)), basis.forward(f.astype(complex)))


@pytest.mark.parametrize("spin", [0, 2])
def test_c_code(spin, c_code, mismatch):
    c = c_code(f"flag_spin{spin}")
    basis = FourierLaguerre(12, 10, spin, 0.5)
    factor = basis.radii[:, None, None] * 0.5**0.5
    assert mismatch(basis.inverse(c["flmp"]) * factor, c["f"]) < 1e-11
    assert mismatch(basis.forward(c["f"] / factor), c["flmp"]) < 1e-11


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.forward(np.zeros((3, 4, 8))), r"\[r, theta, phi\] with shape \(3, 4, 7\)"),
        (lambda b: b.inverse(np.zeros((16, 3))), r"shape \(3, 16\)"),
        (lambda b: b.forward(np.full(b.shape, np.nan)), "f holds NaN"),
        (lambda b: b.inverse(np.full((3, 16), np.inf)), "flmp holds NaN or infinite"),
        (lambda b: b.inverse("flmp"), "array of numbers"),
        (lambda b: b.evaluate(np.zeros((3, 16)), 1.0, 45.0, 0.0), "radians"),
        (lambda b: b.to_healpix(np.zeros((3, 16)), 2**22), "GB of memory"),
        (lambda b: FourierLaguerre(10**6, 1000), "GB of memory"),
        (lambda b: FourierLaguerre(2, 4), "Raise L above 2"),
        (lambda b: FourierLaguerre(4, 4, spin=0.5), "spin must be an integer"),
        (lambda b: FourierLaguerre(4, 4, nthreads=0), "nthreads"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(FourierLaguerre(4, 3))


@pytest.mark.slow
def test_import_is_light():
    code = (
        "import sys, cobaya_flaglet.transform; print(*{'matplotlib', 'healpy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
