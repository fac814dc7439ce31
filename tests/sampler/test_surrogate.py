import numpy as np

from cobaya_flaglet.sampler.posterior import Evaluations
from cobaya_flaglet.sampler.surrogate import Surrogate


def test_one_absurd_point_does_not_spoil_the_fit():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 2))
    residuals = (points @ rng.normal(size=(2, 6))).astype(np.float32)
    loglikes = -np.square(residuals, dtype=float).sum(axis=1, keepdims=True) / 2
    residuals[0], loglikes[0] = np.inf, -1e90
    known = Evaluations(points, np.zeros((200, 1)), loglikes, np.zeros((200, 0)), residuals)
    surrogate = Surrogate.fit(known, np.ones(200), 1.0)
    np.testing.assert_allclose(surrogate(points[1:]), loglikes[1:, 0], atol=0.05)
