"""Spin spherical harmonic transforms of a stack of MW-sampled shells.

A single transform spends most of its time on the recurrence for sY_lm(theta), which is the same for every
shell. For a deep stack, ducc0 therefore tabulates those functions once, and each m becomes a matrix product
over the shells. The tables take 32 L^3 bytes, so a shallow stack goes through ducc0 shell by shell.
"""

import ducc0
import numpy as np

from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.transform.layout import from_ducc, multipoles, to_ducc
from cobaya_flaglet.transform.sphere import mw_analysis, mw_angles, mw_synthesis

_ORDERS_PER_PRODUCT = 16


def table_bytes(L: int, depth: int) -> int:
    """The bytes of tables that `ShellTransform` keeps for this many shells. Too few shells get none."""
    return 32 * L**3 if 4 * depth >= L else 0


def _harmonics(L: int, spin: int) -> Real:
    """sY_lm(theta_t, 0) as [m, l, t], with m in the order of an FFT."""
    theta = mw_angles(L)[0]
    table = np.zeros((2 * L - 1, L, L))
    sign = 1 if spin >= 0 else -1
    for ell in range(abs(spin), L):
        m = np.arange(ell + 1)
        alm = np.zeros((2 if spin else 1, (ell + 1) * (ell + 2) // 2), complex)
        alm[0, m * (2 * ell + 1 - m) // 2 + ell] = -1 if spin else 1
        rings = ducc0.sht.alm2leg(alm=alm, lmax=ell, theta=theta, spin=abs(spin))
        even, odd = rings[0].real.T, rings[1].imag.T if spin else 0.0
        parity = 1.0 - 2 * (m[:, None] % 2)
        flip = parity * (-1) ** spin if spin < 0 else 1.0  # (-s)Y_lm = (-1)^(m + s) conj(sY_l,-m)
        table[-sign * m, ell] = flip * parity * (even + odd)
        table[sign * m, ell] = flip * (even - odd)
    return table


def _quadrature(L: int, odd: bool) -> Real:
    """Q such that g Q h = 2 pi / (2L - 1) int dtheta sin(theta) g h, for g and h sampled on the MW rings.

    Both are cosine series below L, or sine series if `odd`. No diagonal Q is exact, so they are
    interpolated onto Gauss-Legendre nodes.
    """
    wave, k = np.sin if odd else np.cos, np.arange(L)
    series = wave(np.pi * (np.outer(k, 2 * k + 1) % (4 * L - 2)) / (2 * L - 1)) * 4 / (2 * L - 1)
    series[0] /= 2
    series[:, -1] /= 2  # the south pole is its own mirror image
    interpolation = wave(np.outer(ducc0.misc.GL_thetas(L), k)) @ series
    return interpolation.T * ducc0.misc.GL_weights(L, 2 * L - 1) @ interpolation


class ShellTransform:
    """Transforms between flm[shell, l*l + l + m] and f[shell, theta, phi], with no checks on the input.

    `depth` is the number of shells in the whole stack, of which each call takes a block. Calls from
    several threads are safe; ducc0 gets those of the `nthreads` that the shells cannot keep busy.
    """

    def __init__(self, L: int, spin: int, depth: int, nthreads: int) -> None:
        self.L, self.spin = L, spin
        self._nthreads = max(1, nthreads // max(1, depth))
        self._tabulated = table_bytes(L, depth) > 0
        if not self._tabulated:
            return
        m, ell = np.r_[0:L, 1 - L : 0], np.arange(L)
        self._synthesis = _harmonics(L, spin)
        self._analysis = np.zeros(self._synthesis.shape)
        quadrature = [_quadrature(L, odd) for odd in (False, True)]
        for row, order in enumerate(m):
            harmonics = self._synthesis[row, abs(order) :]
            weighted = harmonics @ quadrature[(order + spin) % 2]
            # One Newton step towards the exact inverse, so the tables' rounding cancels in a round trip.
            defect = np.eye(len(harmonics)) - (2 * L - 1) * weighted @ harmonics.T
            self._analysis[row, abs(order) :] = weighted + defect @ weighted
        # Places with l < |m| point at any coefficient, since the tables are zero there.
        self._spread = np.maximum(ell * (ell + 1) + m[:, None], 0)
        degree = multipoles(L)
        self._collect = (np.arange(L * L) - degree * (degree + 1), degree)
        rows = [slice(start, start + _ORDERS_PER_PRODUCT) for start in range(0, m.size, _ORDERS_PER_PRODUCT)]
        self._blocks = [(row, slice(int(np.abs(m[row]).min()), L)) for row in rows]

    def _rings(self, shells: int) -> Real:
        """Room for complex [m, theta, shell] as reals, with a spare ring: strides of 2^n defeat the cache."""
        return np.empty((2 * self.L - 1, self.L + 1, 2 * shells))[:, : self.L]

    def to_grid(self, flm: Complex, out: Complex, adjoint: bool = False) -> None:
        """Write the synthesis of `flm` into `out`; with `adjoint`, the adjoint of the analysis."""
        if not self._tabulated:
            for shell, coefficients in zip(out, flm, strict=True):
                shell[...] = mw_synthesis(
                    to_ducc(coefficients, self.spin), self.spin, self._nthreads, adjoint
                )
            return
        table = self._analysis if adjoint else self._synthesis
        columns = np.ascontiguousarray(flm.T).view(float)
        rings = self._rings(len(flm))
        for block in self._blocks:
            np.matmul(table[block].mT, columns.take(self._spread[block], 0), out=rings[block[0]])
        ducc0.fft.c2c(rings.view(complex).T, axes=(2,), forward=False, out=out)

    def to_harmonics(self, f: Complex, adjoint: bool = False) -> Complex:
        """The analysis of `f`; with `adjoint`, the adjoint of the synthesis."""
        if not self._tabulated:
            return np.stack(
                [from_ducc(mw_analysis(g, self.spin, self._nthreads, adjoint), self.spin) for g in f]
            )
        table = self._synthesis if adjoint else self._analysis
        rings = self._rings(len(f))
        ducc0.fft.c2c(f, axes=(2,), forward=True, out=rings.view(complex).T)
        for block in self._blocks:
            rings[block] = table[block] @ rings[block[0]]
        return rings.view(complex)[self._collect].T
