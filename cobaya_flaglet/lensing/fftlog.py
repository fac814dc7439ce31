"""The exact radial integral, by FFTLog.

With x = ln f_K and a kernel G(x), the spectrum is the integral over ln q of V_a V_b, where

    V(q) = sqrt(2 / pi) int dx G(x) sqrt(P)(q, x) j_ell(y) / sqrt(y),    y = q f_K.

For each ell, sqrt(P)(q, x) is written as A(q) B(x), with the right value and both right slopes all along
Limber's line q f_K = ell + 1/2. V is then A times a convolution of B G.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from ducc0.fft import c2r, good_size, r2c
from scipy.special import loggamma

from cobaya_flaglet.arrays import Complex, Real
from cobaya_flaglet.lensing.radial import SourceQuadrature

_TAPER = 0.7  # in ln f_K: the width over which Limber's formula takes over, close to the observer
_CHUNK = 40_000  # numbers transformed at once, to stay in the processor's cache

Factors = list[tuple[Real, Real]]


@dataclass(frozen=True)
class _Group:
    """Neighbouring multipoles that share an FFT length. Output i belongs to node i - pad."""

    ells: slice
    length: int
    pad: int
    nodes: int
    mellin: Complex


def _mellin(ell: Real, omega: Real) -> Complex:
    """sqrt(2 / pi) times the integral of y^s j_ell(y) d ln y, at s = i omega - 1/2, over nu^(i omega)."""
    s = 1j * omega - 0.5
    gammas = loggamma((ell + s) / 2) - loggamma((3 + ell - s) / 2)
    return np.exp((s - 1.5) * np.log(2) + gammas - 1j * omega * np.log(ell + 0.5))


class BesselTransform:
    """Tables for the rising multipoles `ells` (at least 1) on the grid of `quadrature`.

    `taper[ell, node]` is the share of each kernel that is transformed; the caller gives the rest, which
    lies within 60 Mpc of the observer and at k > 1/Mpc or ell > 60, to Limber's formula.
    """

    def __init__(self, ells: Real, quadrature: SourceQuadrature, accuracy: float) -> None:
        step, nu = quadrature.step, ells + 0.5
        # Layouts change only at powers of two in ell, so no multipole's result depends on the others.
        octave = np.clip(2 ** np.floor(np.log2(ells)), 1, 512)
        self.taper = np.zeros((ells.size, quadrature.size))
        self._groups = []
        for ell in np.unique(octave):
            members = slice(np.searchsorted(octave, ell), np.searchsorted(octave, ell, side="right"))
            nearest = min(ell / 2, 30.0, quadrature.depth / 100) / accuracy
            nodes = min(quadrature.node(nearest), quadrature.size)
            # j_ell leaks to low q, and the kernels' finest structure goes to high q.
            pad = int(max(5 / ell, 4 * ell ** (-2 / 3)) * accuracy**0.5 / step)
            far_pad = int(min(np.log(np.hypot(1, np.pi / step / ell)), 2 * accuracy**0.5) / step)
            length = 32 * good_size(-(-(pad + nodes + far_pad) // 32), True)
            omega = 2 * np.pi * np.fft.rfftfreq(length, step)
            mellin = _mellin(ells[members, None], -omega) * np.exp(-1j * omega * step * pad)
            mellin *= nu[members, None] ** 2 / length
            mellin[:, -1] = 0
            self._groups.append(_Group(members, length, pad, nodes, mellin))
            u = np.clip((nodes - np.arange(quadrature.size)) * step / _TAPER, 0, 1)
            self.taper[members] = u**3 * (10 - 15 * u + 6 * u * u)

    def windows(self) -> Iterator[tuple[slice, range]]:
        """Each group's multipoles, and the node numbers whose wavenumbers nu / f it returns."""
        for group in self._groups:
            yield group.ells, range(-group.pad, group.length - group.pad)

    def spectra(self, fields: Sequence[tuple[Real, Factors]], out: Real) -> None:
        """Add nu^4 times the sum over q of V_a V_b to out[ell, a, b].

        Each field is a kernel G[row, node] and, for each window, A[ell, q] and B[ell, node].
        """
        rows = out.shape[1]
        longest = max(group.length for group in self._groups)
        space = np.empty((3, max(_CHUNK, rows * longest)))
        modes = np.empty(space.shape[1], complex)
        for index, group in enumerate(self._groups):
            count, stride = len(group.mellin), max(1, _CHUNK // (rows * group.length))
            for start in range(0, count, stride):
                some = slice(start, min(start + stride, count))
                shape = (some.stop - start, rows, group.length)
                work, total, twin = space[:, : shape[0] * rows * group.length].reshape(3, *shape)
                spectrum = modes[: shape[0] * rows * (group.length // 2 + 1)].reshape(*shape[:2], -1)
                for number, (kernel, factors) in enumerate(fields):
                    outer, inner = factors[index]
                    nodes = group.nodes
                    np.multiply(inner[some, None, :nodes], kernel[:, :nodes], out=work[..., :nodes])
                    work[..., nodes:] = 0
                    r2c(work, axes=[2], out=spectrum)
                    spectrum *= group.mellin[some, None]
                    c2r(spectrum, axes=[2], lastsize=group.length, forward=False, out=work)
                    if number == 0:
                        np.multiply(work, outer[some, None], out=total)
                    else:
                        total += work * outer[some, None]
                twin[...] = total  # BLAS multiplies two small matrices faster than it squares one
                out[group.ells][some] += total @ twin.transpose(0, 2, 1)
