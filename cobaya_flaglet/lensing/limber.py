"""Limber's integral for all pairs of rows: products of kernels, times a matrix of weights.

Pairs (a, b >= a) are packed row by row, and taken a block at a time so that hundreds of rows fit in memory.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from cobaya_flaglet.lensing.radial_grid import RadialGrid, Rows
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.compiled import compiled, scratch

_PAIRS = 256  # handled at once


@lru_cache(8)
def _blocks(rows: int) -> list[tuple[slice, Index, Index]]:
    """Where each block's pairs lie, and their a and b. A block holds all the pairs of one or more a."""
    a, b = (np.ascontiguousarray(index, dtype=np.int64) for index in np.triu_indices(rows))
    starts = [*np.flatnonzero(a == b)[:: max(1, _PAIRS // rows)], a.size]
    return [(slice(start, stop), a[start:stop], b[start:stop]) for start, stop in pairwise(starts)]


@compiled
def _products(left: Real, right: Real, a: Index, b: Index, out: Real) -> None:
    """out[pair, node] = (left_a right_b + left_b right_a) / 2."""
    for pair in range(a.size):
        left_a, left_b, right_a, right_b = left[a[pair]], left[b[pair]], right[a[pair]], right[b[pair]]
        target = out[pair]
        for j in range(target.size):
            target[j] = 0.5 * (left_a[j] * right_b[j] + left_b[j] * right_a[j])


def add_integrals(weight: Real, left: Real, right: Real, packed: Real) -> None:
    """packed[pair, ell] += the sum over nodes of weight[ell, node] left_(a right_b)."""
    left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
    for pairs, a, b in _blocks(len(left)):
        products = scratch("products", (a.size, left.shape[1]))
        _products(left, right, a, b, products)
        packed[pairs] += products @ weight.T


def add_unresolved(weight: Real, grid: RadialGrid, left: Rows, right: Rows, packed: Real) -> None:
    """Add what the grid misses in `add_integrals` of the two masses.

    Edges and noise in n(z) have a variance that no grid holds, so the rows' product is integrated in full.
    """
    filled = ((left.masses != 0) | (right.masses != 0))[:, : grid.last_rough + 1]
    for pairs, a, b in _blocks(len(filled)):
        if (live := np.flatnonzero(filled[a[0] : a[-1] + 1].any(axis=0))).size:
            nodes = slice(live[0], live[-1] + 1)
            packed[pairs] += (weight[:, nodes] @ grid.unresolved(left, right, a, b, nodes)).T


@compiled
def unpack(packed: Real, full: Real, order: Index, scale: Real, out: Real) -> None:
    """out[l, a, b] = scale[l, a] scale[l, b] (packed[pair, order[l]] + full[order[l], a, b]).

    `full` may be empty. Only its upper triangle is read, so that the result is exactly symmetric.
    """
    rows, first = out.shape[1], 0
    for a in range(rows):
        for line in range(out.shape[0]):
            source = order[line]
            for b in range(a, rows):
                value = packed[first + b - a, source] + (full[source, a, b] if full.size else 0.0)
                out[line, a, b] = out[line, b, a] = value * scale[line, a] * scale[line, b]
        first += rows - a
