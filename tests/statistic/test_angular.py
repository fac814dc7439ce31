import ducc0
import numpy as np
import pytest
from scipy.special import eval_legendre

from cobaya_flaglet.sky.harmonics import alm_of_multipole, alm_size, power
from cobaya_flaglet.statistic.angular import angular_kernels, flaglet_windows, pair_factor
from cobaya_flaglet.statistic.options import FlagletOptions
from cobaya_flaglet.transform.tiling import directional_factor


@pytest.mark.parametrize("seed", range(10))
def test_kernels_tile_the_range_and_stay_inside_it(seed):
    rng = np.random.default_rng(seed)
    low, lam = int(rng.integers(2, 60)), rng.uniform(1.1, 3)
    high = int(low * lam ** rng.uniform(2.5, 5)) + 3
    total = sum(kernel**2 for kernel in angular_kernels(FlagletOptions(low, high, lam=lam)).values())
    assert not total[:low].any() and total.size == high + 1
    assert total[low:].min() > 0.1
    np.testing.assert_allclose(total[int(low * lam) + 1 : int(high / lam)], 1, atol=1e-12)


def test_axisymmetric_windows_follow_the_formula():
    options = FlagletOptions(4, 64, lam=2, dtheta=(0.0, 5.0), cross_scales=True)
    windows, kernels, ell = flaglet_windows(options), angular_kernels(options), np.arange(65)
    assert set(windows.i2 - windows.i) == {0, 1}
    for weights, i, i2, dtheta in zip(windows.weights, windows.i, windows.i2, windows.dtheta, strict=True):
        legendre = eval_legendre(ell, np.cos(np.radians(dtheta)))
        expected = (2 * ell + 1) / (8 * np.pi**2) * kernels[i] * kernels[i2] * legendre
        np.testing.assert_allclose(weights, expected, atol=1e-13)


@pytest.mark.parametrize("N", [2, 3, 4])
def test_directional_factor_is_the_overlap_of_two_turned_flaglets(N):
    top, dtheta, first, second = 12, 0.4, 0.3, 1.9
    zeta = directional_factor(top + 1, N)[:, N - 1 :]
    alm = np.zeros(alm_size(top), dtype=complex)
    for ell in range(top + 1):
        alm[alm_of_multipole(ell, top)[:N]] = zeta[ell, : ell + 1]
    here, there = (ducc0.sht.rotate_alm(alm, top, *angles, 0) for angles in ((first, 0), (second, dtheta)))
    overlap = power(here, there) * (2 * np.arange(top + 1) + 1)
    np.testing.assert_allclose(pair_factor(top, N, dtheta, first, second), overlap, atol=1e-12)
