"""Looking up P(k, z) along the lines k = (ell + 1/2) / f_K(z) of a logarithmic radial grid."""

from functools import lru_cache

import numpy as np

from cobaya_flaglet.lensing.radial_grid import RadialGrid
from cobaya_flaglet.lensing.splines import second_derivatives
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.compiled import compiled

# Steps in ln k, beyond either end of a table, at which the extrapolation is tabulated.
_BEYOND = np.array([0.2, 0.4, 0.7, 1.0, 1.5, 2.0, 3.0, 4.5, 7.0, 11.0, 17.0, 30.0])
# HMcode's slope approaches -3 by a factor e in about 3.2 e-folds of k.
_FINAL_SLOPE, _RELAXATION = -3.0, 3.2


def extrapolate(k: Real, pk: Real) -> tuple[Real, Real]:
    """ln k and ln P[k, z], continued far beyond both ends of pk[z, k].

    Below the table P is a power law. Above it, the slope starts from the last one (from -1 if the last is
    shallower, so that P always falls) and relaxes to -3, as halo models do.
    """
    x, y, beyond = np.log(k), np.log(pk).T, _BEYOND[:, None]
    low = y[0] - (y[1] - y[0]) / (x[1] - x[0]) * beyond[::-1]
    slope = np.minimum((y[-1] - y[-2]) / (x[-1] - x[-2]), -1.0)
    excess = np.maximum(slope - _FINAL_SLOPE, 0.0)
    high = y[-1] + (slope - excess) * beyond - excess * _RELAXATION * np.expm1(-beyond / _RELAXATION)
    return np.concatenate([x[0] - _BEYOND[::-1], x, x[-1] + _BEYOND]), np.concatenate([low, y, high])


@compiled
def _along_lines(
    ln_k: Real, table: Real, row: Index, weights: Real, start: Real, step: float, first: int, out: Real
) -> None:
    """out[l, n] = the spline at ln k = start[l] + step j, and the redshift of node j = first + n."""
    for line in range(start.size):
        i, upper, inverse = np.uint64(0), ln_k[1], 1 / (ln_k[1] - ln_k[0])
        for n in range(out.shape[1]):
            x = min(max(start[line] + step * (first + n), ln_k[0]), ln_k[-1])
            while x > upper:
                i += np.uint64(1)
                inverse, upper = 1 / (ln_k[i + np.uint64(1)] - upper), ln_k[i + np.uint64(1)]
            j = np.uint64(min(max(first + n, 0), row.size - 1))
            a, bend = (upper - x) * inverse, (x - upper) * (x - ln_k[i]) * (1 / 6)
            left, right, total = table[i], table[i + np.uint64(1)], 0.0
            for m in range(4):
                column = np.uint64(2 * row[j] + m)
                total += weights[j, m] * (
                    a * left[0, column]
                    + (1 - a) * right[0, column]
                    + bend * (1 + a) * left[1, column]
                    + bend * (2 - a) * right[1, column]
                )
            out[line, n] = total


@lru_cache(8)
def _in_time(knots: bytes) -> Real:
    """The matrix from ln P at the knots to ln sqrt(P) and its second derivative there, interleaved."""
    time = np.frombuffer(knots)
    same = np.eye(time.size) / 2
    return np.stack([same, second_derivatives(time, same).T], axis=2).reshape(time.size, -1)


class PowerLines:
    """The bicubic spline of ln sqrt(P) in ln k and ln(1 + z), from pk[z, k], at the nodes of `grid`."""

    def __init__(self, z: Real, k: Real, pk: Real, grid: RadialGrid) -> None:
        self._grid, knots, time = grid, np.log1p(z), np.log1p(grid.z)
        self._ln_k, values = extrapolate(k, pk)
        # table[k, value or d2/dlnk2, (z, value or d2/dtime2)]
        in_k = np.stack([values, second_derivatives(self._ln_k, values)], axis=1)
        self._table = (in_k.reshape(-1, z.size) @ _in_time(knots.tobytes())).reshape(self._ln_k.size, 2, -1)

        self._row = np.searchsorted(knots[1:-1], time)
        h = knots[self._row + 1] - knots[self._row]
        b = (time - knots[self._row]) / h
        a = 1 - b
        self._value = np.stack([a, (a * a - 1) * a * h * h / 6, b, (b * b - 1) * b * h * h / 6], axis=1)
        self._rate = np.stack([-1 / h, (1 / 6 - a * a / 2) * h, 1 / h, (b * b / 2 - 1 / 6) * h], axis=1)
        self._elapsed = np.diff(time) / 2

    def _look_up(self, weights: Real, nu: Real, first: int, stop: int) -> Real:
        out, start = np.empty((nu.size, stop - first)), np.log(nu / self._grid.f[0])
        _along_lines(self._ln_k, self._table, self._row, weights, start, self._grid.step, first, out)
        return out

    def amplitude(self, nu: Real, first: int, stop: int) -> Real:
        """sqrt(P)(nu / f, z) as [nu, node], from node `first` to `stop`. Beyond the grid, z stands still."""
        out = self._look_up(self._value, nu, first, stop)
        return np.exp(out, out=out)

    def growth(self, nu: Real) -> Real:
        """The growth of sqrt(P) at fixed k, accumulated along each line: [nu, node], 1 at the observer."""
        rate = self._look_up(self._rate, nu, 0, self._grid.size)
        log = np.zeros_like(rate)
        np.cumsum((rate[:, 1:] + rate[:, :-1]) * self._elapsed, axis=1, out=log[:, 1:])
        return np.exp(log - log[:, -1:])
