"""BiHalofit, the fit to the matter bispectrum of N-body simulations by Takahashi et al. (2020)."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from cobaya_flaglet.lensing.cosmology import SPEED_OF_LIGHT, TabulatedCosmology
from cobaya_flaglet.lensing.one_loop import K, linear_power_today
from cobaya_flaglet.lensing.splines import Spline
from cobaya_flaglet.support.arrays import Real

_LN_RADII = np.linspace(np.log(0.005), np.log(50), 40)  # Mpc: where the nonlinear scale is looked for
_VARIANCE = K**3 * np.log(K[1] / K[0]) / (2 * np.pi**2)  # times P, and summed, this is the variance
_LOWEST_SIGMA8 = 0.09  # the simulations begin at z = 10
# The primordial tilt only caps one exponent, beyond z = 2 or so. A cosmology's tables do not hold it.
_TILT = 0.965
_LN10 = np.log(10)

# The base-10 logarithms of the coefficients are polynomials, from the constant term up: in the slope n of
# the linear spectrum at the nonlinear scale, or in s = log10 sigma_8(z). "nu" and "w" go with "mu" and "m".
_IN_SLOPE = {
    "gamma": (0.182, 0.570, 0, 0),
    "c": (0.159, -1.107, 0, 0),
    "alpha": (-4.348, -3.006, -0.5745, 0),
    "alpha_shape": (-0.9, 0.2, 0, 0),
    "beta": (-1.731, -2.845, -1.4995, -0.2811),
    "e": (-0.632, 0.646, 0, 0),
    "f": (-10.533, -16.838, -9.3048, -1.8263),
    "g": (2.787, 2.405, 0.4577, 0),
    "h": (-1.118, -0.394, 0, 0),
    "mu": (15.312, 22.977, 10.9579, 1.6586),
    "nu": (1.347, 1.246, 0.4525, 0),
    "p": (0.071, -0.433, 0, 0),
}
_IN_AMPLITUDE = {
    "a": (-2.167, -2.944, -1.106, -2.865),
    "b": (-3.428, -2.681, 1.624, -0.095),
    "d": (-0.483, 0.892, 0, 0),
    "m": (-2.605, -2.434, 5.710, 0),
    "w": (-4.468, -3.080, 1.035, 0),
}


@cache
def _gaussian_windows() -> Real:
    return _VARIANCE * np.exp(-(np.outer(np.exp(_LN_RADII), K) ** 2))


def _coefficients(polynomials: Mapping[str, tuple[float, ...]], x: Real) -> dict[str, Real]:
    """Each as [z, 1]."""
    values = 10 ** (np.array(list(polynomials.values())) @ x ** np.arange(4)[:, None])
    return dict(zip(polynomials, values[:, :, None], strict=True))


def coupling_kernels(sides: Real) -> Real:
    """F_2 of second-order perturbation theory for the two sides opposite each of sides[3, triangle]."""
    one, other = np.roll(sides, 1, axis=0), np.roll(sides, 2, axis=0)
    cosine = (sides**2 - one**2 - other**2) / (2 * one * other)
    return 5 / 7 + cosine / 2 * (one / other + other / one) + 2 / 7 * cosine**2


class BiHalofit:
    """The bispectrum of a cosmology at the redshifts `z`, from its linear spectrum today and its growth.

    Triangles are given by their sides[3, triangle] in 1/Mpc, and the results are [z, triangle] in Mpc^6.
    `linear` is today's linear spectrum at the wavenumbers `one_loop.K`, and `radius[z, 1]` is the nonlinear
    scale in Mpc.
    """

    def __init__(self, cosmo: TabulatedCosmology, z: Real) -> None:
        self._cosmo, self._h, self.linear = cosmo, cosmo.H0 / 100, linear_power_today(cosmo)
        growth = cosmo.growth_factor(z)
        # The nonlinear scale is the radius of the Gaussian window in which the linear variance is 1.
        rising = -np.log(_gaussian_windows() @ self.linear)
        ln_radius, rate = Spline(rising, _LN_RADII)(np.clip(2 * np.log(growth), rising[0], rising[-1]))
        self.radius, self._growth = np.exp(ln_radius)[:, None], growth[:, None]

        x = K * 8 / self._h
        sigma8 = growth * np.sqrt((_VARIANCE * (3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2) @ self.linear)
        self._fit = _coefficients(_IN_SLOPE, 1 / rate - 3)
        self._fit |= _coefficients(_IN_AMPLITUDE, np.log10(np.maximum(sigma8, _LOWEST_SIGMA8)))
        expansion = SPEED_OF_LIGHT / cosmo.H0 / cosmo.distance_and_slope(z)[1]
        self._fit["d"] *= 10 ** (-0.086 * cosmo.Omega_m * (1 + z) ** 3 / expansion**2)[:, None]

    def __call__(self, sides: Real) -> Real:
        """The whole bispectrum: the one-halo and the three-halo term."""
        legs = np.array([self.legs(k, linear_power_today(self._cosmo, k)) for k in sides])
        power, damping, excess = legs.swapaxes(0, 1)
        kernels = coupling_kernels(sides)[:, None]
        pairs = np.roll(power, 1, axis=0) * np.roll(power, 2, axis=0)
        return self.one_halo(sides) + 2 * (pairs * (kernels * damping + excess)).sum(axis=0)

    def legs(self, k: Real, linear: Real) -> Real:
        """The three functions [3, z, k] of one side that make up the three-halo term, given P_L(k) today.

        They are E = P_E I, the damping I = 1 / (1 + e q), and X = d q I, where q = k `radius`. The term is
        2 E_1 E_2 (F_2 I_3 + X_3), summed over the three choices of the third side.
        """
        fit, q = self._fit, k * self.radius
        quasi_linear = self._growth**2 * linear * (1 + fit["f"] * q**2) / (1 + (fit["g"] + fit["h"] * q) * q)
        onset = (fit["p"] * q) ** 2 * (fit["p"] * q)
        haloes = onset / (1 + onset) / (fit["m"] * q ** fit["mu"] + fit["w"] * q ** fit["nu"])
        damping = 1 / (1 + fit["e"] * q)
        return np.array([(quasi_linear + haloes / self._h**3) * damping, damping, fit["d"] * q * damping])

    def one_halo(self, sides: Real) -> Real:
        """The one-halo term."""
        fit, shortest, longest = self._fit, sides.min(axis=0), sides.max(axis=0)
        r1, r2 = shortest / longest, sides.sum(axis=0) / longest - 2
        a = fit["a"] * np.exp(-0.310 * _LN10 * np.exp(fit["gamma"] * np.log(r1)))
        alpha = np.minimum(fit["alpha"] * np.exp(_LN10 * fit["alpha_shape"] * r2**2), 1 - 2 * _TILT / 3)
        beta = fit["beta"] * np.exp(0.007 * _LN10 * r2)
        ln_q, cq = np.log(sides)[:, None] + np.log(self.radius), sides[:, None] * (fit["c"] * self.radius)
        profiles = cq / ((1 + cq) * (a * np.exp(alpha * ln_q) + fit["b"] * np.exp(beta * ln_q)))
        return profiles.prod(axis=0) / self._h**6
