"""Sums and integrals of Wigner's d functions of low order, by recursion in the multipole."""

from collections.abc import Iterator
from math import comb, sqrt

import ducc0
import numpy as np

from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.compiled import compiled

_BLOCK = 32


@compiled
def _recur(m: int, n: int, start: int, x: Real, previous: Real, current: Real, block: Real) -> None:
    """Fill block[l - start] from the values at start - 1 and start, and move those on to the block's end."""
    for row in range(len(block)):
        ell = float(start + row)
        up = (ell + 1) / sqrt(((ell + 1) ** 2 - m * m) * ((ell + 1) ** 2 - n * n))
        down = sqrt((ell * ell - m * m) * (ell * ell - n * n)) / max(ell, 1)
        shift = m * n / max(ell * (ell + 1), 1)
        for g in range(x.size):
            block[row, g] = value = current[g]
            current[g] = up * (2 * ell + 1) * (x[g] - shift) * value - up * down * previous[g]
            previous[g] = value


def _wigner_blocks(m: int, n: int, ell_max: int, theta: Real) -> Iterator[tuple[slice, Real]]:
    """d^l_mn(theta) as blocks [l, theta], from l = max(|m|, |n|) upwards."""
    x = np.cos(theta)
    first, a, b = max(abs(m), abs(n)), abs(m - n), abs(m + n)
    sign = -1 if m > n and a % 2 else 1
    current = sign * sqrt(comb(2 * first, a)) * np.sin(theta / 2) ** a * np.cos(theta / 2) ** b
    previous = np.zeros_like(x)
    for start in range(first, ell_max + 1, _BLOCK):
        stop = min(start + _BLOCK, ell_max + 1)
        block = np.empty((stop - start, x.size))
        _recur(int(m), int(n), int(start), x, previous, current, block)
        yield slice(start, stop), block


def wigner_d(m: int, n: int, ell_max: int, theta: float) -> Real:
    """d^l_mn(theta) for l = 0 to ell_max."""
    values = np.zeros(ell_max + 1)
    for ells, block in _wigner_blocks(m, n, ell_max, np.array([theta])):
        values[ells] = block[:, 0]
    return values


class AngleGrid:
    """Gauss-Legendre angles, on which polynomials in cos(theta) up to `degree` integrate exactly."""

    def __init__(self, degree: int) -> None:
        size = degree // 2 + 1
        self.theta = ducc0.misc.GL_thetas(size)
        self.weights = ducc0.misc.GL_weights(size, 1) / (2 * np.pi)

    def series(self, coefficients: Real, m: int = 0, n: int = 0) -> Real:
        """sum_l coefficients[..., l] d^l_mn(theta)."""
        total = np.zeros((*coefficients.shape[:-1], self.theta.size))
        for ells, block in _wigner_blocks(m, n, coefficients.shape[-1] - 1, self.theta):
            total += coefficients[..., ells] @ block
        return total

    def correlation(self, spectrum: Real) -> Real:
        """The correlation function of a scalar spectrum."""
        return self.series(spectrum * (2 * np.arange(spectrum.shape[-1]) + 1) / (4 * np.pi))

    def project(self, values: Real, ell_max: int, m: int = 0, n: int = 0) -> Real:
        """The coefficients, up to ell_max, whose `series` is values[..., theta]."""
        result = np.zeros((*values.shape[:-1], ell_max + 1))
        weighted = values * self.weights
        for ells, block in _wigner_blocks(m, n, ell_max, self.theta):
            result[..., ells] = weighted @ block.T
        return result * (np.arange(ell_max + 1) + 0.5)
