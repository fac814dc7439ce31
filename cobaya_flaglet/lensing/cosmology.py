"""A cosmology as tables of distance and power, whatever code made them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.lensing.splines import Spline
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.checks import axis, number, read_only
from cobaya_flaglet.support.errors import InputError

SPEED_OF_LIGHT = 299792.458  # km/s
_GROWTH_K = 0.004  # 1/Mpc: well inside the horizon, and longer than the neutrinos' free-streaming length


@dataclass(frozen=True, eq=False, kw_only=True)
class TabulatedCosmology:
    """Distances and power spectra, in Mpc (never Mpc/h). Immutable; hashed and compared by identity.

    Omega_m    all matter today, massive neutrinos included
    H0         in km/s/Mpc
    z, chi     radial comoving distance against redshift
    z_pk, k    the axes of the spectra; z_pk starts at 0
    pk         total matter power, pk[z, k] in Mpc^3
    pk_linear  its linear counterpart, which gives the growth factor
    Omega_k    curvature, positive for an open universe
    pk_weyl    optional: the power of k^2 (phi + psi) / 2, pk_weyl[z, k] in 1/Mpc. Lensing then follows
               it, and not Poisson's equation. The potential is taken as fully correlated with matter.

    Spectra are interpolated by cubic splines of ln P in ln k and ln(1 + z), and extrapolated at both
    ends of k; see `power.extrapolate`.
    """

    Omega_m: float
    H0: float
    z: Real = field(repr=False)
    chi: Real = field(repr=False)
    z_pk: Real = field(repr=False)
    k: Real = field(repr=False)
    pk: Real = field(repr=False)
    pk_linear: Real = field(repr=False)
    Omega_k: float = 0.0
    pk_weyl: Real | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        checked = vars(self)
        checked["Omega_m"] = number("Omega_m", self.Omega_m, above=0)
        checked["H0"] = number("H0, in km/s/Mpc,", self.H0, above=5)
        checked["Omega_k"] = number("Omega_k", self.Omega_k)
        for name in ("z", "chi", "z_pk", "k"):
            checked[name] = axis(name, checked[name], 2 if name == "z_pk" else 4)
        if self.chi.size != self.z.size or (self.z[0] == 0) != (self.chi[0] == 0):
            raise InputError("chi must hold one distance for each z, and be zero at z = 0 alone.")
        if self.z_pk[0] > 0.02:
            raise InputError(f"z_pk starts at {self.z_pk[0]:g}. Tabulate the spectra from z = 0.")
        if self.k[0] == 0:
            raise InputError("k must be positive. Drop k = 0 from the tables.")
        for name in ("pk", "pk_linear") + (() if self.pk_weyl is None else ("pk_weyl",)):
            checked[name] = table = read_only(name, checked[name])
            if table.shape != (shape := (self.z_pk.size, self.k.size)):
                raise InputError(f"{name} must have the shape [z_pk, k] = {shape}, not {table.shape}.")
            if table.min() <= 0:
                raise InputError(f"{name} must be positive everywhere: its logarithm is interpolated.")
        ratio = self.distance_and_slope(0.0)[1] * self.H0 / SPEED_OF_LIGHT
        if not 0.85 < ratio < 1.15:
            raise InputError(
                f"Near z = 0, chi is {ratio:.3g} times c z / H0. Give chi in Mpc (not Mpc/h), "
                "with enough points at low redshift, and H0 in km/s/Mpc."
            )

    @cached_property
    def _distance(self) -> Spline:
        """chi against ln(1 + z)."""
        origin = [0.0] if self.z[0] > 0 else []
        return Spline(np.concatenate([origin, np.log1p(self.z)]), np.concatenate([origin, self.chi]))

    @property
    def z_max(self) -> float:
        """The highest redshift that both the distances and the spectra reach."""
        return float(min(self.z[-1], self.z_pk[-1]))

    @property
    def curvature(self) -> float:
        """K = -Omega_k (H0 / c)^2, in 1/Mpc^2."""
        return -self.Omega_k * (self.H0 / SPEED_OF_LIGHT) ** 2

    def comoving_distance(self, z: ArrayLike) -> Real:
        """The radial distance chi(z), in Mpc."""
        return self.distance_and_slope(z)[0]

    def distance_and_slope(self, z: ArrayLike) -> tuple[Real, Real]:
        """chi(z) and d chi / dz = c / H(z), in Mpc."""
        z = np.asarray(z, dtype=float)
        if z.size and not 0 <= z.min() <= z.max() <= self.z[-1] * (1 + 1e-9):
            raise InputError(
                f"Distances are tabulated for 0 <= z <= {self.z[-1]:g}, but were asked for from "
                f"z = {z.min():g} to {z.max():g}. Tabulate the cosmology further."
            )
        chi, slope = self._distance(np.log1p(z))
        return chi, slope / (1 + z)

    def growth_factor(self, z: ArrayLike) -> Real:
        """D(z), 1 today: the growth of the linear spectrum at k = 0.004/Mpc, where all matter clusters."""
        spline = self._log_growth
        return np.exp(spline(np.log1p(np.asarray(z, dtype=float)))[0] - spline(np.zeros(()))[0])

    @cached_property
    def _log_growth(self) -> Spline:
        column = int(np.clip(np.searchsorted(self.k, _GROWTH_K), 1, self.k.size - 1))
        low, high = np.log(self.k[column - 1 : column + 1] / _GROWTH_K)
        share = min(max(low / (low - high), 0.0), 1.0)
        log = np.log(self.pk_linear[:, column - 1 : column + 1]) @ [(1 - share) / 2, share / 2]
        return Spline(np.log1p(self.z_pk), log)

    def transverse_distance(self, chi: ArrayLike) -> Real:
        """f_K(chi) in Mpc: sin(sqrt(K) chi) / sqrt(K), chi or its hyperbolic form, by the sign of K."""
        chi, root = np.asarray(chi, dtype=float), abs(self.curvature) ** 0.5
        if root == 0:
            return chi
        return (np.sin if self.curvature > 0 else np.sinh)(root * chi) / root
