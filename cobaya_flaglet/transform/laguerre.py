"""The spherical Laguerre basis and its exact transform on the radial half-line.

    K_p(r) = sqrt(p! / (p + alpha)!) tau^(-3/2) x^(alpha/2 - 1) exp(-x/2) L_p^(alpha)(x),    x = r / tau

These are orthonormal under r^2 dr. At alpha = 0 they diverge as 1/r at the origin; at alpha = 2 they do not.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import eigvalsh_tridiagonal

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.memory import require_memory

MAX_P = 8192
_UNDERFLOW = 1200.0  # exp(-x/2) nears the smallest double beyond this x
_BLOCK = 16384  # radii per pass of the recurrence, so that it stays in the cache


def check_basis(P: int, tau: float, alpha: int) -> float:
    """Refuse a basis that cannot exist, and return `tau` as a float."""
    checks.integer("P", P, 1, MAX_P)
    if checks.integer("alpha", alpha) not in (0, 2):
        raise InputError(f"alpha must be 0 or 2, not {alpha}.")
    return checks.number("tau", tau, above=0)


def _recur(x: Real, alpha: int, out: Real) -> None:
    """Fill out[p] with exp(-x/2) L_p^(alpha)(x) / L_p^(alpha)(0).

    The recurrence runs on the differences between successive orders, which keeps it accurate near x = 0.
    Where exp(-x/2) would underflow, a binary exponent is carried apart.
    """
    rescale = x.max() > _UNDERFLOW
    if rescale:
        x = np.minimum(x, 1e8)
        exponent = -(np.maximum(x - _UNDERFLOW, 0) / math.log(4)).astype(np.int32)
    value = np.exp(-x / 2 - exponent * math.log(2)) if rescale else np.exp(-x / 2)
    step = np.zeros_like(x)
    for p in range(len(out)):
        out[p] = np.ldexp(value, exponent) if rescale else value
        step *= p
        step -= x * value
        step /= p + alpha + 1
        value += step
        if rescale:
            shift = np.frexp(np.abs(value) + np.abs(step))[1]
            value, step, exponent = np.ldexp(value, -shift), np.ldexp(step, -shift), exponent + shift


def _damped_polynomials(P: int, r: Real, tau: float, alpha: int) -> Real:
    """sqrt(p! / (p + alpha)!) exp(-x/2) L_p^(alpha)(x) at x = r / tau, as [P, *r.shape]."""
    require_memory(f"{P} Laguerre functions at {r.size} radii", 8 * P * r.size, "Use fewer radii.")
    x = r.ravel() / tau
    out = np.empty((P, x.size))
    for start in range(0, x.size, _BLOCK):
        _recur(x[start : start + _BLOCK], alpha, out[:, start : start + _BLOCK])
    if alpha == 2:
        p = np.arange(P)[:, None]
        out *= np.sqrt((p + 1) * (p + 2)) / 2
    return out.reshape(P, *r.shape)


def _radii(r: ArrayLike) -> Real:
    radii = checks.real("r", r)
    if (radii < 0).any():
        raise InputError(f"Radii cannot be negative, but the lowest is {radii.min():g}.")
    return radii


def laguerre_functions(P: int, r: ArrayLike, tau: float, alpha: int = 0) -> Real:
    r"""Evaluate the spherical Laguerre functions, the radial basis of the transforms.

    With :math:`x = r / \tau` and the generalised Laguerre polynomials :math:`L_p^{(\alpha)}`, they are

    .. math:: K_p(r) = \sqrt{\frac{p!}{\tau^3 (p + \alpha)!}} \, x^{\alpha/2 - 1} e^{-x/2} L_p^{(\alpha)}(x)

    They are orthonormal under :math:`r^2 dr`.

    Parameters
    ----------
    P : int
        The number of radial modes: the modes are ``p < P``.
    r : array_like
        The radii, in the unit of `tau`. They must be above 0 if `alpha` is 0.
    tau : float
        The radial scale of the Laguerre functions, in your unit of length. See `tau_for_radius`.
    alpha : {0, 2}
        The order of the Laguerre polynomials. The basis diverges as 1/r at the origin for 0, and is finite
        there for 2.

    Returns
    -------
    ndarray, shape (P, ...)
        The functions, in units of length to the power -3/2. The last axes are those of `r`.
    """
    tau = check_basis(P, tau, alpha)
    radii = _radii(r)
    if alpha == 0 and (radii == 0).any():
        raise InputError("K_p(r) diverges at r = 0 when alpha = 0. Use radii above 0, or alpha = 2.")
    out = _damped_polynomials(P, radii, tau, alpha)
    out /= radii * math.sqrt(tau) if alpha == 0 else tau**1.5
    return out


def scaled_laguerre_functions(P: int, r: ArrayLike, tau: float) -> Real:
    """r K_p(r) = exp(-r / 2 tau) L_p(r / tau) / sqrt(tau) at alpha = 0, as [P, *r.shape]; finite at r = 0."""
    tau = check_basis(P, tau, 0)
    out = _damped_polynomials(P, _radii(r), tau, 0)
    out /= math.sqrt(tau)
    return out


@lru_cache(maxsize=256)
def _roots(P: int, alpha: int) -> Real:
    """The roots of L_P^(alpha): eigenvalues of the Jacobi matrix, polished by a step of Newton's method."""
    p = np.arange(P, dtype=float)
    x = eigvalsh_tridiagonal(2 * p + alpha + 1, np.sqrt(p * (p + alpha))[1:])
    before, last = _damped_polynomials(P + 1, x, 1.0, alpha)[-2:]
    return x - x * last / (P * last - math.sqrt(P * (P + alpha)) * before)


