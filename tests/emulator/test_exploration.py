import numpy as np
import pytest

from cobaya_flaglet.emulator.exploration import find_peak, sample

BOUNDS, WIDTHS = np.array([[-10.0, 10], [-10, 10], [0, 1]]), np.array([6.8, 6.8, 0.34])
COVARIANCE = np.array([[0.04, 0.019], [0.019, 0.01]])


def density(point):
    """A narrow Gaussian about (3, -2), and a third parameter that only its prior limits."""
    offset = point[:2] - [3, -2]
    return -offset @ np.linalg.solve(COVARIANCE, offset) / 2 if 0 <= point[2] <= 1 else -np.inf


def test_the_peak_and_its_curvature_are_found_from_afar():
    peak = find_peak(density, np.array([-5.0, 5.0, 1.0]), WIDTHS, BOUNDS)
    assert np.allclose(peak.best[:2], [3, -2], atol=0.01)
    assert np.allclose(peak.covariance[:2, :2], COVARIANCE, rtol=0.01)
    assert np.isclose(peak.covariance[2, 2], WIDTHS[2] ** 2, rtol=0.01)


@pytest.mark.slow
def test_the_sample_has_the_right_moments():
    peak = find_peak(density, np.array([0.0, 0.0, 0.5]), WIDTHS, BOUNDS)
    rngs = np.random.default_rng(0).spawn(2)
    found = sample(lambda stage, walkers: [stage(density, walker) for walker in walkers], peak, 15000, rngs)
    assert np.allclose(found.points.mean(axis=0), [3, -2, 0.5], atol=0.02)
    assert np.allclose(found.covariance[:2, :2], COVARIANCE, rtol=0.12)
    assert np.isclose(found.covariance[2, 2], 1 / 12, rtol=0.1)
