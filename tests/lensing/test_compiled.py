import numpy as np

from cobaya_flaglet.lensing.compiled import compiled, scratch


def test_a_kernel_runs_where_numba_has_nowhere_to_cache_it():
    def double(x):
        return 2 * x

    double.__code__ = double.__code__.replace(co_filename="/no/such/folder/kernel.py")
    assert compiled(double)(2.0) == 4.0


def test_scratch_space_is_reused_by_name_and_grows():
    first = scratch("one", (4, 5))
    assert np.shares_memory(first, scratch("one", (3,)))
    assert not np.shares_memory(first, scratch("other", (4, 5)))
    assert scratch("one", (40, 5)).shape == (40, 5)
