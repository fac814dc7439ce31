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
    """A cosmology, as tables of distances and matter power spectra.

    `camb_cosmology` makes one from CAMB. Build one yourself to use the tables of another code. All lengths
    are in Mpc, and never in Mpc/h. The object cannot be changed, and it is equal only to itself.

    The power spectra are interpolated by cubic splines of ln P in ln k and ln(1 + z), and are extrapolated
    beyond both ends of `k`.

    Parameters
    ----------
    Omega_m : float
        The density parameter of all matter today, including massive neutrinos.
    H0 : float
        The Hubble constant, in km/s/Mpc.
    z : array_like
        At least four rising redshifts, at which the distances are given.
    chi : array_like
        The radial comoving distance to each `z`, in Mpc.
    z_pk : array_like
        The rising redshifts of the power spectra, starting at 0.
    k : array_like
        Their rising wavenumbers, in 1/Mpc.
    pk : array_like
        The nonlinear power spectrum of all matter in Mpc^3, as [z_pk, k].
    pk_linear : array_like
        The linear power spectrum, with the same shape and units. It gives the growth factor, TATT's spectra
        and the bispectrum.
    Omega_k : float
        The curvature parameter, which is positive for an open universe.
    pk_weyl : array_like, optional
        The power spectrum of k^2 (phi + psi) / 2 in 1/Mpc, as [z_pk, k], where phi and psi are the metric's
        potentials. If it is given, lensing follows this Weyl potential and not Poisson's equation. The
        potential is taken to be fully correlated with the matter.

    Examples
    --------
    This is a universe of matter alone, with a made-up power spectrum.

    >>> import numpy as np
    >>> from cobaya_flaglet.lensing import TabulatedCosmology
    >>> z, k = np.linspace(0, 2, 41), np.geomspace(1e-4, 10, 100)
    >>> chi = 2 * 299792.458 / 70 * (1 - (1 + z) ** -0.5)
    >>> pk = np.outer((1 + z) ** -2, 1e7 * k / (1 + (k / 0.02) ** 2) ** 2)
    >>> cosmo = TabulatedCosmology(Omega_m=1, H0=70, z=z, chi=chi, z_pk=z, k=k, pk=pk, pk_linear=pk)
    >>> print(f"{cosmo.comoving_distance(1.0):.0f} Mpc")
    2509 Mpc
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
        """Interpolate the radial comoving distance.

        Parameters
        ----------
        z : array_like
            Redshifts between 0 and the end of the table.

        Returns
        -------
        ndarray
            The distances in Mpc, with the shape of `z`.
        """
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
