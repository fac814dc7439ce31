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
    """Rotate a field of any spin, given its harmonic coefficients.

    The field is turned about the fixed axes: by gamma about z, then by beta about y, then by alpha about z.

    Parameters
    ----------
    flm : array_like, shape (..., L**2)
        The coefficients, with the last axis indexed by ``l*l + l + m``.
    alpha, beta, gamma : float
        The Euler angles, in radians.
    nthreads : int
        The number of cores that a call uses.

    Returns
    -------
    complex ndarray, shape (..., L**2)
        The coefficients of the rotated field.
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
    r"""Convolve a field on the ball with an axisymmetric kernel.

    For a kernel h, the result is :math:`\sqrt{4\pi / (2\ell + 1)} \, f_{\ell m, p} \, h^*_{\ell 0, p}`.

    Parameters
    ----------
    flmp : array_like, shape (P, L**2)
        The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.
    kernel : array_like, shape (P, L**2)
        The coefficients of the kernel, which has the spin of the field. They must vanish unless m = 0.

    Returns
    -------
    complex ndarray, shape (P, L**2)
        The coefficients of the convolution. It has spin 0, whatever the spin of the field.
    """
    f, h, L = _operands(flmp, kernel, 1)
    ell = multipoles(L)
    return np.sqrt(4 * np.pi / (2 * ell + 1)) * f * h[:, ell * (ell + 1)].conj()


def convolve_directional(flmp: ArrayLike, kernel: ArrayLike, N: int) -> Complex:
    r"""Convolve a field on the ball with a kernel at every orientation.

    For a kernel g, the result is :math:`8\pi^2 f_{\ell m, p} \, g^*_{\ell n, p} / (2\ell + 1)`.

    Parameters
    ----------
    flmp : array_like, shape (P, L**2)
        The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.
    kernel : array_like, shape (P, L**2)
        The coefficients of the kernel, which has the spin of the field.
    N : int
        The kernel's azimuthal band limit: its coefficients must vanish unless ``|m| < N``.

    Returns
    -------
    complex ndarray, shape (P, 2N - 1, L**2)
        Coefficients indexed ``[p, n + N - 1, l*l + l + m]``, as `WignerLaguerre.inverse` takes them.
    """
    f, g, L = _operands(flmp, kernel, checks.integer("N", N, 1))
    require_memory(f"A directional convolution with N = {N}", 2 * f.nbytes * (2 * int(N) - 1), "Lower N.")
    ell, n = multipoles(L), np.arange(1 - N, N)[:, None]
    exists = np.abs(n) <= ell
    return f[:, None] * g[:, exists * (ell * (ell + 1) + n)].conj() * (exists * 8 * np.pi**2 / (2 * ell + 1))
