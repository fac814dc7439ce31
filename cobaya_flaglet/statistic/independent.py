"""Choosing an independent subset of overcomplete quantities."""

import numpy as np

from cobaya_flaglet.support.arrays import Index, Real


def independent_subset(gram: Real, threshold: float, pivot: bool = True) -> Index:
    """Choose quantities that span all the others, by a Cholesky factorisation of their covariance `gram`.

    A quantity is eligible while those already kept leave more than `threshold` of its variance unexplained.
    With `pivot`, the eligible one with the most unexplained variance is kept next. Without it the first is,
    so the order of the quantities sets the preference. Returns the indices of those kept, in ascending order.
    """
    variance = np.diag(gram)
    scale = np.where(variance > 0, 1 / np.sqrt(np.where(variance > 0, variance, 1)), 0)
    residual = gram * np.outer(scale, scale)
    kept = []
    while (left := np.diag(residual)).max() > threshold:
        merit = (left > threshold) * (left * variance if pivot else 1.0)
        best = int(np.argmax(merit >= (1 - 1e-6) * merit.max()))  # so that rounding breaks no tie
        kept.append(best)
        residual = residual - np.outer(residual[best], residual[best]) / residual[best, best]
    return np.array(sorted(kept), dtype=np.int64)
