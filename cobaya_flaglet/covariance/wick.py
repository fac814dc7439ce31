"""Wick's theorem for the elements of a data vector."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real


def summed_products(first: Real, second: Real) -> Real:
    """[a, c, b, d]: the sum over n of first[n, a, c] second[n, b, d]."""
    return np.tensordot(first, second, (0, 0))


def gaussian_covariance(
    statistic: Statistic, mode: str, products: Callable[[int, int], tuple[Real, ...]]
) -> Real:
    """Assemble the covariance of EE, BB or EB from the two pairings of Wick's theorem.

    `products(w, w')` returns the arrays `direct` and `crossed` for two windows. The covariance of the
    elements (w, a, b) and (w', c, d) is direct[a, c, b, d] + crossed[a, d, b, c].
    """
    left, right = statistic.pairs(mode)
    size, total = left.size, statistic.size(mode)
    covariance = np.empty((total, total))
    a, b = left[:, None], right[:, None]
    for w, w2 in combinations_with_replacement(range(len(statistic.windows)), 2):
        direct, crossed = products(w, w2)
        block = direct[a, left, b, right] + crossed[a, right, b, left]
        rows, columns = slice(w * size, (w + 1) * size), slice(w2 * size, (w2 + 1) * size)
        covariance[rows, columns] = block if w != w2 else (block + block.T) / 2
        covariance[columns, rows] = covariance[rows, columns].T
    return covariance
