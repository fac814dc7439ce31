import numpy as np
import pytest

from cobaya_flaglet.emulator.validation import LARGEST_SHIFT, largest_shift


@pytest.mark.parametrize("kind", ["tilt", "squeeze"])
def test_the_shift_is_that_of_reweighting(kind):
    x = np.random.default_rng(0).normal(size=(200_000, 2)) * [3, 0.1] + [5, 1]
    z = (x[:, 0] - 5) / 3
    errors = 7 + (0.1 * z if kind == "tilt" else 0.1 * z**2)
    weights = np.exp(-errors / 2)
    mean = np.average(z, weights=weights)
    moved = max(abs(mean), abs(np.average((z - mean) ** 2, weights=weights) ** 0.5 - 1))
    assert largest_shift(errors, x, len(x)) == pytest.approx(moved, rel=0.15)


def test_sixty_points_do_not_pass_a_shifted_posterior_by_luck():
    """An error that moves a mean by 0.15 sigma hides in as much again that moves nothing."""
    rng, passes = np.random.default_rng(1), {0.0: 0, 0.15: 0}
    for _ in range(500):
        x = rng.normal(size=(60, 14))
        for shift in passes:
            passes[shift] += (
                largest_shift(2 * shift * x[:, 0] + 0.25 * rng.normal(size=60), x, 60) <= LARGEST_SHIFT
            )
    assert passes[0.15] <= 2 and passes[0.0] > 475
