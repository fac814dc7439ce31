import mpmath
import numpy as np
import pytest
from scipy.special import spherical_jn

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform import eta, h_kernel, j_kernel, kappa, laguerre_functions


def closed_form(ell, k, P):
    """J at tau = 1 as an alternating sum of the Laplace transforms of x^(n+1) j_l(kx), in high precision."""
    with mpmath.workdps(40 + 2 * P):
        k = mpmath.mpf(k)
        h = mpmath.sqrt(k * k + 0.25)
        common = mpmath.sqrt(mpmath.pi / 2 / k) * (k / (h + 0.5)) ** (ell + 0.5) / mpmath.gamma(ell + 1.5)
        terms = [
            (-1) ** n
            * mpmath.gamma(ell + n + 2)
            / (mpmath.factorial(n) * h ** (n + 1.5))
            * mpmath.hyp2f1(-n - 0.5, n + 1.5, ell + 1.5, (1 - 0.5 / h) / 2)
            for n in range(P)
        ]
        return [float(common * sum(mpmath.binomial(p, n) * terms[n] for n in range(p + 1))) for p in range(P)]


@pytest.mark.slow
@pytest.mark.parametrize("P", [3, 32])
@pytest.mark.parametrize("ell", [1, 2, 3, 20, 200, 2000])
def test_j_matches_the_closed_form_at_any_k(ell, P):
    k = (ell + 0.5) * np.r_[1e-12, 1e-6, 1e-4, np.geomspace(2e-3, 3, 14), 1e3, 1e12]
    expected = np.array([closed_form(ell, value, P) for value in k]).T
    error = np.abs(j_kernel(ell, k / 4, P, 4.0) / 8 - expected).max(axis=1)
    assert (error < 1e-9 * np.abs(expected).max(axis=1)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("ell", "k"), [(2, 0.3), (2000, 100.0)])
def test_j_matches_high_precision_quadrature(ell, k):
    x, w = np.polynomial.legendre.leggauss(24)
    r = (np.arange(3000)[:, None] + (x + 1) / 2).ravel() / 20
    with mpmath.workdps(30):
        assert spherical_jn(ell, 30 * k) == pytest.approx(
            float(mpmath.sqrt(mpmath.pi / (60 * k)) * mpmath.besselj(ell + 0.5, 30 * k, maxprec=20000)), 1e-10
        )
    expected = laguerre_functions(8, r, 1.0) @ (np.tile(w, 3000) / 40 * r**2 * spherical_jn(ell, k * r))
    assert np.abs(j_kernel(ell, k, 8, 1.0)[:, 0] - expected).max() < 1e-10 * np.abs(expected).max()


@pytest.mark.parametrize("alpha", [0, 2])
@pytest.mark.parametrize(("ell", "P"), [(0, 6), (2, 12), (2000, 12), (10, 128)])
def test_j_is_orthonormal_over_k(ell, P, alpha):
    log_k, step = np.linspace(-16, 24, 8000, retstep=True)
    k = (ell + 0.5) * np.exp(log_k)
    J = j_kernel(ell, k, P, 1.0, alpha=alpha)
    assert np.abs(2 / np.pi * step * (J * k**3) @ J.T - np.eye(P)).max() < 1e-9


def test_limber_converges_as_ell_squared(mismatch):
    def error(ell):
        k = ell * np.geomspace(1e-2, 10, 300)
        return mismatch(j_kernel(ell, k, 8, 1.0, "limber"), j_kernel(ell, k, 8, 1.0))

    assert error(2000) < 1e-4
    assert error(200) / error(2000) == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("low_band", [False, True])
def test_h_is_the_radial_flaglet_against_a_bessel_function(low_band, literal, mismatch):
    ell, k, r = 6, np.array([0.2, 0.5, 1.5]), np.array([2.0, 9.0])
    x, step = np.linspace(1e-9, 150, 30001, retstep=True)
    psi = (
        np.sqrt(13 / 8) / np.pi * kappa(6 / 1.5**4, 1.5) * (eta if low_band else kappa)(np.arange(10) / 4, 2)
    )
    flaglet = (literal.laguerre(10, r, 0.8).T * psi) @ literal.laguerre(10, x, 0.8)
    expected = step * (flaglet * x**2) @ spherical_jn(ell, np.outer(x, k))
    assert mismatch(h_kernel(ell, k, r, 4, 2, 10, 0.8, lam=1.5, low_band=low_band), expected) < 1e-10


def test_bad_input():
    with pytest.raises(InputError, match="above 0"):
        j_kernel(2, [0.0, 1.0], 4, 1.0)
    with pytest.raises(InputError, match="Did you mean 'limber'"):
        j_kernel(2, [1.0], 4, 1.0, "Limber")
