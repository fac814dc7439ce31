"""The one rule for which slice of observed redshift a galaxy belongs to."""

import numpy as np

from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.compiled import compiled

EDGE_TOLERANCE = 1e-6  # a float32 0.3 is 0.30000001, and still belongs to the slice that ends at 0.3
SENTINEL_REDSHIFT = 90.0  # anything above is neither a redshift nor a bin label


@compiled
def _count_below(borders: Real, z: Real) -> Index:
    count = np.zeros(z.size, np.int64)
    for border in borders:  # for a few borders, counting is several times quicker than a binary search
        for g in range(z.size):
            count[g] += border < z[g]
    return count


def _edges_below(edges: Real, z: Real) -> Index:
    flat = np.require(np.ravel(z), float, ["C", "W"])
    return _count_below(np.asarray(edges, float) + EDGE_TOLERANCE, flat).reshape(np.shape(z))


def slice_index(edges: Real, z: Real) -> Index:
    """The slice with low < z <= high, or -1 or len(edges) - 1 outside. The first holds its lower edge too.

    A redshift within rounding of an edge counts as on it, so that float32 and text files agree.
    """
    return _edges_below(np.append(edges[:1] - 2 * EDGE_TOLERANCE, edges[1:]), z) - 1


def nearest_slice(edges: Real, z: Real) -> Index:
    """Like `slice_index`, but a redshift outside the edges belongs to the first slice or to the last."""
    return _edges_below(edges[1:-1], z)
