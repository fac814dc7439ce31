"""The exact radial integral, by FFTLog.

With x = ln f_K and a kernel G(x), the spectrum is the integral over ln q of V_a V_b, where

    V(q) = sqrt(2 / pi) int dx G(x) sqrt(P)(q, x) j_ell(y) / sqrt(y),    y = q f_K.

For each ell, sqrt(P)(q, x) is written as A(q) B(x), with the right value and the right slopes all along
Limber's line q f_K = ell + 1/2. V is then A times a convolution of B G. B changes slowly with ell, so B G is
transformed at one anchor per octave and interpolated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from ducc0.fft import c2r, good_size, r2c
from scipy.special import loggamma

from cobaya_flaglet.lensing.power import PowerLines
from cobaya_flaglet.lensing.radial_grid import RESOLVED, SourceQuadrature
from cobaya_flaglet.support.arrays import Complex, Index, Real
from cobaya_flaglet.support.compiled import compiled, scratch

# The multipoles between two edges share their layout, so no result depends on which others are asked for.
_EDGES = (1, 2, 4, 8, 32, 128, 512, 4096)
_TAPER = 0.7  # in ln f_K: the width over which Limber's formula takes over, close to the observer
_CHUNK = 24_000  # numbers transformed at once, to stay in the processor's cache


@compiled
def _convolve(modes: Complex, lower: Index, fraction: Real, mellin: Complex, out: Complex) -> None:
    """out[ell, row, omega] = mellin[ell, omega] times modes[anchor, row, omega], interpolated to ell."""
    for ell in range(out.shape[0]):
        b, factor = fraction[ell], mellin[ell]
        for row in range(out.shape[1]):
            one, other, target = modes[lower[ell], row], modes[lower[ell] + 1, row], out[ell, row]
            for n in range(target.size):
                real = (1 - b) * one[n].real + b * other[n].real
                target[n] = factor[n] * complex(real, (1 - b) * one[n].imag + b * other[n].imag)


@compiled
def _scale(rows: Real, factor: Real, out: Real) -> None:
    """out[l, row, j] = factor[l, j] rows[l or 0, row, j] over the length of `factor`, and 0 beyond."""
    for line in range(out.shape[0]):
        weight = factor[line]
        for row in range(out.shape[1]):
            source, target = rows[min(line, rows.shape[0] - 1), row], out[line, row]
            for j in range(weight.size):
                target[j] = weight[j] * source[j]
            for j in range(weight.size, target.size):
                target[j] = 0.0


def _mellin(ell: Real, omega: Real) -> Complex:
    """sqrt(2 / pi) nu^(2 - i omega) times the integral of y^s j_ell(y) d ln y, at s = i omega - 1/2."""
    s = 1j * omega - 0.5
    gammas = loggamma((ell + s) / 2) - loggamma((3 + ell - s) / 2)
    return np.exp((s - 1.5) * np.log(2) + gammas + (2 - 1j * omega) * np.log(ell + 0.5))


class _Band:
    """The multipoles from `low` to `high`. Output i of their transform lies at q = nu / f[i - pad]."""

    def __init__(
        self, ells: Real, low: float, high: float, quadrature: SourceQuadrature, accuracy: float
    ) -> None:
        step = quadrature.step
        nearest = min(low**2 / 32, low / 4, 30.0, quadrature.depth / 100) / accuracy
        nodes = min(quadrature.node(nearest), quadrature.size)
        u = np.minimum((nodes - np.arange(nodes)) * step / _TAPER, 1)
        self.taper = u**3 * (10 - 15 * u + 6 * u * u)
        # j_ell leaks to low q, and the kernels' finest structure goes to high q.
        self.pad = int(max(6.5 / low, 4 * low ** (-2 / 3)) * accuracy**0.5 / step)
        far_pad = int(min(np.log(np.hypot(1, np.pi / step / low)), 2 * accuracy**0.5) / step)
        self.length = 32 * good_size(math.ceil((self.pad + nodes + far_pad) / 32), True)
        self.node_of = np.clip(np.arange(self.length) - self.pad, 0, quadrature.size - 1)
        omega = 2 * np.pi * np.fft.rfftfreq(self.length, step)
        self.mellin = _mellin(ells[:, None], -omega) * np.exp(-1j * omega * step * self.pad) / self.length
        self.mellin[:, -1] = 0

        count = math.ceil(math.log2(high / low) * accuracy)
        position = np.minimum(np.log(ells / low) / math.log(high / low), 1) * count
        self.lower = np.minimum(position.astype(np.int64), count - 1)
        self.fraction = position - self.lower
        self.anchors = np.geomspace(low, high, count + 1) + 0.5
        self.mixing = np.maximum(1 - np.abs(position[:, None] - np.arange(count + 1)), 0)


@dataclass(frozen=True)
class PowerFactors:
    """sqrt(P)[ell, node] on Limber's line and, for each band, A^2[ell, q] and B[anchor, node]."""

    amplitude: Real
    bands: list[tuple[Real, Real]]


