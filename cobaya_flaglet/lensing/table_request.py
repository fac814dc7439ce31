"""Which tables to ask a Boltzmann code for, and how its answers become a cosmology.

CAMB called directly and a Cobaya theory both pass through here, so that they agree.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from cobaya_flaglet.lensing.cosmology import SPEED_OF_LIGHT, TabulatedCosmology
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.checks import number
from cobaya_flaglet.support.errors import InputError

K_MAX = 10.0  # 1/Mpc: enough for Stage IV up to ell = 2000, with feedback; 5 is up to ell = 1000

# From a variable's name and whether it is nonlinear, to k, z and P[z, k].
PowerGrid = Callable[[str, bool], tuple[Real, Real, Real]]


class TableRequest:
    """The redshifts of the distances (`z`) and of the spectra (`z_pk`), and the reach in k."""

    def __init__(self, z_max: float, weyl: bool, k_max: float, accuracy: float) -> None:
        z_max, accuracy = number("z_max", z_max, above=0), number("accuracy", accuracy, above=0)
        self.k_max, self.weyl = number("k_max", k_max, above=1), weyl
        span = math.log1p(z_max)
        self.z = np.expm1(np.linspace(0, span, 8 + math.ceil(24 * accuracy * span)))
        self.z_pk = np.expm1(np.linspace(0, span, 4 + math.ceil(4.5 * accuracy * span)))
        self.z[-1] = self.z_pk[-1] = z_max
        if self.z_pk.size > 256:
            raise InputError(f"accuracy = {accuracy:g} needs more than CAMB's 256 redshifts. Lower it.")

    def spectra(self, grid: PowerGrid) -> tuple[Real, Real]:
        """k, and our rows of the nonlinear, the linear and perhaps the Weyl spectrum, as [table, z, k]."""
        wanted = [("delta_tot", True), ("delta_tot", False)] + [("Weyl", True)] * self.weyl
        grids = [grid(*key) for key in wanted]
        k = grids[0][0]
        return k, np.stack([self._rows(*table, k) for table in grids])

    def _rows(self, k: Real, z: Real, pk: Real, k_wanted: Real) -> Real:
        rows = np.minimum(np.searchsorted(z, self.z_pk - 1e-6), len(z) - 1)
        if np.abs(z[rows] - self.z_pk).max() < 1e-6:
            pk = pk[rows]
        elif z[-1] > self.z_pk[-1] - 1e-6:  # CLASS answers on redshifts of its own
            pk = np.exp(CubicSpline(np.log1p(z), np.log(pk))(np.log1p(self.z_pk)))
        else:
            raise InputError(f"The theory's P(k) stops at z = {z[-1]:g}, short of z = {self.z_pk[-1]:g}.")
        return pk if np.array_equal(k, k_wanted) else _resample(k, pk, k_wanted)

    def cosmology(
        self, k: Real, spectra: Real, chi: Real, *, H0: float, Omega_m: float, Omega_k: float
    ) -> TabulatedCosmology:
        """The cosmology, with the spectra cut at exactly k_max, however far the theory went."""
        if k[-1] > self.k_max and spectra.min() > 0:
            end = self.k_max * np.exp([-0.4, -0.2, 0.0])
            below, near = k < 0.9 * end[0], slice(max(int(np.searchsorted(k, end[0])) - 4, 0), None)
            last = _resample(k[near], spectra[..., near], end)
            k, spectra = np.concatenate([k[below], end]), np.concatenate([spectra[..., below], last], axis=-1)
        return TabulatedCosmology(
            Omega_m=Omega_m,
            H0=H0,
            Omega_k=Omega_k,
            z=self.z,
            chi=chi,
            z_pk=self.z_pk,
            k=k,
            pk=spectra[0],
            pk_linear=spectra[1],
            pk_weyl=spectra[2] if self.weyl else None,
        )


def _resample(k: Real, pk: Real, k_wanted: Real) -> Real:
    return np.exp(CubicSpline(np.log(k), np.log(pk), axis=-1)(np.log(k_wanted)))


def curvature_from_distances(chi: float, transverse: float, H0: float) -> float:
    """Omega_k, from a radial distance and its f_K, by Newton's method on the series of sinh(x) / x."""
    excess = transverse / chi - 1
    if abs(excess) < 1e-12:
        return 0.0
    terms = [(n, 1 / math.factorial(2 * n + 1)) for n in range(1, 14)]
    square = 6 * excess
    for _ in range(8):
        value = sum(c * square**n for n, c in terms)
        square -= (value - excess) / sum(n * c * square ** (n - 1) for n, c in terms)
    return square * (SPEED_OF_LIGHT / H0 / chi) ** 2
