"""Perturbation theory at tree level, averaged over the angle between two wavevectors in the sky's plane.

The covariance of P(k) and P(k') needs the parallelogram (k, -k, k', -k'), whose diagonal is q = k' - k.
P(q) gives these averages a ridge or a trough along k = k', about 0.02/Mpc wide, so they want a fine grid.
"""

from collections.abc import Callable

import numpy as np

from cobaya_flaglet.support.arrays import Real

_WIDEST_RATIO = 3e4  # of two multipoles that one data vector responds to


def second_order(ratio: Real | float, cosine: Real, monopole: float = 5 / 7) -> Real:
    """F_2 of two wavevectors, from the ratio of their lengths; G_2 if the `monopole` is 3/7."""
    return monopole + cosine / 2 * (ratio + 1 / ratio) + (1 - monopole) * cosine**2


def third_order(ratio: float, cosine: Real, q: Real) -> Real:
    """A function with the angular mean of F_3(k, -k, k'). `ratio` is k'/k, and `q` is in units of k."""
    along = ratio * cosine
    coupling = (7 * (ratio**2 - along) + 2 * ratio**2 * (along - 1)) / q**2
    return (7 * along * second_order(ratio, -cosine) + coupling * second_order(ratio, -cosine, 3 / 7)) / 27


def angle_averages(ln_k: Real, power: Callable[[Real], Real], angles: int) -> Real:
    """The means of P(q), the bispectrum and the trispectrum, as [3, k, k'].

    `ln_k` is evenly spaced, and `power` gives the linear spectrum from ln k.
    """
    means, pk = np.zeros((3, ln_k.size, ln_k.size)), power(ln_k)[:, None]
    even = np.pi * (np.arange(angles) + 0.5) / angles
    for offset, ratio in enumerate(np.exp(ln_k - ln_k[0])):
        if ratio > _WIDEST_RATIO:
            break
        # The midpoint rule, crowded towards small q where k' is near k.
        theta, weights = even - np.sin(even) / ratio**2, (1 - np.cos(even) / ratio**2) / angles
        cosine, q = np.cos(theta), np.sqrt((ratio - 1) ** 2 + 4 * ratio * np.sin(theta / 2) ** 2)
        low = np.arange(ln_k.size - offset)
        p, p2, pq = pk[low], pk[low + offset], power(ln_k[low, None] + np.log(q))
        vertex = p * second_order(q, (ratio * cosine - 1) / q)
        vertex += p2 * second_order(q / ratio, (cosine - ratio) / q)
        cubic = p * third_order(ratio, cosine, q) + p2 * third_order(1 / ratio, cosine, q / ratio)
        bispectrum = 2 * p * p2 * second_order(ratio, -cosine) + 2 * pq * vertex
        trispectrum = 12 * p * p2 * cubic + 8 * pq * vertex**2
        values = np.array([pq, bispectrum, trispectrum]) @ weights
        means[:, low, low + offset] = means[:, low + offset, low] = values
    return means
