"""The smooth tiling of a harmonic line (l or p) into scales, and the flaglets' directional factor.

For a dilation B > 1, k_B(t) falls smoothly from 1 at t = 1/B to 0 at t = 1:

    k_B(t) = G(t) / G(1/B),    G(t) = int_t^1 dt'/t' exp(-2 / (1 - u^2)),    u = 2B (t' - 1/B) / (B - 1) - 1
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex, Real

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_ROUNDING = 1e-12  # sqrt(2)^4 is 4, whatever floating point makes of it


def _tail(u: Real, side: int, dilation: float) -> Real:
    """The integral behind G, up to a constant factor, from side * u to the end at side = +-1, for 0 <= u < 1.

    With u = tanh(v) the integrand is analytic and falls as exp(-2 cosh^2 v), so that Gauss-Legendre
    quadrature keeps full relative accuracy far into the tail, where a square root would magnify rounding.
    """
    start = np.arctanh(u)
    half = (np.arccosh(np.sqrt(np.cosh(start) ** 2 + 20)) - start) / 2
    v = start[:, None] + half[:, None] * (_NODES + 1)
    t = 1 / dilation + (1 - 1 / dilation) / (1 + np.exp(-2 * side * v))
    cosh2 = np.cosh(v) ** 2
    return half * ((np.exp(-2 * cosh2) / (cosh2 * t)) @ _WEIGHTS)


def _step(t: Real, dilation: float) -> tuple[Real, Real]:
    """k_B(t) and 1 - k_B(t), each accurate where it is small."""
    u = 2 * (dilation * t - 1) / (dilation - 1) - 1
    total = sum(_tail(np.zeros(1), side, dilation)[0] for side in (-1, 1))
    small = np.zeros(np.shape(u))
    for side in (-1, 1):
        inside = (side * u >= 0) & (side * u < 1)
        small[inside] = _tail(side * np.asarray(u)[inside], side, dilation) / total
    return np.where(u >= 0, small, 1 - small), np.where(u >= 0, 1 - small, small)


def kappa(t: ArrayLike, dilation: float) -> Real:
    """Evaluate the wavelet kernel, the weight that one scale gives to each multipole or radial mode.

    It rises smoothly from 0 at t = 1/B to 1 at t = 1, and falls back to 0 at t = B. The squares of the
    kernels of all scales add up to 1. It has nothing to do with the lensing convergence.

    Parameters
    ----------
    t : array_like
        The multipole or radial mode, divided by ``dilation**scale``.
    dilation : float
        The ratio B between successive scales, above 1.

    Returns
    -------
    ndarray
        The kernel, with the shape of `t`.

    Examples
    --------
    >>> from cobaya_flaglet.transform import kappa
    >>> kappa([0.5, 1, 2], dilation=2)
    array([0., 1., 0.])
    """
    dilation = checks.number("The dilation", dilation, above=1)
    x = checks.real("t", t)
    falling, rising = _step(np.where(x < 1, x, x / dilation), dilation)
    return np.sqrt(np.where(x < 1, rising, falling))


def eta(t: ArrayLike, dilation: float) -> Real:
    """Evaluate the scaling kernel, the weight of the modes that lie below a scale.

    It is 1 up to t = 1/B, and falls smoothly to 0 at t = 1.

    Parameters
    ----------
    t : array_like
        The multipole or radial mode, divided by ``dilation**scale``.
    dilation : float
        The ratio B between successive scales, above 1.

    Returns
    -------
    ndarray
        The kernel, with the shape of `t`.
    """
    return np.sqrt(_step(checks.real("t", t), checks.number("The dilation", dilation, above=1))[0])


def last_scale(band_limit: int, dilation: float) -> int:
    """I (or J) = ceil(log_B(band_limit - 1)): the last scale that modes below the band limit touch."""
    highest = max(checks.integer("The band limit", band_limit, 1) - 1, 1)
    dilation = checks.number("The dilation", dilation, above=1)
    return math.ceil(math.log(highest) / math.log(dilation) * (1 - _ROUNDING))


def scale_band_limit(scale: int, dilation: float, band_limit: int) -> int:
    """L_i (or P_j) = min(ceil(B^(scale + 1)), band_limit): the scale's kernel vanishes from this mode on."""
    if checks.integer("The scale", scale) >= last_scale(band_limit, dilation):
        return int(band_limit)
    return min(math.ceil(float(dilation) ** (scale + 1) * (1 - _ROUNDING)), int(band_limit))


def directional_factor(L: int, N: int) -> Complex:
    """zeta[l, n + N - 1] for |n| < N, with sum_n |zeta_ln|^2 = 1 for l > 0.

    zeta_ln = a sqrt(binomial(c, (c - n)/2) / 2^c) where N + n is odd, and 0 elsewhere and at l = 0.
    Here a = 1 for odd N and i for even N, and c = min(N - 1, l - [1 + (-1)^(N + l)] / 2).
    """
    L, N = checks.integer("L", L, 1), checks.integer("N", N, 1)
    zeta = np.zeros((L, 2 * N - 1), complex)
    for ell in range(1, min(L, N + 1)):
        c = min(N - 1, ell - (N + ell + 1) % 2)
        zeta[ell, N - 1 - c : N + c : 2] = [math.sqrt(math.comb(c, b) / 2**c) for b in range(c + 1)]
    zeta[N + 1 :] = zeta[min(N, L - 1)]
    return zeta if N % 2 else 1j * zeta
