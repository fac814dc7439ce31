"""The Cobaya likelihood."""

import math
from typing import Any

from cobaya.likelihood import Likelihood

from cobaya_flaglet import __version__
from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.log_likelihood import LogLikelihood
from cobaya_flaglet.inference.component import BLINDED_VERSION, LensingComponent, checked_options
from cobaya_flaglet.support.arrays import Real


class FlagletLikelihood(LensingComponent, Likelihood):
    """The likelihood of the flaglet covariances in a data file. FlagletLikelihood.yaml lists the options."""

    def initialize(self) -> None:
        with checked_options(self) as options:
            self._log_likelihood = LogLikelihood(self._load(options), options)
        self._uses_shear, self._warned = self._log_likelihood.uses_shear, False
        self.log.info("Fitting %d numbers, made of the file's %d.", *self._log_likelihood.whiten.shape)

    def get_version(self) -> str | None:
        """Cobaya keeps it with a chain, which so says for good whether its data were blinded."""
        return __version__ + BLINDED_VERSION if self.blinded else None

    @property
    def blinded(self) -> bool:
        return self.data.blinded

    @property
    def data(self) -> DataVector:
        return self._log_likelihood.data

    @property
    def values(self) -> Real:
        """What is fitted, before any cut: EE, and then BB with `b_modes`."""
        return self._log_likelihood.values

    @property
    def prediction(self) -> Real:
        """The expected `data.values` at the point last evaluated, before any cut."""
        return self.current_state["prediction"][: self.data.values.size]

    @property
    def residuals(self) -> Real:
        """Data less prediction at that point, cut and whitened: their sum of squares is chi-squared."""
        return self._log_likelihood.residuals(self.current_state["prediction"])

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: float) -> None:
        state["logp"] = -math.inf
        try:
            state["prediction"] = self._log_likelihood.predict(*self._point(params))
        except ValueError as error:
            if self.stop_at_error:
                raise
            report = self.log.debug if self._warned else self.log.warning
            report("Rejecting a point, as will be done silently from now on: %s", error)
            self._warned = True
            return
        residuals = self._log_likelihood.residuals(state["prediction"])
        if math.isfinite(chi2 := float(residuals @ residuals)):
            state["logp"] = self._log_likelihood.log_likelihood(chi2)
