"""A correlated Gaussian prior, such as a survey publishes for its redshift shifts."""

from pathlib import Path

import numpy as np
from cobaya.likelihood import Likelihood

from cobaya_flaglet.inference.component import checked_options
from cobaya_flaglet.inference.prefix import read_prefix
from cobaya_flaglet.inputs.matrices import read_matrix
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support import checks


class CorrelatedPrior(Likelihood):
    """A Gaussian prior with a covariance between its parameters, as a Cobaya likelihood.

    List it under `likelihood` as `cobaya_flaglet.CorrelatedPrior`, and give its parameters wide flat priors
    under `params`. With x the parameters in the option `names`, and C the option `covariance`, it adds
    ``-(x - mean)^T C^-1 (x - mean) / 2`` to the logarithm of the posterior.

    Examples
    --------
    >>> from cobaya import get_model
    >>> prior = {"names": ["x", "y"], "covariance": [[1.0, 0.5], [0.5, 1.0]]}
    >>> params = {name: {"prior": {"min": -10, "max": 10}} for name in "xy"}
    >>> model = get_model({"likelihood": {"cobaya_flaglet.CorrelatedPrior": prior}, "params": params})
    >>> print(f"{model.loglike({'x': 1, 'y': 1}, return_derived=False):.3f}")
    -0.667
    """

    def initialize(self) -> None:
        with checked_options(self) as options:
            names = options.get("names")
            if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
                raise options.error("names", "must be a list of parameters, such as [dz_1, dz_2].")
            if len(set(names)) < len(names):
                raise options.error("names", f"is {names}, but must name each parameter once.")
            prefix = read_prefix(options)
            self._names, size = [prefix + name for name in names], len(names)
            self._mean = checks.real(
                f"{options.source}: mean", options.numbers("mean", [0.0] * size), (size,), "[name]"
            )
            given = options.get("covariance")
            in_file = isinstance(given, str | Path)
            matrix = read_matrix(options.path("covariance"), names, prefix) if in_file else given
            matrix = checks.real(f"{options.source}: covariance", matrix, (size, size), "[name, name]")
            scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
            if np.any(np.abs(matrix - matrix.T) > 1e-4 * scale):
                raise options.error(
                    "covariance", "is not symmetric. Give the covariance itself, not a factor."
                )
            self._whiten = whitener(matrix, f"{options.source}: covariance", "Check its values.")

    def get_requirements(self) -> dict[str, None]:
        return dict.fromkeys(self._names)

    def logp(self, **params: float) -> float:
        residuals = self._whiten @ (np.array(self.provider.get_param(self._names)) - self._mean)
        return -float(residuals @ residuals) / 2
