"""BiHalofit, the fit to the matter bispectrum of N-body simulations by Takahashi et al. (2020)."""

import math
from functools import cache

import numpy as np

from cobaya_flaglet.lensing.cosmology import SPEED_OF_LIGHT, TabulatedCosmology
from cobaya_flaglet.lensing.one_loop import K, linear_power_at, linear_power_today
from cobaya_flaglet.lensing.splines import Spline
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.compiled import compiled

_LN_RADII = np.linspace(np.log(0.005), np.log(50), 40)  # Mpc: where the nonlinear scale is looked for
_VARIANCE = K**3 * np.log(K[1] / K[0]) / (2 * np.pi**2)  # times P, and summed, this is the variance
_LOWEST_SIGMA8 = 0.09  # the simulations begin at z = 10
# The primordial tilt only caps one exponent, beyond z = 2 or so. A cosmology's tables do not hold it.
_TILT = 0.965
_LN10 = np.log(10)

# The base-10 logarithms of the coefficients are polynomials, from the constant term up: in the slope n of
# the linear spectrum at the nonlinear scale, or in s = log10 sigma_8(z).
_IN_SLOPE = _LN10 * np.transpose(
    [
        (0.159, -1.107, 0, 0),  # c
        (-4.348, -3.006, -0.5745, 0),  # alpha
        (-0.9, 0.2, 0, 0),  # how much alpha depends on the triangle's shape
        (-1.731, -2.845, -1.4995, -0.2811),  # beta
        (0.182, 0.570, 0, 0),  # gamma
        (-0.632, 0.646, 0, 0),  # e
        (-10.533, -16.838, -9.3048, -1.8263),  # f
        (2.787, 2.405, 0.4577, 0),  # g
        (-1.118, -0.394, 0, 0),  # h
        (15.312, 22.977, 10.9579, 1.6586),  # mu
        (1.347, 1.246, 0.4525, 0),  # nu
        (0.071, -0.433, 0, 0),  # p
    ]
)
_IN_AMPLITUDE = _LN10 * np.transpose(
    [
        (-2.167, -2.944, -1.106, -2.865),  # a
        (-3.428, -2.681, 1.624, -0.095),  # b
        (-2.605, -2.434, 5.710, 0),  # m
        (-4.468, -3.080, 1.035, 0),  # the coefficient of q^nu, as m is that of q^mu
        (-0.483, 0.892, 0, 0),  # d
    ]
)


@cache
def _gaussian_windows() -> Real:
    return _VARIANCE * np.exp(-(np.outer(np.exp(_LN_RADII), K) ** 2))


def _coefficients(polynomials: Real, x: Real) -> Real:
    """The coefficients of the fitting formula, as [z, coefficient]."""
    return np.exp(np.vander(x, 4, increasing=True) @ polynomials)


def coupling_kernels(sides: Real) -> Real:
    """F_2 of second-order perturbation theory for the two sides opposite each of sides[3, triangle]."""
    one, other = np.roll(sides, 1, axis=0), np.roll(sides, 2, axis=0)
    cosine = (sides**2 - one**2 - other**2) / (2 * one * other)
    return 5 / 7 + cosine / 2 * (one / other + other / one) + 2 / 7 * cosine**2


