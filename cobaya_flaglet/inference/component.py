"""The base class of the Cobaya components that predict lensing, and the checking of their options."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from cobaya.log import LoggedError
from cobaya.theory import Theory

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.inference.prefix import read_prefix
from cobaya_flaglet.inference.provider import CosmologySource
from cobaya_flaglet.inference.start_up import refuse_idle_parameters, start_up_warnings
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.idle_parameters import idle_nuisance
from cobaya_flaglet.lensing.nuisance import neutral_values
from cobaya_flaglet.lensing.table_request import K_MAX
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section


@contextmanager
def checked_options(component: Any) -> Iterator[Section]:
    """Give a component's options to its `initialize`, and end the run if they raise an InputError."""
    try:
        yield Section(vars(component), component.get_name())
    except InputError as error:
        raise LoggedError(component.log, "%s", str(error)) from None


class LensingComponent(Theory):
    """A component that takes a data file, a cosmology from the theory, and the file's nuisance parameters."""

    _uses_shear: bool

    def _load(self, options: Section) -> DataVector:
        """Read the data file and the options that all these components share. Call it from `initialize`."""
        data = DataVector.load(options.path("data_file"))
        self._sources, self._prefix = data.model.sources, read_prefix(options)
        self._source = CosmologySource(
            self._sources.z_max,
            weyl=options.flag("weyl"),
            k_max=options.number("theory_k_max", K_MAX, at_least=1, at_most=1000),
            accuracy=options.number("accuracy", at_least=0.5, at_most=8),
        )
        return data

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        # We require Omega_b(z) and Omega_cdm(z), but classy also has parameters of those names, which Cobaya
        # would then try to fetch at each step, or take in place of the functions.
        names = {"Omega_b", "Omega_cdm"}
        self.input_params_extra.difference_update(names)
        for name in sorted(names.intersection(provider.model.input_params)):
            raise LoggedError(
                self.log, "%s cannot be an input parameter. Give %s, which has h^2 in it.", name, name.lower()
            )
        model = provider.model
        if self is next(part for part in model.components if isinstance(part, LensingComponent)):
            with checked_options(self):
                refuse_idle_parameters(model)
            for warning in start_up_warnings(model) if self.log.isEnabledFor(logging.WARNING) else ():
                self.mpi_warning("%s", warning)

    def idle_parameters(self, model: Any) -> dict[str, str]:
        """Those of this component's nuisance parameters that change nothing in it, with the reason."""
        given = [name for name in self.get_can_support_params() if name in self.input_params]
        constants = model.parameterization.constant_params()
        return idle_nuisance(given, constants, self._sources, self._uses_shear, self._prefix)

    def get_requirements(self) -> dict[str, Any]:
        return self._source.requirements()

    def get_can_support_params(self) -> list[str]:
        return [self._prefix + name for name in neutral_values(self._sources.slices)]

    def _point(self, params: Mapping[str, float]) -> tuple[TabulatedCosmology, dict[str, float]]:
        """The cosmology of the current step, and its nuisance parameters without their prefix."""
        plain = {name.removeprefix(self._prefix): value for name, value in params.items()}
        return self._source.cosmology(self.provider), plain
