"""The one rule for which slice of observed redshift a galaxy belongs to."""

import numpy as np

from cobaya_flaglet.support.arrays import Index, Real

EDGE_TOLERANCE = 1e-6  # a float32 0.3 is 0.30000001, and still belongs to the slice that ends at 0.3


def slice_borders(edges: Real) -> Real:
    """A redshift's slice is the number of these below it, less 1."""
    moved = edges + EDGE_TOLERANCE
    moved[:1] -= 2 * EDGE_TOLERANCE
    return moved


def slice_index(edges: Real, z: Real) -> Index:
    """The slice with low < z <= high, or -1 or len(edges) - 1 outside. The first holds its lower edge too.

    A redshift within rounding of an edge counts as on it, so that float32 and text files agree.
    """
    return np.searchsorted(slice_borders(edges), z) - 1
