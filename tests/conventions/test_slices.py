import numpy as np
import pytest

from cobaya_flaglet.conventions.slices import nearest_slice, slice_index


@pytest.mark.parametrize("seed", range(5))
def test_slices_match_a_binary_search(seed):
    rng = np.random.default_rng(seed)
    edges = np.sort(rng.choice(np.arange(1, 300), rng.integers(2, 30), replace=False)) / 100
    z = rng.integers(0, 320, (7, 50)) / 100
    expected = np.where(z == edges[0], 0, np.searchsorted(edges, z) - 1)
    for given in (z, z.astype(np.float32), np.broadcast_to(z, z.shape)):
        np.testing.assert_array_equal(slice_index(edges, given), expected)
        np.testing.assert_array_equal(nearest_slice(edges, given), expected.clip(0, edges.size - 2))
