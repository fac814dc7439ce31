from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from cobaya_flaglet.emulator import jitter
from cobaya_flaglet.emulator.table_layout import BoltzmannTable, TableLayout
from cobaya_flaglet.emulator.trained import BoltzmannSetup

SPECTRUM = BoltzmannTable.requested(("Pk_grid", False, "delta_tot", "delta_tot"), {"z": [0, 1], "k_max": 10})
LAYOUT = TableLayout((SPECTRUM, BoltzmannTable("Hubble", (0.0,)), BoltzmannTable("sigma8")))
SETUP = BoltzmannSetup("camb", "2", {}, {}, ("omch2", "sigma8"), LAYOUT)


def power(k):
    return 6e6 * k / (1 + (k / 0.02) ** 2) ** 1.6


def tables(h, error):
    """With a spectrum whose sigma8 is larger than the stated one by this fraction."""

    def integrand(ln_k):
        k, x = np.exp(ln_k), np.exp(ln_k) * 8 / h
        return power(k) * k**3 / (2 * np.pi**2) * (3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2

    sigma8 = quad(integrand, np.log(1e-4), np.log(10), limit=500)[0] ** 0.5
    pk = power(SPECTRUM.axes[0])
    return [*pk, *pk / 3, h / 2997.92458, sigma8 / (1 + error)]


def test_points_are_moved_to_the_sigma8_of_their_spectra_but_never_far():
    rows = np.array([tables(0.6, 1e-4), tables(0.8, 4e-4), tables(0.7, 0.01)])
    assert jitter.excess(SETUP, rows) == pytest.approx(np.log1p([1e-4, 4e-4, 0.01]), abs=3e-6)
    expected = np.array([[0, -1e-4], [0, 2e-4], [0, 5e-4]])
    assert np.log(jitter.factors(SETUP, rows, 2e-4)) == pytest.approx(expected, abs=3e-6)


def test_nothing_moves_if_the_amplitude_is_As():
    setup = replace(SETUP, varied=("As", "omch2"))
    assert (jitter.factors(setup, np.array([tables(0.7, 4e-4)]), 0.0) == 1).all()
