"""Likelihoods whose posteriors are known, to test the sampler."""

import os
from pathlib import Path

import numpy as np
from cobaya.likelihood import Likelihood


def banana(x, y, centre=1.0):
    return -(((x - centre) / 0.5) ** 2 + ((y - np.sinh(x)) / 0.2) ** 2) / 2


class Banana(Likelihood):
    """Its centre, and the call at which it is killed, come from the environment, unknown to Cobaya."""

    params = {"x": None, "y": None}
    _calls = 0

    def logp(self, x, y, **_):
        Banana._calls += 1
        if str(Banana._calls) == os.environ.get("BANANA_KILLED_AT"):
            raise KeyboardInterrupt
        return banana(x, y, float(os.environ.get("BANANA_CENTRE", 1)))


def run(**options):
    """A banana that a bound and an external prior both cut, beside a second likelihood."""
    return {
        "likelihood": {
            "densities.Banana": {"python_path": str(Path(__file__).parent)},
            "second": "lambda z: -(z - 1) ** 2 / 2",
        },
        "params": {
            "x": {"prior": {"min": 0.6, "max": 4}, "ref": 3},
            "y": {"prior": {"min": -10, "max": 30}, "ref": -5},
            "z": {"prior": {"dist": "norm", "loc": 0, "scale": 1}},
            "total": {"derived": "lambda x, y: x + y"},
        },
        "prior": {"cut": "lambda x, y: -x if x + y < 4.5 else -np.inf"},
        "sampler": {"cobaya_flaglet.FastSampler": {"seed": 1, "workers": 1, **options}},
        "output": "chain",
    }


def exact_moments():
    """The mean and the standard deviation of each parameter of `run`, by summing over a grid."""
    x, y = np.meshgrid(np.arange(0.6025, 4, 0.005), np.arange(-1, 5, 0.005))
    weights, moments = np.exp(banana(x, y) - x) * (x + y < 4.5), {"z": (0.5, 0.5**0.5)}
    for name, values in {"x": x, "y": y, "total": x + y}.items():
        mean = np.average(values, weights=weights)
        moments[name] = mean, np.average((values - mean) ** 2, weights=weights) ** 0.5
    return moments
