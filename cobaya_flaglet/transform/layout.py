"""The two layouts of spherical harmonic coefficients, and the E/B split that links them.

`flm[..., l*l + l + m]` holds a complex field of any spin, for l < L. ducc0 and healpy hold instead the two
real fields E and B, for m >= 0 only: `alm[2, ..., m (2L - 1 - m) / 2 + l]`. The signs are HEALPix's:

    f_lm = E_lm + i B_lm  (s = 0),      -(E_lm + i B_lm)  (s > 0),      -(-1)^s (E_lm - i B_lm)  (s < 0)

so that a field of spin s and its complex conjugate, of spin -s, have the same E and B.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex, Index, Real
from cobaya_flaglet.support.errors import InputError


def multipoles(L: int) -> Index:
    """The l of each of the L^2 coefficients."""
    return np.repeat(np.arange(L), 2 * np.arange(L) + 1)


def band_limit(name: str, flm: np.ndarray) -> int:
    """The L of an array [..., L^2]."""
    L = math.isqrt(flm.shape[-1]) if flm.ndim else 0
    if L == 0 or flm.shape[-1] != L * L:
        raise InputError(f"{name} has shape {flm.shape}, but its last axis must be l*l+l+m, of length L^2.")
    return L


@lru_cache(maxsize=4)
def _places(L: int) -> tuple[Index, Index, Real]:
    """For each coefficient in ducc0's order: the places of (l, m) and (l, -m) in `flm`, and (-1)^m."""
    m, ell = np.triu_indices(L)
    return ell * (ell + 1) + m, ell * (ell + 1) - m, np.where(m % 2, -1.0, 1.0)


def _signs(spin: int) -> tuple[float, complex]:
    """(a, b) such that f_lm = a E_lm + b B_lm."""
    if checks.integer("spin", spin) >= 0:
        return (-1.0, -1j) if spin else (1.0, 1j)
    return (1.0, -1j) if spin % 2 else (-1.0, 1j)


def to_ducc(flm: Complex, spin: int) -> Complex:
    """(E, B) in ducc0's layout, [2, ..., L (L + 1) / 2], of the field with coefficients flm[..., L^2]."""
    positive, negative, parity = _places(band_limit("flm", flm))
    direct, mirrored = flm.take(positive, -1), parity * flm.take(negative, -1).conj()
    a, b = _signs(spin)
    return np.stack([(direct + mirrored) * (0.5 / a), (direct - mirrored) * (0.5 / b)])


def from_ducc(alm: Complex, spin: int) -> Complex:
    """The inverse of `to_ducc`: flm[..., L^2] from (E, B) in ducc0's layout."""
    L = math.isqrt(2 * alm.shape[-1])
    if alm.ndim < 2 or len(alm) != 2 or 2 * alm.shape[-1] != L * (L + 1):
        raise InputError(f"alm has shape {alm.shape}, but must be (E, B) with shape (2, ..., L (L + 1) / 2).")
    positive, negative, parity = _places(L)
    a, b = _signs(spin)
    flm = np.empty((*alm.shape[1:-1], L * L), complex)
    flm[..., negative] = parity * (a * alm[0].conj() + b * alm[1].conj())
    flm[..., positive] = a * alm[0] + b * alm[1]
    return flm


def eb_decomposition(flm: ArrayLike, spin: int) -> tuple[Complex, Complex]:
    """Split the harmonic coefficients of a spin field into its E and B modes.

    Each mode is a real scalar field. The signs are those of HEALPix, so ``flm = -(E + iB)`` for a positive
    spin. For spin 0, E and B are the real and imaginary parts of the field.

    Parameters
    ----------
    flm : array_like, shape (..., L**2)
        The coefficients, with the last axis indexed by ``l*l + l + m``.
    spin : int
        The spin of the field: 2 for shear, and 0 for a scalar.

    Returns
    -------
    E, B : complex ndarray
        The coefficients of the two modes, each with the shape of `flm`.
    """
    values = checks.finite("flm", flm)
    ell = multipoles(band_limit("flm", values))
    m = np.arange(ell.size) - ell * (ell + 1)
    mirrored = (1 - 2 * (m % 2)) * values[..., ell * (ell + 1) - m].conj()
    a, b = _signs(spin)
    return (values + mirrored) * complex(0.5 / a), (values - mirrored) * (0.5 / b)
