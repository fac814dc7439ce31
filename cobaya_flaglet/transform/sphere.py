"""Spin spherical harmonic transforms of single shells, on ducc0: MW samples, HEALPix maps, any points.

    sY_lm(theta, phi) = (-1)^s sqrt((2l + 1) / 4 pi) d^l_{m,-s}(theta) exp(i m phi)

Coefficients here are (E, B) in ducc0's layout (see `layout`). For s >= 0, ducc0's synthesis of them gives
the real and imaginary parts of the field (one scalar transform each at s = 0); for s < 0, of its conjugate.
"""

import logging
import math
from collections.abc import Callable
from typing import Any

import ducc0
import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform.layout import from_ducc, to_ducc

__all__ = ["eb_from_healpix", "eb_from_mw", "from_ducc", "mw_angles", "to_ducc"]

log = logging.getLogger(__name__)

_UNSEEN = -1.6375e30
_MAX_ITERATIONS = 100


def mw_angles(L: int) -> tuple[Real, Real]:
    """The McEwen-Wiaux grid: L colatitudes pi (2t + 1) / (2L - 1) and 2L - 1 longitudes 2 pi u / (2L - 1)."""
    return np.pi * ((2 * np.arange(L) + 1) / (2 * L - 1)), 2 * np.pi * np.arange(2 * L - 1) / (2 * L - 1)


def check_spin(L: int, spin: int) -> None:
    if checks.integer("L", L, 1) <= abs(checks.integer("spin", spin)):
        raise InputError(
            f"A field of spin {spin} has no multipoles below L = {L}. Raise L above {abs(spin)}."
        )


def _band_limit(alm: Complex) -> int:
    return math.isqrt(2 * alm.shape[-1])


def _synthesise(transform: Callable[..., Real], alm: Complex, spin: int, **options: Any) -> Complex:
    """The complex field that one of ducc0's real transforms makes of (E, B)."""
    parts = [alm] if spin else [alm[:1], alm[1:]]
    lmax = _band_limit(alm) - 1
    real, imaginary = (m for part in parts for m in transform(alm=part, spin=abs(spin), lmax=lmax, **options))
    return real + (-1j if spin < 0 else 1j) * imaginary


def _analyse(transform: Callable[..., Complex], f: Complex, L: int, spin: int, **options: Any) -> Complex:
    """The (E, B) that one of ducc0's real transforms makes of a complex field."""
    maps = np.stack([f.real, -f.imag if spin < 0 else f.imag])
    if spin:
        return transform(map=maps, spin=abs(spin), lmax=L - 1, **options)
    E = transform(map=maps[:1], spin=0, lmax=L - 1, **options)
    B = transform(map=maps[1:], spin=0, lmax=L - 1, **options) if maps[1].any() else np.zeros_like(E)
    return np.concatenate([E, B])


def mw_synthesis(alm: Complex, spin: int, nthreads: int = 1, adjoint: bool = False) -> Complex:
    """Samples [L, 2L - 1] of (E, B); with `adjoint`, the adjoint of the analysis instead."""
    L = _band_limit(alm)
    transform = ducc0.sht.adjoint_analysis_2d if adjoint else ducc0.sht.synthesis_2d
    return _synthesise(transform, alm, spin, geometry="MW", ntheta=L, nphi=2 * L - 1, nthreads=nthreads)


def mw_analysis(f: Complex, spin: int, nthreads: int = 1, adjoint: bool = False) -> Complex:
    """(E, B) of samples [L, 2L - 1]; with `adjoint`, the adjoint of the synthesis instead."""
    transform = ducc0.sht.adjoint_synthesis_2d if adjoint else ducc0.sht.analysis_2d
    return _analyse(transform, f, len(f), spin, geometry="MW", nthreads=nthreads)


def eb_from_mw(shell: ArrayLike, spin: int, L: int | None = None, nthreads: int = 1) -> Complex:
    """(E, B) for l < L, [2, L (L + 1) / 2], of one MW-sampled shell [theta, phi]; by default, every l."""
    f = checks.finite("The shell", shell, (None, None), "[theta, phi]")
    checks.shaped("The shell", f, (len(f), 2 * len(f) - 1), "an MW grid [theta, phi]")
    L = len(f) if L is None else checks.integer(f"L, for an MW grid of {len(f)} rings,", L, 1, len(f))
    check_spin(L, spin)
    return _analyse(ducc0.sht.analysis_2d, f, L, spin, geometry="MW", nthreads=nthreads)


def _least_squares(**options: Any) -> Complex:
    alm, reason, *_ = ducc0.sht.pseudo_analysis(maxiter=_MAX_ITERATIONS, epsilon=1e-12, **options)
    if reason > 2:
        log.warning(
            "The fit of l <= %d to a HEALPix map did not converge, so its highest multipoles are inexact. "
            "Keep L below about 2.5 nside.",
            options["lmax"],
        )
    return alm


def eb_from_healpix(shell: ArrayLike, spin: int, L: int, nthreads: int = 1, nest: bool = False) -> Complex:
    """(E, B) for l < L, [2, L (L + 1) / 2], of one complex HEALPix map (Q + iU at spin 2).

    HEALPix has no sampling theorem, so this is a least-squares fit, exact only for a band-limited map.
    No pixel window is removed.
    """
    check_spin(L, spin)
    f = checks.finite("The HEALPix map", shell, (None,), "[pixel]")
    nside = math.isqrt(f.size // 12)
    if nside == 0 or 12 * nside**2 != f.size:
        raise InputError(f"A HEALPix map has 12 nside^2 pixels, but this one has {f.size}.")
    if 3 * nside < L:
        raise InputError(f"A HEALPix map of nside {nside} holds no l >= {3 * nside}. Lower L from {L}.")
    if min(f.real.min(), f.imag.min()) < 0.99 * _UNSEEN:
        raise InputError("The HEALPix map has UNSEEN pixels. Set them to zero.")
    if nest:
        f = f[_nested_pixels(nside)]
    rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    return _analyse(_least_squares, f, L, spin, nthreads=nthreads, **rings)


def _nested_pixels(nside: int) -> np.ndarray:
    """The NESTED index of each RING pixel."""
    if nside & (nside - 1):
        raise InputError(f"NESTED ordering needs an nside that is a power of 2, not {nside}.")
    return ducc0.healpix.Healpix_Base(nside, "RING").ring2nest(np.arange(12 * nside**2))


def healpix_synthesis(alm: Complex, spin: int, nside: int, nthreads: int = 1, nest: bool = False) -> Complex:
    """The field of (E, B) at the centres of the HEALPix pixels."""
    rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    f = _synthesise(ducc0.sht.synthesis, alm, spin, nthreads=nthreads, **rings)
    if nest:
        f[_nested_pixels(nside)] = f.copy()
    return f


def point_synthesis(alm: Complex, spin: int, theta: Real, phi: Real, nthreads: int = 1) -> Complex:
    """The field of (E, B) in any directions, to about 1e-12 of its size."""
    points = np.stack([theta, phi % (2 * np.pi)], axis=1)
    return _synthesise(ducc0.sht.synthesis_general, alm, spin, loc=points, epsilon=1e-12, nthreads=nthreads)
