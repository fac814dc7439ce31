"""A theory and a likelihood with a known Fisher matrix, which other processes can import."""

import os

from cobaya.likelihood import Likelihood
from cobaya.theory import Theory


class Sums(Theory):
    params = {"a": None, "b": None}

    def get_can_provide_params(self):
        return ["total", "process"]

    def calculate(self, state, want_derived=True, **params):
        if params["a"] > 5:
            raise ValueError("a is too large")
        state["derived"] = {"total": params["a"] + params["b"], "process": os.getpid()}


class Total(Likelihood):
    """a + b = 3 +- 0.1."""

    def get_requirements(self):
        return {"total": None}

    def logp(self, **params):
        return -(((self.provider.get_param("total") - 3) / 0.1) ** 2) / 2
