import numpy as np
from lensing.oracles import ccl_cosmology, tabulate
from scipy.interpolate import RectBivariateSpline

from cobaya_flaglet.lensing.power import PowerLines, extrapolate
from cobaya_flaglet.lensing.radial_grid import RadialGrid, SourceQuadrature


def test_lines_follow_scipys_bicubic_spline():
    cosmo = tabulate(ccl_cosmology())
    grid, nu = RadialGrid(SourceQuadrature(np.array([0, 2.0]), 1.0), cosmo), np.array([2.5, 80.5])
    spline = RectBivariateSpline(np.log1p(cosmo.z_pk), np.log(cosmo.k), np.log(cosmo.pk) / 2)
    expected = np.exp(spline.ev(np.log1p(grid.z), np.log(nu[:, None] / grid.f)))
    found = PowerLines(cosmo.z_pk, cosmo.k, cosmo.pk, grid).amplitude(nu, 0, grid.size)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_the_low_end_is_a_power_law_and_the_high_end_falls_even_if_the_table_rises():
    k = np.geomspace(1e-3, 1, 30)
    ln_k, ln_pk = extrapolate(k, k[None] ** 0.96)
    slope = np.diff(ln_pk[:, 0]) / np.diff(ln_k)
    np.testing.assert_allclose(slope[ln_k[1:] <= 0], 0.96)
    assert (slope[ln_k[1:] > 0] < -1).all()
    assert abs(slope[-1] + 3) < 0.01
