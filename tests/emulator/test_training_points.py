from types import SimpleNamespace

import numpy as np
import pytest

from cobaya_flaglet.emulator.exploration import PosteriorSample
from cobaya_flaglet.emulator.polynomial import PolynomialVariables
from cobaya_flaglet.emulator.training_points import early_dark_energy_tasks, twins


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


def early_tasks(points, tried, names=("w", "wa")):
    problem = SimpleNamespace(fast=[], inputs=lambda x: x)
    variables = PolynomialVariables.choose(names, points, np.ones(len(points)))
    return early_dark_energy_tasks(problem, variables, tried, points, np.eye(2), np.random.default_rng(0))


def test_a_thin_strip_of_early_dark_energy_gets_tasks_once_and_only_if_the_posterior_enters_it():
    points = np.random.default_rng(0).normal([-1.1, 0], [0.1, 0.7], (2000, 2))
    points, tried = points[points.sum(axis=1) < 0], [np.array([[-1.0, 0.0]])]
    tasks = early_tasks(points, tried)
    assert len(tasks) >= 5 and np.concatenate(tasks).sum(axis=1).min() > -0.1
    assert not early_tasks(points, tried + tasks)
    assert not early_tasks(points[points.sum(axis=1) < -0.3], tried)
    assert not early_tasks(points, tried, ("w", "ns"))
