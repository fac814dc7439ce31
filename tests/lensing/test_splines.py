import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from cobaya_flaglet.lensing.splines import Spline


@pytest.mark.parametrize("size", [2, 3, 4, 5, 40])
def test_equals_scipys(size):
    rng = np.random.default_rng(size)
    x, y = np.cumsum(rng.uniform(0.2, 1, size)), rng.normal(size=size)
    at, theirs = rng.uniform(0, x[-1] + 1, (5, 20)), CubicSpline(x, y)
    np.testing.assert_allclose(Spline(x, y)(at), [theirs(at), theirs(at, 1)], atol=1e-10)
