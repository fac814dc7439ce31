"""Not-a-knot cubic splines. They equal SciPy's, whose set-up would cost as much as the spectra."""

import numpy as np
from scipy.linalg.lapack import dgtsv

from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.compiled import compiled


def second_derivatives(x: Real, y: Real) -> Real:
    """The second derivatives, at its knots, of the spline through y[x, :]."""
    h = x[1:] - x[:-1]
    result = np.zeros(y.shape)
    if x.size < 3:
        return result
    slope = (y[1:] - y[:-1]) * (6 / h[:, None])
    jump = slope[1:] - slope[:-1]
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
def _evaluate(x: Real, y: Real, bend: Real, at: Real, out: Real) -> None:
    i = 0
    for n in range(at.size):
        if not x[i] <= at[n] <= x[i + 1]:
            low, high = 0, x.size - 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if x[middle] <= at[n] else (low, middle)
            i = low
        h = x[i + 1] - x[i]
        b = (at[n] - x[i]) / h
        a, left, right = 1 - b, bend[i] * h / 6, bend[i + 1] * h / 6
        out[0, n] = a * y[i] + b * y[i + 1] - a * b * h * ((1 + a) * left + (1 + b) * right)
        out[1, n] = (y[i + 1] - y[i]) / h + (1 - 3 * a * a) * left - (1 - 3 * b * b) * right


class Spline:
    """The spline through y(x). The end pieces continue beyond the knots."""

    def __init__(self, x: Real, y: Real) -> None:
        self._knots = x.copy(), y.copy(), second_derivatives(x, y[:, None])[:, 0]

    def __call__(self, at: Real) -> Real:
        """The values and the slopes, as [2, ...]."""
        out = np.empty((2, at.size))
        _evaluate(*self._knots, at.flatten(), out)
        return out.reshape(2, *at.shape)
