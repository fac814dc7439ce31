"""The Cobaya likelihood."""

import math
from contextlib import suppress
from typing import Any

from cobaya import mpi
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError
from cobaya.theories.camb import CAMB
from cobaya.typing import empty_dict

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.log_likelihood import LogLikelihood
from cobaya_flaglet.inference.blinding_mark import is_marked, names_blinded_data, version_for
from cobaya_flaglet.inference.component import LensingComponent, checked_options
from cobaya_flaglet.inference.own_camb import camb_conflict
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real


class FlagletLikelihood(LensingComponent, Likelihood):
    """The Cobaya likelihood of the flaglet covariances in a data file.

    Name it in a run file as `cobaya_flaglet.FlagletLikelihood`, and give it the option `data_file`. At each
    step it takes distances and power spectra from the run's Boltzmann code, and predicts the data vector
    from them. FlagletLikelihood.yaml lists all its options, with their defaults.
    """

    def initialize(self) -> None:
        with checked_options(self) as options:
            if not mpi.is_disabled():
                parallel.world()  # which refuses a launcher that does not suit the MPI library
            self._log_likelihood = LogLikelihood(self._load(options), options)
        self._uses_shear, self._warned = self._log_likelihood.uses_shear, False
        self.log.info("Fitting %d numbers, made of the file's %d.", *self._log_likelihood.whiten.shape)

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        for theory in provider.model.theory.values():
            code = getattr(theory, "stands_in_for", theory)
            if isinstance(code, CAMB) and (conflict := camb_conflict(code.path, code.packages_path)):
                self.mpi_warning("%s", conflict)
                break

    def get_version(self) -> str | None:
        """Cobaya keeps it with a chain, which so says for good whether its data were blinded."""
        return version_for(self.blinded, vars(self))

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = empty_dict) -> Any:
        """Cobaya calls this before it writes or resumes a chain, and in `post`, which asks for no version."""
        options = {**defaults, **input_options}
        defaults["version"] = version_for(names_blinded_data(options), options)
        # Cobaya resumes a chain only if it has the very same options, and older chains lack this one.
        if "distribution" not in input_options:
            defaults.pop("distribution", None)
        if "version" in input_options:  # as in a copy of another chain's updated.yaml
            with suppress(TypeError):
                input_options["version"] = defaults["version"]
        return defaults

    @classmethod
    def compare_versions(cls, version_a: str, version_b: str, equal: bool = True) -> bool:
        """Cobaya calls this with the old version and the new one before it resumes a chain."""
        if is_marked(version_a) != is_marked(version_b):
            old, new = ("blinded" if is_marked(version) else "open" for version in (version_a, version_b))
            raise LoggedError(
                "cobaya_flaglet",
                f"This chain was run on {old} data, and its data_file is now {new}, so resuming would mix "
                "two posteriors. Start a new chain, with another `output` or with --force.",
            )
        return super().compare_versions(version_a, version_b, equal)

    @property
    def blinded(self) -> bool:
        """Whether the data are blinded, and so also everything that the run finds."""
        return self.data.blinded

    @property
    def data(self) -> DataVector:
        """The content of the data file."""
        return self._log_likelihood.data

    @property
    def values(self) -> Real:
        """The values that are fitted, before any cut: those of EE, followed with `b_modes` by those of BB."""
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
