"""Kernels that move n(z) onto the radial grid: cubic B-splines, and the filter that sharpens them."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.compiled import compiled


def sharpening_filter(order: int) -> Real:
    """Taps that undo the B-spline's sinc^4 to `order` in s = sin^2(omega h / 2), and vanish at Nyquist."""
    arcsine = Polynomial([math.comb(2 * n, n) / (4**n * (2 * n + 1)) for n in range(order + 1)])
    response = (arcsine**4 * Polynomial(np.ones(order + 1))).cutdeg(order) * Polynomial([1, -1])
    coefficients = np.asarray(response.coef, dtype=float)
    taps = coefficients[-1:]
    for coefficient in coefficients[-2::-1]:
        taps = np.convolve(taps, [-0.25, 0.5, -0.25])
        taps[taps.size // 2] += coefficient
    return taps


def smooth(rows: Real, taps: Real) -> Real:
    """rows[row, node], convolved with symmetric taps, and zero beyond the ends."""
    half = taps.size // 2
    padded = np.zeros((len(rows), rows.shape[1] + 2 * half))
    padded[:, half:-half] = rows
    out = np.zeros(rows.shape)
    _correlate(padded, taps, out)
    return out


@compiled
def _correlate(padded: Real, taps: Real, out: Real) -> None:
    for row in range(out.shape[0]):
        for m in range(taps.size):
            tap, source, target = taps[m], padded[row, m:], out[row]
            for j in range(target.size):
                target[j] += tap * source[j]


@compiled
def spline_moments(
    position: Real, weight: Real, jacobian: Real, interval: Index, fraction: Real
) -> tuple[Index, Index, Real]:
    """Integrals of B-splines over pieces of z, each within one interval of n(z) and one cell of the grid.

    Takes quadrature points: their node numbers, weights, dz/dx, intervals, and fractions t of those.
    Returns each piece's interval, the first of the four nodes it touches, and moments[piece, 5, 4]: the
    integrals of those nodes' B-splines times 1 and t, and then times dz/dx (1, t, t^2).
    """
    intervals, first = np.empty(position.size, np.int64), np.empty(position.size, np.int64)
    count = 0
    for g in range(position.size):
        if count == 0 or interval[g] != intervals[count - 1] or int(position[g]) - 1 != first[count - 1]:
            intervals[count], first[count] = interval[g], int(position[g]) - 1
            count += 1
    moments, piece = np.zeros((count, 5, 4)), 0
    for g in range(position.size):
        cell, t = int(position[g]), fraction[g]
        piece += interval[g] != intervals[piece] or cell - 1 != first[piece]
        b = position[g] - cell
        a, w, dz = 1 - b, weight[g] / 6, jacobian[g]
        splines = (a * a * a, 4 - 3 * b * b * (1 + a), 4 - 3 * a * a * (1 + b), b * b * b)
        factors = (w, w * t, w * dz, w * dz * t, w * dz * t * t)
        for n in range(5):
            for m in range(4):
                moments[piece, n, m] += factors[n] * splines[m]
    return intervals[:count], first[:count], moments


@compiled
def deposit(nz: Real, interval: Index, first: Index, moments: Real, out: Real) -> None:
    """out[node, row] += the integral of nz[z, row] against the node's B-spline."""
    for piece in range(first.size):
        low, high = nz[interval[piece]], nz[interval[piece] + 1]
        for m in range(4):
            w0, w1, target = moments[piece, 0, m], moments[piece, 1, m], out[first[piece] + m]
            for row in range(target.size):
                target[row] += w0 * low[row] + w1 * (high[row] - low[row])


@compiled
def deposit_products(
    left: Real, right: Real, interval: Index, first: Index, moments: Real, a: Index, b: Index, out: Real
) -> None:
    """The same as out[node, pair], for (left_a right_b + left_b right_a) / 2 times dz/dx.

    Between two samples of z that product is a quadratic.
    """
    c0, c1, c2, known = np.empty(a.size), np.empty(a.size), np.empty(a.size), -1
    for piece in range(first.size):
        if interval[piece] != known:
            known = interval[piece]
            low, high, other_low, other_high = left[known], left[known + 1], right[known], right[known + 1]
            for pair in range(a.size):
                i, j = np.uint64(a[pair]), np.uint64(b[pair])
                x, y, u, v = low[i], other_low[j], low[j], other_low[i]
                dx, dy, du, dv = high[i] - x, other_high[j] - y, high[j] - u, other_high[i] - v
                c0[pair], c2[pair] = 0.5 * (x * y + u * v), 0.5 * (dx * dy + du * dv)
                c1[pair] = 0.5 * (x * dy + y * dx + u * dv + v * du)
        for m in range(4):
            w0, w1, w2 = moments[piece, 2, m], moments[piece, 3, m], moments[piece, 4, m]
            target = out[first[piece] + m]
            for pair in range(a.size):
                target[pair] += w0 * c0[pair] + w1 * c1[pair] + w2 * c2[pair]


@compiled
def excess(products: Real, left: Real, right: Real, a: Index, b: Index, step: float, out: Real) -> None:
    """out[j, pair] = step products[j + 1, pair], sharpened, less the same product of left[j] and right[j]."""
    for j in range(out.shape[0]):
        before, here, after, target = products[j], products[j + 1], products[j + 2], out[j]
        one, other = left[j], right[j]
        for pair in range(a.size):
            m, n = np.uint64(a[pair]), np.uint64(b[pair])
            target[pair] = one[m] * other[n] + one[n] * other[m]
        for pair in range(a.size):
            target[pair] = (8 * here[pair] - before[pair] - after[pair]) * (step / 6) - 0.5 * target[pair]
