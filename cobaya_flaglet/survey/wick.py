"""Wick's theorem for the elements of a data vector."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from cobaya_flaglet.arrays import Real
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.transform.checks import require_memory


def gaussian_covariance(
    statistic: Statistic, mode: str, contractions: Callable[[int, int], tuple[Real, Real]]
) -> Real:
    """Cov[(w, a, b), (w', c, d)] = sum_n X_n[a, c] Y_n[b, d], plus the same with c and d swapped unless EB.

    `contractions(w, w')` gives X[n] and Y[n].
    """
    left, right = statistic.pairs(mode)
    size, total = left.size, statistic.size(mode)
    require_memory(f"The {mode} covariance of {total} elements", 24 * total**2, "Lower P, or raise lam.")
    covariance = np.empty((total, total))
    a, b = left[:, None], right[:, None]
    for w, w2 in combinations_with_replacement(range(len(statistic.windows)), 2):
        products = np.tensordot(*contractions(w, w2), (0, 0))
        block = products[a, left, b, right] + (products[a, right, b, left] if mode != "EB" else 0)
        rows, columns = slice(w * size, (w + 1) * size), slice(w2 * size, (w2 + 1) * size)
        covariance[rows, columns] = block if w != w2 else (block + block.T) / 2
        covariance[columns, rows] = covariance[rows, columns].T
    return covariance
