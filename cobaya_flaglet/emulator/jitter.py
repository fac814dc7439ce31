"""CAMB's own jitter in sigma8.

CAMB integrates sigma8 over wavenumbers that move with the cosmology, so at a given sigma8 its spectra jump
by up to 7e-4 from one cosmology to the next. No smooth function follows that, and none should. Each point is
therefore fitted, and checked, at the sigma8 that its linear spectrum really has.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from cobaya_flaglet.emulator.trained import BoltzmannSetup
from cobaya_flaglet.lensing.cosmology import SPEED_OF_LIGHT
from cobaya_flaglet.support.arrays import Real

_LINEAR = ("Pk_grid", False, "delta_tot", "delta_tot")
_LARGEST = 5e-4  # in sigma8; anything more is not jitter, and is left for the polynomial


def excess(setup: BoltzmannSetup, tables: Real) -> Real:
    """For tables[point, number]: ln of the integrated sigma8 over the stated one. 0 where that is moot."""
    places, found = setup.layout.places, np.zeros(len(tables))
    if "sigma8" not in setup.varied or any(
        key not in places or places[key][0].z[0] != 0 for key in (_LINEAR, "Hubble")
    ):
        return found
    good = np.isfinite(tables).all(axis=1)
    k, rows = places[_LINEAR][0].axes[0], tables[good]
    fine = np.geomspace(k[0], k[-1], 1500)
    pk = np.exp(
        CubicSpline(np.log(k), np.log(rows[:, places[_LINEAR][1]][:, : k.size]), axis=1)(np.log(fine))
    )
    x = fine * 800 / (SPEED_OF_LIGHT * rows[:, places["Hubble"][1]][:, :1])
    variance = np.trapezoid(pk * fine**3 * (3 * spherical_jn(1, x) / x) ** 2, np.log(fine)) / (2 * np.pi**2)
    found[good] = np.log(np.sqrt(variance) / rows[:, places["sigma8"][1].start])
    return found


def factors(setup: BoltzmannSetup, tables: Real, usual: float) -> Real:
    """[point, varied], by which to multiply the inputs, given the `usual` excess, which is to be kept."""
    shift = np.clip(excess(setup, tables) - usual, -_LARGEST, _LARGEST)
    return np.exp(np.outer(shift, [name == "sigma8" for name in setup.varied]))
