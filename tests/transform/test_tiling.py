import mpmath
import numpy as np
import pytest

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform import eta, kappa
from cobaya_flaglet.transform.tiling import directional_factor, last_scale, scale_band_limit


@pytest.mark.parametrize("B", [1.05, 2**0.5, 2, 30])
def test_kernels_match_the_defining_integral(B):
    def integrand(t):
        u = 2 * B * (t - 1 / B) / (B - 1) - 1
        return mpmath.exp(-2 / (1 - u * u)) / t if abs(u) < 1 else 0

    t = np.linspace(1 / B, 1, 9)[1:-1]
    G = np.array([float(mpmath.quad(integrand, np.linspace(start, 1, 9))) for start in [1 / B, *t]])
    np.testing.assert_allclose(eta(t, B) ** 2, G[1:] / G[0], rtol=0, atol=1e-13)
    np.testing.assert_allclose(kappa(t, B) ** 2, 1 - G[1:] / G[0], rtol=0, atol=1e-13)
    np.testing.assert_allclose(kappa(t * B, B) ** 2, G[1:] / G[0], rtol=0, atol=1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_scales_tile_the_line_within_their_band_limits(seed):
    random = np.random.default_rng(seed)
    B, L = [2**0.5, 2, 3, 1 + 3 * random.random()][min(seed % 6, 3)], int(random.integers(2, 300))
    last, ell = last_scale(L, B), np.arange(L)
    first = int(random.integers(0, last + 1))
    kernels = {i: kappa(ell / B**i, B) for i in range(first, last + 1)}
    assert np.abs(eta(ell / B**first, B) ** 2 + sum(k**2 for k in kernels.values()) - 1).max() < 1e-13
    assert kernels[last].any() or (L - 1) / B ** (last - 1) < 1 + (B - 1) / 100
    for i, kernel in kernels.items():
        assert not kernel[scale_band_limit(i, B, L) :].any()


def test_rounding_adds_no_scale_and_no_mode():
    assert (last_scale(17, 2**0.5), last_scale(126, 5), last_scale(127, 5), last_scale(1, 2)) == (8, 3, 4, 0)
    assert [scale_band_limit(i, 2**0.5, 7) for i in range(7)] == [2, 2, 3, 4, 6, 7, 7]


@pytest.mark.parametrize("N", range(1, 9))
@pytest.mark.parametrize("L", [3, 12])
def test_directional_factor_is_normalised_and_real_on_the_sphere(L, N):
    zeta, n = directional_factor(L, N), np.arange(1 - N, N)
    np.testing.assert_allclose(np.sum(np.abs(zeta) ** 2, axis=1), np.arange(L) > 0, atol=1e-15)
    np.testing.assert_allclose(zeta[:, ::-1], (-1.0) ** n * zeta.conj())
    assert not zeta[np.abs(n) > np.arange(L)[:, None]].any()


def test_c_code(c_code, mismatch):
    c = c_code("tiling")
    for name, limit in (("kappa_ang", 32), ("kappa_rad", 24)):
        ours = [kappa(np.arange(limit) / 2**i, 2) * (i >= 2) for i in range(last_scale(limit, 2) + 1)]
        assert mismatch(np.array(ours), c[name]) < 1e-4
    for N in range(1, 7):
        zeta = np.pad(directional_factor(8, N), ((0, 0), (8 - N, 8 - N)))
        ours = np.concatenate([zeta[ell, 7 - ell : 8 + ell] for ell in range(8)])
        assert mismatch(ours, c["zeta"][N - 1]) < 1e-11


@pytest.mark.parametrize("dilation", [1, 0.5, np.nan, "two", True])
def test_bad_dilation(dilation):
    with pytest.raises(InputError, match="above 1"):
        kappa(1.0, dilation)
