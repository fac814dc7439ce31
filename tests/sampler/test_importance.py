import numpy as np
import pytest

from cobaya_flaglet.sampler.ensemble import WALKERS
from cobaya_flaglet.sampler.importance import WeightedDraws
from cobaya_flaglet.sampler.posterior import Evaluations


def draws(points, log_weights):
    zeros = np.zeros((len(points), 1))
    return WeightedDraws(Evaluations(points, zeros, log_weights[:, None], zeros, zeros), zeros[:, 0])


def test_the_effective_number_predicts_the_scatter_of_the_mean():
    """Each walker's draws are correlated, and the weights vary."""
    rng, means, counts = np.random.default_rng(0), [], []
    for _ in range(300):
        points = 0.6 * np.tile(rng.normal(size=WALKERS), 6) + 0.8 * rng.normal(size=6 * WALKERS)
        sample = draws(points[:, None], 0.5 * rng.normal(size=len(points)))
        means.append(sample.weights @ points)
        counts.append(sample.effective_samples)
    assert np.mean(counts) == pytest.approx(1 / np.var(means), rel=0.25)
    assert np.mean(counts) < 0.5 * sample.efficiency * len(points)


def test_too_few_draws_and_one_heavy_draw_are_faults():
    points, log_weights = np.random.default_rng(1).normal(size=(8 * WALKERS, 2)), np.zeros(8 * WALKERS)
    assert not draws(points, log_weights).fault(1000)
    assert "worth only" in draws(points, log_weights).fault(5000)
    assert "worth only 0" in draws(points, log_weights - np.inf).fault(1000)
    points[0], log_weights[0] = 0, np.log(80)
    assert "one draw holds 1.9%" in draws(points, log_weights).fault(1000)
