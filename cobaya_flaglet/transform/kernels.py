"""The kernels J and H, which carry Fourier-Bessel modes into the Laguerre basis and into flaglets.

J is computed by FFTLog (Hamilton's method): x^2 K_p is expanded in powers x^(i w), each of which has a
closed-form Bessel integral. The series is then summed at the very k asked for, by a non-uniform FFT,
so nothing is interpolated.
"""

import math
from functools import lru_cache

import ducc0
import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len, rfft
from scipy.special import loggamma

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.memory import require_memory
from cobaya_flaglet.transform.laguerre import check_basis, laguerre_functions
from cobaya_flaglet.transform.tiling import eta, kappa

_PERIOD = 56.0  # e-folds of the logarithmic grid


def _reach(P: int) -> float:
    """The r / tau beyond which the first P functions are lost in rounding."""
    return 4 * P + 40 * P ** (1 / 3) + 50


@lru_cache(maxsize=8)
def _power_series(P: int, alpha: int) -> tuple[Real, Complex]:
    """w[n] and c[p, n] such that x^2 K_p(x) = Re sum_n c_pn (x / reach)^(i w_n), at tau = 1."""
    highest = P + 12 * P ** (1 / 3) + 20
    size = next_fast_len(math.ceil(_PERIOD * highest / math.pi), real=True)
    require_memory(f"The J kernels for P = {P}", 40 * P * size)
    x = _reach(P) * np.exp(_PERIOD * (np.arange(size) / size - 1))
    series = rfft(x**2 * laguerre_functions(P, x, 1.0, alpha), norm="forward")[:, : size // 2]
    series[:, 1:] *= 2
    return 2 * math.pi / _PERIOD * np.arange(size // 2), series


def _exact(ell: float, k: Real, P: int, alpha: int) -> Real:
    """J at tau = 1. Far from the peak, where rounding would take over, it follows its limiting power laws."""
    w, series = _power_series(P, alpha)
    lowest = (ell + 0.5) / _reach(P) * 1e-8 ** (1 / (ell + 2))
    inner = np.clip(k, lowest, 1e7 * (ell + 1) * P)
    # int dx x^(i w) j_l(x) = sqrt(pi) 2^(i w - 1) Gamma((l + 1 + i w) / 2) / Gamma((l + 2 - i w) / 2)
    mellin = loggamma((ell + 1 + 1j * w) / 2) - loggamma((ell + 2 - 1j * w) / 2) + (1j * w - 1) * math.log(2)
    phase = w[1] * np.log(inner * _reach(P))
    sums = ducc0.nufft.u2nu(
        grid=series * np.exp(mellin), coord=phase[:, None], forward=True, epsilon=3e-13, fft_order=False
    )
    values = (sums * np.exp(-1j * (len(w) // 2) * phase)).real * math.sqrt(math.pi) / inner
    return values * (k / inner) ** np.where(k < inner, ell, -2 - alpha / 2)


def j_kernel(ell: float, k: ArrayLike, P: int, tau: float, method: str = "exact", alpha: int = 0) -> Real:
    r"""Compute the kernel J, the overlap of each radial mode with a spherical Bessel function.

    .. math:: J_{\ell p}(k) = \int dr \, r^2 j_\ell(kr) K_p(r)

    Parameters
    ----------
    ell : float
        The multipole.
    k : array_like, shape (wavenumbers,)
        Positive wavenumbers, in the inverse of the unit of `tau`.
    P : int
        The number of radial modes: the modes are ``p < P``.
    tau : float
        The radial scale of the Laguerre functions, in your unit of length. See `tau_for_radius`.
    method : {"exact", "limber"}
        How to compute the kernel J. The Limber approximation needs l to be much larger than p.
    alpha : {0, 2}
        The order of the Laguerre polynomials. The basis diverges as 1/r at the origin for 0, and is finite
        there for 2.

    Returns
    -------
    ndarray, shape (P, wavenumbers)
        The kernel, in units of length to the power 3/2.
    """
    tau = check_basis(P, tau, alpha)
    if (ell := checks.number("ell", ell)) < 0:
        raise InputError(f"ell cannot be negative, but is {ell}.")
    wavenumbers = checks.real("k", np.atleast_1d(k), (None,), "[k]")
    if wavenumbers.size == 0 or wavenumbers.min() <= 0:
        raise InputError("k must hold at least one wavenumber, and all must be above 0.")
    if method == "exact":
        return tau**1.5 * _exact(float(ell), wavenumbers * tau, P, alpha)
    if method == "limber":
        r = (ell + 0.5) / wavenumbers
        return math.sqrt(math.pi / 2) * (ell + 0.5) ** -1.5 * r**3 * laguerre_functions(P, r, tau, alpha)
    raise InputError(f"Unknown method {method!r}. {suggestion(method, ('exact', 'limber'))}")


def h_kernel(
    ell: float,
    k: ArrayLike,
    r: ArrayLike,
    i: int,
    j: int,
    P: int,
    tau: float,
    lam: float = 2.0,
    nu: float = 2.0,
    method: str = "exact",
    low_band: bool = False,
) -> Real:
    r"""Compute the kernel H, the response of an axisymmetric flaglet to a Fourier-Bessel mode.

    .. math:: H^{ij}_\ell(k, r) = \sum_p J_{\ell p}(k) K_p(r) \Psi^{ij}_{\ell 0, p}

    Here J is `j_kernel`, and :math:`\Psi` holds the flaglet's coefficients, as in `Flaglets.harmonics`. H
    does not depend on the spin.

    Parameters
    ----------
    ell : float
        The multipole.
    k : array_like, shape (wavenumbers,)
        Positive wavenumbers, in the inverse of the unit of `tau`.
    r : float or array_like
        The radii of the flaglet's centre, in the unit of `tau`.
    i, j : int
        The angular and the radial scale.
    P : int
        The number of radial modes: the modes are ``p < P``.
    tau : float
        The radial scale of the Laguerre functions, in your unit of length. See `tau_for_radius`.
    lam, nu : float
        The angular and radial dilations: the ratios, above 1, between successive scales.
    method : {"exact", "limber"}
        How to compute the kernel J. The Limber approximation needs l to be much larger than p.
    low_band : bool
        Whether to take all the radial modes below scale j, in place of that scale.

    Returns
    -------
    ndarray, shape (..., wavenumbers)
        The dimensionless kernel. Its first axes are those of `r`.
    """
    ell = checks.number("ell", ell)
    kernel = j_kernel(ell, k, P, tau, method)
    lam, nu = checks.number("lam", lam, above=1), checks.number("nu", nu, above=1)
    radial = (eta if low_band else kappa)(np.arange(P) / nu ** checks.integer("j", j, 0), nu)
    angular = math.sqrt((2 * ell + 1) / (8 * math.pi**2)) * kappa(ell / lam ** checks.integer("i", i, 0), lam)
    return np.tensordot(laguerre_functions(P, r, tau), angular * radial[:, None] * kernel, (0, 0))