def laguerre_nodes(P: int, tau: float, alpha: int = 0) -> Real:
    """The P radii of the sampling theorem, ascending: tau times the roots of L_P^(alpha)."""
    tau = check_basis(P, tau, alpha)
    return tau * _roots(P, alpha)


def tau_for_radius(R: float, P: int, alpha: int = 0) -> float:
    """Find the radial scale that puts the last sampling node at a given radius.

    Parameters
    ----------
    R : float
        The radius of the last node, in any unit of length.
    P : int
        The number of radial modes: the modes are ``p < P``.
    alpha : {0, 2}
        The order of the Laguerre polynomials. The basis diverges as 1/r at the origin for 0, and is finite
        there for 2.

    Returns
    -------
    float
        The scale `tau`, in the unit of `R`.
    """
    return checks.number("R", R, above=0) / float(laguerre_nodes(P, 1.0, alpha)[-1])


def apply_matrix(matrix: Real, values: NDArray) -> NDArray:
    """A real matrix times the first axis of a contiguous array, in real arithmetic."""
    columns = values.reshape(len(values), -1).view(float)
    return (matrix @ columns).view(values.dtype).reshape(len(matrix), *values.shape[1:])


class SphericalLaguerre:
    r"""The radial transform between P samples of a function and its P Laguerre coefficients.

    The coefficients are :math:`f_p = \int dr \, r^2 f(r) K_p(r)`, with the functions of `laguerre_functions`.
    The transform is exact if the function has no modes beyond the first P. It acts on the first axis of an
    array, and carries any others along.

    Parameters
    ----------
    P : int
        The number of radial modes: the modes are ``p < P``.
    tau : float
        The radial scale of the Laguerre functions, in your unit of length. See `tau_for_radius`.
    alpha : {0, 2}
        The order of the Laguerre polynomials. The basis diverges as 1/r at the origin for 0, and is finite
        there for 2.

    Attributes
    ----------
    radii : ndarray, shape (P,)
        The sampling nodes, in the unit of `tau`.
    weights : ndarray, shape (P,)
        The quadrature weights. With them, a sum over the nodes of the product of two band-limited functions
        equals its integral under :math:`r^2 dr`.
    forward_matrix, inverse_matrix : ndarray, shape (P, P)
        The matrices that `forward` and `inverse` apply.

    Examples
    --------
    >>> import numpy as np
    >>> from cobaya_flaglet.transform import SphericalLaguerre
    >>> radial = SphericalLaguerre(P=4, tau=1.0)
    >>> fp = radial.forward(np.exp(-radial.radii / 2) / radial.radii)  # this is the mode p = 0
    >>> np.allclose(fp, [1, 0, 0, 0])
    True
    """

    def __init__(self, P: int, tau: float = 1.0, alpha: int = 0) -> None:
        self.radii = laguerre_nodes(P, tau, alpha)
        self.P, self.tau, self.alpha = int(P), float(tau), int(alpha)
        functions = laguerre_functions(P, self.radii, tau, alpha)
        self.weights: Real = 1 / np.sum(functions**2, axis=0)
        self.inverse_matrix: Real = np.ascontiguousarray(functions.T)
        # The nodes are rounded, so the quadrature misses the inverse by about P ulp: refine it once.
        quadrature = functions * self.weights
        self.forward_matrix: Real = quadrature + (np.eye(P) - quadrature @ functions.T) @ quadrature

    def _checked(self, name: str, values: ArrayLike, axis: str) -> NDArray:
        array = checks.finite(name, values)
        return checks.shaped(name, array, (self.P, *array.shape[1:]), f"[{axis}, ...]")

    def forward(self, f: ArrayLike) -> NDArray:
        """Transform samples to coefficients.

        Parameters
        ----------
        f : array_like, shape (P, ...)
            The samples at `radii`.

        Returns
        -------
        ndarray, shape (P, ...)
            The coefficient of each radial mode.
        """
        return apply_matrix(self.forward_matrix, self._checked("f", f, "r"))

    def inverse(self, fp: ArrayLike) -> NDArray:
        """Transform coefficients to samples.

        Parameters
        ----------
        fp : array_like, shape (P, ...)
            The coefficient of each radial mode.

        Returns
        -------
        ndarray, shape (P, ...)
            The samples at `radii`.
        """
        return apply_matrix(self.inverse_matrix, self._checked("fp", fp, "p"))

    def evaluate(self, fp: ArrayLike, r: ArrayLike) -> NDArray:
        """Evaluate the function at any radii.

        Parameters
        ----------
        fp : array_like, shape (P, ...)
            The coefficient of each radial mode.
        r : array_like
            The radii, in the unit of `tau`.

        Returns
        -------
        ndarray
            The values. The axes of `r` come first, and then the further axes of `fp`.
        """
        functions = laguerre_functions(self.P, r, self.tau, self.alpha)
        return np.tensordot(functions, self._checked("fp", fp, "p"), (0, 0))
