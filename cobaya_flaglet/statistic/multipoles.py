"""Spectra are computed at a few multipoles; this is the interpolation to all the others."""

import numpy as np
from scipy.interpolate import CubicSpline

from cobaya_flaglet.lensing.spectra import spin_factor
from cobaya_flaglet.support.arrays import Index, Real

NODES_PER_DECADE = 16


def multipole_nodes(first: int, last: int, per_decade: float = NODES_PER_DECADE) -> Index:
    """Integers from `first` to `last`, evenly spaced in the logarithm where integers allow."""
    count = max(int(np.ceil(per_decade * np.log10(last / first))), 3) + 1
    return np.unique(np.rint(np.geomspace(first, last, count)).astype(np.int64))


def focused_nodes(low: int, high: int, last: int, accuracy: float) -> Index:
    """Multipoles from 2 to `last`, half as dense outside [low, high], which the data see only by leakage."""
    knots = np.log([2, low, high, last])
    count = np.append(0, np.cumsum(np.diff(knots) * [0.5, 1, 0.5])) * accuracy * NODES_PER_DECADE / np.log(10)
    steps = np.linspace(0, count[-1], max(int(np.ceil(count[-1])), 3) + 1)
    return np.unique(np.rint(np.exp(np.interp(steps, count, knots))).astype(np.int64))


def interpolation_matrix(nodes: Index, spin: int, spin2: int) -> Real:
    """I[l, node] with C_l = I C_node: a cubic spline in ln l of l^5 C^phiphi, which is nearly flat."""
    ell = np.arange(nodes[-1] + 1)
    shape = spin_factor(ell, spin) * spin_factor(ell, spin2) / (ell + 0.5) ** 5
    shape[: nodes[0]] = 0
    used = np.flatnonzero(shape[nodes] > 0)
    matrix = np.zeros((ell.size, nodes.size))
    spline = CubicSpline(np.log(nodes[used] + 0.5), np.diag(1 / shape[nodes[used]]))
    matrix[:, used] = shape[:, None] * spline(np.log(ell + 0.5))
    return matrix