class BesselTransform:
    """Tables for the rising multipoles `ells` (at least 1) on the grid of `quadrature`.

    Two shares, as [ell, node], are left to Limber's formula. `near` is that of the kernels within 60 Mpc of
    the observer, and at k above 2/Mpc. `fine` is that of structure too fine for the grid:
    its radial wavenumber omega / f suppresses it by (1 + omega^2 / nu^2)^(n/2 - 2), for a slope n near -1.
    """

    def __init__(self, ells: Real, quadrature: SourceQuadrature, accuracy: float) -> None:
        self._nu, self._bands = ells + 0.5, []
        self.near = np.ones((ells.size, quadrature.size))
        limits = [*np.searchsorted(ells, _EDGES[:-1]), ells.size]
        for (low, high), (start, stop) in zip(pairwise(_EDGES), pairwise(limits), strict=True):
            if stop > start:
                band = _Band(ells[start:stop], low, high, quadrature, accuracy)
                self._bands.append((slice(start, stop), band))
                self.near[start:stop, : band.taper.size] -= band.taper**2
        self.first_near = int(self.near.any(axis=0).argmax())
        omega = 1.3 * RESOLVED * np.pi / quadrature.step
        self.fine = self.near + (1 - self.near) * (1 + (omega / self._nu[:, None]) ** 2) ** -2.5

    def factorise(self, power: PowerLines, inside: Real) -> PowerFactors:
        """A and B of one power spectrum, for matter with the weight inside[node]."""
        amplitude, bands = np.empty_like(self.near), []
        growths = power.growth(np.concatenate([band.anchors for _, band in self._bands]))
        for ells, band in self._bands:
            growth, growths = growths[: band.anchors.size], growths[band.anchors.size :]
            line = power.amplitude(self._nu[ells], -band.pad, max(band.length - band.pad, inside.size))
            amplitude[ells] = line[:, band.pad : band.pad + inside.size]
            outer = line[:, : band.length] / (band.mixing @ growth.take(band.node_of, axis=1))
            nodes = band.taper.size
            bands.append((np.square(outer, out=outer), growth[:, :nodes] * (band.taper * inside[:nodes])))
        return PowerFactors(amplitude, bands)

    def spectra(self, fields: Sequence[tuple[Real, PowerFactors]]) -> Real:
        """nu^4 times the sum over q of V_a V_b, as [ell, a, b]. V sums over the kernels G[row, node]."""
        rows = len(fields[0][0])
        out = np.empty((self._nu.size, rows, rows))
        for index, (ells, band) in enumerate(self._bands):
            length, half = band.length, band.length // 2 + 1
            modes = scratch("modes", (len(fields), band.anchors.size, rows, half), complex)
            work = scratch("work", (band.anchors.size, rows, length))
            for (kernel, factors), target in zip(fields, modes, strict=True):
                _scale(kernel[None], factors.bands[index][1], work)
                r2c(work, axes=[2], out=target)
            count = len(band.mellin)
            stride = math.ceil(count / math.ceil(count * rows * length / _CHUNK))
            for start in range(0, count, stride):
                some = slice(start, min(start + stride, count))
                spectrum = scratch("spectrum", (some.stop - start, rows, half), complex)
                total, twin = scratch("work", (2, some.stop - start, rows, length))
                weight = fields[0][1].bands[index][0][some]
                for number, (_, factors) in enumerate(fields):
                    _convolve(
                        modes[number], band.lower[some], band.fraction[some], band.mellin[some], spectrum
                    )
                    c2r(spectrum, axes=[2], lastsize=length, forward=False, out=twin if number else total)
                    if number:
                        total += twin * np.sqrt(factors.bands[index][0][some] / weight)[:, None]
                _scale(total, weight, twin)
                np.matmul(total, twin.transpose(0, 2, 1), out=out[ells][some])
        return out
