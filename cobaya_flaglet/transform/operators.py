"""Rotation and convolution, on harmonic coefficients. They are the same for every spin."""

import ducc0
import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.memory import require_memory
from cobaya_flaglet.transform.layout import band_limit, from_ducc, multipoles, to_ducc
from cobaya_flaglet.transform.threads import checked


def rotate(flm: ArrayLike, alpha: float, beta: float, gamma: float, nthreads: int = 1) -> Complex:
    """(R f)_lm = sum_n D^l_mn(alpha, beta, gamma) f_ln, for coefficients flm[..., l*l + l + m].

    The field is turned about the fixed axes: by gamma about z, then beta about y, then alpha about z.
    """
    angles = [checks.number(*pair) for pair in (("gamma", gamma), ("beta", beta), ("alpha", alpha))]
    values = checks.finite("flm", flm)
    L = band_limit("flm", values)
    alm = to_ducc(values, 0)
    rows = alm.reshape(-1, alm.shape[-1])
    turned = ducc0.sht.rotate_alm(rows, L - 1, *angles, nthreads=checks.integer("nthreads", nthreads, 1))
    return from_ducc(turned.reshape(alm.shape), 0)


def _operands(flmp: ArrayLike, kernel: ArrayLike, N: int) -> tuple[Complex, Complex, int]:
    """The field, the kernel and L, once the kernel is known to have no |m| >= N beyond rounding."""
    f = checked("flmp", flmp, (None, None), "[p, l*l+l+m]", 1)
    g = checked("The kernel", kernel, f.shape, "[p, l*l+l+m]", 1)
    L = band_limit("flmp", f)
    ell, size = multipoles(L), np.abs(g).max(axis=0, initial=0)
    highest = np.abs(np.arange(L * L) - ell * (ell + 1))[size > 1e-10 * size.max()].max(initial=0)
    if highest >= N:
        raise InputError(
            f"The kernel has orders up to |m| = {highest}. Use convolve_directional with N = {highest + 1}."
        )
    return f, g, L


def convolve_axisymmetric(flmp: ArrayLike, kernel: ArrayLike) -> Complex:
    """<f | R_(phi, theta, 0) T_r h>, as coefficients sqrt(4 pi / (2l + 1)) f_lm,p conj(h_l0,p).

    The field and the axisymmetric kernel h are both [p, l*l + l + m], of the same spin. The integral is a
    field of spin 0, so that is the spin to synthesise the result with.
    """
    f, h, L = _operands(flmp, kernel, 1)
    ell = multipoles(L)
    return np.sqrt(4 * np.pi / (2 * ell + 1)) * f * h[:, ell * (ell + 1)].conj()


def convolve_directional(flmp: ArrayLike, kernel: ArrayLike, N: int) -> Complex:
    """<f | R_rho T_r g>, as Wigner-Laguerre coefficients 8 pi^2 / (2l + 1) f_lm,p conj(g_ln,p).

    The field and the kernel g are both [p, l*l + l + m], of the same spin, and g has only |m| < N.
    The result is [p, n + N - 1, l*l + l + m], ready for `WignerLaguerre.inverse`.
    """
    f, g, L = _operands(flmp, kernel, checks.integer("N", N, 1))
    require_memory(f"A directional convolution with N = {N}", 2 * f.nbytes * (2 * int(N) - 1), "Lower N.")
    ell, n = multipoles(L), np.arange(1 - N, N)[:, None]
    exists = np.abs(n) <= ell
    return f[:, None] * g[:, exists * (ell * (ell + 1) + n)].conj() * (exists * 8 * np.pi**2 / (2 * ell + 1))
