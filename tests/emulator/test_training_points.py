from types import SimpleNamespace

import numpy as np
import pytest

from cobaya_flaglet.emulator.exploration import PosteriorSample
from cobaya_flaglet.emulator.training_points import twins


def test_a_twin_has_the_same_slow_parameters_and_is_a_fresh_draw_even_on_a_banana():
    slow, scatter = np.random.default_rng(0).normal(size=(2, 1000))
    points = np.transpose([slow, slow**2 + slow + 0.1 * scatter])
    posterior = PosteriorSample(points, points, points[0])
    problem = SimpleNamespace(slow=[0], prior=SimpleNamespace(allows=lambda x: np.ones(len(x), bool)))
    found = np.array([twins(problem, posterior, point, 1)[0] for point in points[:200]])
    np.testing.assert_array_equal(found[:, 0], slow[:200])
    own = (found[:, 1] - slow[:200] ** 2 - slow[:200]) / 0.1
    assert np.median(np.abs(own)) == pytest.approx(0.674, abs=0.2)
    assert abs(np.corrcoef(own, scatter[:200])[0, 1]) < 0.25
