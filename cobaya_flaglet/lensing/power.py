"""Looking up P(k, z) along the lines k = (ell + 1/2) / f_K(z)."""

import numpy as np
from scipy.linalg.lapack import dgtsv

from cobaya_flaglet.arrays import Index, Real
from cobaya_flaglet.lensing.compiled import compiled

# Steps in ln k, beyond either end of a table, at which the extrapolation is tabulated.
_BEYOND = np.array([0.2, 0.4, 0.7, 1.0, 1.5, 2.0, 3.0, 4.5, 7.0, 11.0, 17.0, 30.0])
_FINAL_SLOPE, _RELAXATION = -3.0, 2.5


def _second_derivatives(x: Real, y: Real) -> Real:
    """Those of the not-a-knot cubic spline through y[x, :], at its knots. (SciPy's take ten times longer.)"""
    h = np.diff(x)
    result = np.zeros_like(y)
    if x.size < 3:
        return result
    jump = 6 * np.diff(np.diff(y, axis=0) / h[:, None], axis=0)
    if x.size == 3:
        return result + jump / (3 * h.sum())
    below, diagonal, above = h[1:-1].copy(), 2 * (h[:-1] + h[1:]), h[1:-1].copy()
    first, last = h[0] / h[1], h[-1] / h[-2]
    diagonal[0] += h[0] * (1 + first)
    above[0] -= h[0] * first
    diagonal[-1] += h[-1] * (1 + last)
    below[-1] -= h[-1] * last
    result[1:-1] = dgtsv(below, diagonal, above, jump)[3]
    result[0] = (1 + first) * result[1] - first * result[2]
    result[-1] = (1 + last) * result[-2] - last * result[-3]
    return result


@compiled
def _along_lines(
    ln_k: Real, table: Real, row: Index, weights: Real, ln_nu: Real, ln_f: Real, out: Real
) -> None:
    """out[l, j] = the spline at ln_nu[l] - ln_f[j], between rows row[j] and row[j] + 1. ln_f must fall."""
    for line in range(ln_nu.size):
        i = 0
        for j in range(ln_f.size):
            x = min(max(ln_nu[line] - ln_f[j], ln_k[0]), ln_k[-1])
            while x > ln_k[i + 1]:
                i += 1
            r = row[j]
            left = right = left2 = right2 = 0.0
            for side in range(2):
                w, w2 = weights[j, side], weights[j, 2 + side]
                left += w * table[i, r + side, 0] + w2 * table[i, r + side, 1]
                left2 += w * table[i, r + side, 2] + w2 * table[i, r + side, 3]
                right += w * table[i + 1, r + side, 0] + w2 * table[i + 1, r + side, 1]
                right2 += w * table[i + 1, r + side, 2] + w2 * table[i + 1, r + side, 3]
            width = ln_k[i + 1] - ln_k[i]
            b = (x - ln_k[i]) / width
            a = 1 - b
            bend = a * b * width * width * (1 / 6)
            out[line, j] = a * left + b * right - bend * ((1 + a) * left2 + (1 + b) * right2)


class PowerSpline:
    """The bicubic spline of ln sqrt(P) in ln k and ln(1 + z), from pk[z, k].

    Below the table P is a power law. Above it, the slope starts from the last one (or from -1, if that is
    steeper, so that P always falls) and relaxes to -3, as halo models do.
    """

    def __init__(self, z: Real, k: Real, pk: Real) -> None:
        x, y = np.log(k), np.log(pk.T)
        beyond = _BEYOND[:, None]
        low = y[0] - (y[1] - y[0]) / (x[1] - x[0]) * beyond[::-1]
        slope = np.minimum((y[-1] - y[-2]) / (x[-1] - x[-2]), -1.0)
        excess = np.maximum(slope - _FINAL_SLOPE, 0.0)
        high = y[-1] + (slope - excess) * beyond - excess * _RELAXATION * np.expm1(-beyond / _RELAXATION)
        self._ln_k = np.concatenate([x[0] - _BEYOND[::-1], x, x[-1] + _BEYOND])
        self._time = np.log1p(z)
        values = 0.5 * np.concatenate([low, y, high])
        in_time = _second_derivatives(self._time, np.eye(z.size)).T
        in_k = _second_derivatives(self._ln_k, values)
        self._table = np.stack([values, values @ in_time, in_k, in_k @ in_time], axis=-1)

    def log_amplitude(self, nu: Real, f: Real, z: Real, *, rate: bool = False) -> Real:
        """ln sqrt(P)(nu[l] / f[j], z[j]) as [l, j], for falling f; with `rate`, its d/d ln(1 + z) at fixed k."""
        time = np.log1p(z)
        row = np.searchsorted(self._time[1:-1], time)
        width = self._time[row + 1] - self._time[row]
        b = (time - self._time[row]) / width
        a = 1 - b
        if rate:
            weights = [-1 / width, 1 / width, (1 / 6 - a * a / 2) * width, (b * b / 2 - 1 / 6) * width]
        else:
            weights = [a, b, (a * a - 1) * a * width**2 / 6, (b * b - 1) * b * width**2 / 6]
        out = np.empty((nu.size, f.size))
        _along_lines(self._ln_k, self._table, row, np.stack(weights, axis=1), np.log(nu), np.log(f), out)
        return out
