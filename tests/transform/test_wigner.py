import numpy as np
import pytest

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform import Wigner, WignerLaguerre


def draw(noise, L, N, *leading):
    return np.stack([noise(*leading, L * L, spin=n) for n in range(1 - N, N)], axis=-2)


@pytest.mark.parametrize(("L", "N"), [(6, 1), (6, 4), (4, 4), (3, 5)])
def test_wigner_against_the_literal_sum(L, N, noise, literal, mismatch):
    so3, flmn = Wigner(L, N), draw(noise, L, N)
    gamma, beta, alpha = np.meshgrid(so3.gamma, so3.beta, so3.alpha, indexing="ij")
    f = sum(
        (2 * ell + 1)
        / (8 * np.pi**2)
        * flmn[n + N - 1, ell * ell + ell + m]
        * np.exp(1j * (m * alpha + n * gamma))
        * literal.small_d(ell, m, n, beta)
        for ell in range(L)
        for m in range(-ell, ell + 1)
        for n in range(-min(ell, N - 1), min(ell, N - 1) + 1)
    )
    assert mismatch(so3.inverse(flmn), f) < 1e-13
    assert mismatch(so3.forward(f), flmn) < 1e-13


@pytest.mark.parametrize("alpha", [0, 2])
def test_wigner_laguerre_is_separable_and_exact(alpha, noise, literal, mismatch):
    transform, flmnp = WignerLaguerre(9, 5, 3, 0.3, 2, alpha), draw(noise, 9, 3, 5)
    shells = np.tensordot(literal.laguerre(5, transform.radii, 0.3, alpha).T, flmnp, 1)
    f = np.array([Wigner(9, 3).inverse(flmn) for flmn in shells])
    assert mismatch(transform.inverse(flmnp), f) < 1e-13
    assert mismatch(transform.forward(f), flmnp) < 1e-13


def test_bad_input():
    with pytest.raises(InputError, match=r"shape \(3, 4, 7\)"):
        Wigner(4, 2).forward(np.zeros((4, 4, 7)))
    with pytest.raises(InputError, match="GB of memory"):
        WignerLaguerre(10**5, 100, 50)
