import densities
import numpy as np

from cobaya_flaglet.inference.run_file import quiet_model
from cobaya_flaglet.sampler.priors import VectorPrior


def test_it_is_cobayas_prior_up_to_a_constant():
    run = densities.run()
    run["params"] |= {
        "log_a": {"prior": {"dist": "beta", "a": 2, "b": 3}, "drop": True},
        "b": 2.0,
        "a": {"value": "lambda log_a, b: b * np.exp(log_a) if log_a < 0.8 else 1"},
    }
    run["likelihood"]["third"] = "lambda a, b: 0"
    run["prior"] |= {"tied": lambda z, unused=3, a=0: -((a - z) ** 2) * unused, "flat": lambda: 1.0}
    model = quiet_model(run)
    points = model.prior.sample(300, ignore_external=True, random_state=0) * [0.6, 0.2, 1, 1.2]
    found, expected = VectorPrior(model).log_density(points), np.array(list(map(model.logprior, points)))
    allowed = np.isfinite(expected)
    assert 30 < allowed.sum() < 270 and np.array_equal(np.isfinite(found), allowed)
    assert np.ptp(found[allowed] - expected[allowed]) < 1e-10
