from dataclasses import replace

import numpy as np
import pyccl as ccl
import pytest
from lensing.oracles import ccl_cosmology, tabulate

from cobaya_flaglet.lensing.bihalofit import BiHalofit


def test_it_is_the_authors_own_code(shared):
    values = np.load(shared / "reference" / "bihalofit" / "values.npz")
    h, z = float(values["h"]), values["z"]
    peer = ccl_cosmology(Omega_c=float(values["omega_c"]), Omega_b=float(values["omega_b"]), h=h)
    linear = values["growth"][:, None] ** 2 * values["p_lin"] / h**3
    cosmo = replace(tabulate(peer), z_pk=z, k=values["k_lin"] * h, pk=linear, pk_linear=linear)
    bispectrum = BiHalofit(cosmo, z)
    errors = np.abs(bispectrum(values["triangles"].T * h) * h**6 / values["B"] - 1)
    print(f"largest difference: {errors.max():.3%}")
    np.testing.assert_allclose(bispectrum.radius * h, values["r_sigma"], rtol=1e-3)
    assert errors.max() < 0.005


def test_on_large_scales_it_is_perturbation_theory():
    """For an equilateral triangle F_2 = 2/7, and for a folded one with sides k, k and 2k it is 2 and -1/4."""
    z, k = np.array([0.0, 1.0, 2.5]), 0.002
    power, doubled = ccl.linear_matter_power(ccl_cosmology(), [k, 2 * k], 1 / (1 + z)).T
    found = BiHalofit(tabulate(ccl_cosmology()), z)(k * np.array([[1, 1, 1], [1, 2, 1]]).T)
    np.testing.assert_allclose(found.T, [12 / 7 * power**2, 4 * power**2 - power * doubled], rtol=0.06)


def test_the_nonlinear_scale_is_where_the_variance_is_one():
    z, k = np.array([0.0, 0.7, 3.0]), np.geomspace(1e-4, 300, 4000)
    radius = BiHalofit(tabulate(ccl_cosmology()), z).radius[:, None]
    power = ccl.linear_matter_power(ccl_cosmology(), k, 1 / (1 + z))
    variance = np.trapezoid(k**2 * power * np.exp(-((k * radius) ** 2)), k) / (2 * np.pi**2)
    assert variance == pytest.approx(1, abs=1e-3)