class BiHalofit:
    """The bispectrum of a cosmology at the redshifts `z`, from its linear spectrum today and its growth.

    Triangles are given by their sides[3, triangle] in 1/Mpc, and the results are [z, triangle] in Mpc^6.
    `linear` is today's linear spectrum at the wavenumbers `one_loop.K`, and `radius[z]` is the nonlinear
    scale in Mpc.
    """

    def __init__(self, cosmo: TabulatedCosmology, z: Real) -> None:
        self._cosmo, self._h, self.linear = cosmo, cosmo.H0 / 100, linear_power_today(cosmo)
        growth = cosmo.growth_factor(z)
        # The nonlinear scale is the radius of the Gaussian window in which the linear variance is 1.
        rising = -np.log(_gaussian_windows() @ self.linear)
        ln_radius, rate = Spline(rising, _LN_RADII)(np.clip(2 * np.log(growth), rising[0], rising[-1]))
        self.radius, self._growth = np.exp(ln_radius), growth

        x = K * 8 / self._h
        sigma8 = growth * np.sqrt((_VARIANCE * (3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2) @ self.linear)
        self._by_slope = _coefficients(_IN_SLOPE, 1 / rate - 3)
        self._by_amplitude = _coefficients(_IN_AMPLITUDE, np.log10(np.maximum(sigma8, _LOWEST_SIGMA8)))
        expansion = SPEED_OF_LIGHT / cosmo.H0 / cosmo.distance_and_slope(z)[1]
        self._by_amplitude[:, -1] *= 10 ** (-0.086 * cosmo.Omega_m * (1 + z) ** 3 / expansion**2)

    def __call__(self, sides: Real) -> Real:
        """The whole bispectrum: the one-halo and the three-halo term."""
        legs = np.array([self.legs(k, linear_power_at(self._cosmo, k)) for k in sides])
        power, damping, excess = legs.transpose(2, 0, 3, 1)
        kernels = coupling_kernels(sides)[:, None]
        pairs = np.roll(power, 1, axis=0) * np.roll(power, 2, axis=0)
        return self.one_halo(sides) + 2 * (pairs * (kernels * damping + excess)).sum(axis=0)

    def legs(self, k: Real, linear: Real) -> Real:
        """The three functions [k, 3, z] of one side that make up the three-halo term, given P_L(k) today.

        They are E = P_E I, the damping I = 1 / (1 + e q), and X = d q I, where q = k `radius`. The term is
        2 E_1 E_2 (F_2 I_3 + X_3), summed over the three choices of the third side.
        """
        out, linear = np.empty((k.size, 3, self.radius.size)), np.outer(linear, self._growth**2)
        _legs(self.radius, self._by_slope, self._by_amplitude, np.array(k, float), linear, self._h, out)
        return out

    def one_halo(self, sides: Real) -> Real:
        """The one-halo term."""
        out, sides = np.empty((self.radius.size, sides.shape[1])), np.array(sides, float, order="C")
        _one_halo(self.radius, self._by_slope, self._by_amplitude, sides, np.log(sides), out)
        return out / self._h**6


@compiled
def _legs(
    radius: Real, by_slope: Real, by_amplitude: Real, k: Real, linear: Real, hubble: float, out: Real
) -> None:
    for z in range(radius.size):
        e, f, g, h, mu, nu, p = by_slope[z, 5:]
        m_mu, m_nu, d = by_amplitude[z, 2:]
        for n in range(k.size):
            q = k[n] * radius[z]
            ln_q, onset, damping = math.log(q), (p * q) ** 3, 1 / (1 + e * q)
            haloes = onset / ((1 + onset) * (m_mu * math.exp(mu * ln_q) + m_nu * math.exp(nu * ln_q)))
            power = linear[n, z] * (1 + f * q * q) / (1 + (g + h * q) * q) + haloes / hubble**3
            out[n, 0, z], out[n, 1, z], out[n, 2, z] = power * damping, damping, d * q * damping


@compiled
def _one_halo(
    radius: Real, by_slope: Real, by_amplitude: Real, sides: Real, ln_sides: Real, out: Real
) -> None:
    """out[z, triangle], in (Mpc/h)^6."""
    ln_radius = np.log(radius)
    for n in range(sides.shape[1]):
        k, ln_k = (sides[0, n], sides[1, n], sides[2, n]), (ln_sides[0, n], ln_sides[1, n], ln_sides[2, n])
        ln_r1, r2 = min(ln_k) - max(ln_k), (k[0] + k[1] + k[2]) / max(k) - 2
        beta_shape = math.exp(0.007 * _LN10 * r2)
        for z in range(radius.size):
            a, b = by_amplitude[z, 0], by_amplitude[z, 1]
            c, alpha, alpha_shape, beta, gamma = by_slope[z, :5]
            ln_a_shape = -0.310 * _LN10 * math.exp(gamma * ln_r1)
            alpha = min(alpha * math.exp(_LN10 * alpha_shape * r2 * r2), 1 - 2 * _TILT / 3)
            above, below = 1.0, 1.0
            for side in range(3):
                ln_q, cq = ln_k[side] + ln_radius[z], c * radius[z] * k[side]
                above *= cq
                below *= (1 + cq) * (
                    a * math.exp(ln_a_shape + alpha * ln_q) + b * math.exp(beta * beta_shape * ln_q)
                )
            out[z, n] = above / below
