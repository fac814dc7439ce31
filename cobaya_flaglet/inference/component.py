"""What our Cobaya components share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cobaya.log import LoggedError

from cobaya_flaglet.errors import InputError
from cobaya_flaglet.inference.provider import CosmologySource
from cobaya_flaglet.lensing.tables import K_MAX
from cobaya_flaglet.settings import Section


@contextmanager
def checked_options(component: Any) -> Iterator[Section]:
    """The component's options, for `initialize`. Bad input in the block ends the run with its message."""
    try:
        yield Section(vars(component), component.get_name())
    except InputError as error:
        raise LoggedError(component.log, "%s", str(error)) from None


def cosmology_source(options: Section, z_max: float) -> CosmologySource:
    return CosmologySource(
        z_max,
        weyl=options.flag("weyl"),
        k_max=options.number("theory_k_max", K_MAX, at_least=1, at_most=1000),
        accuracy=options.number("accuracy", at_least=0.5, at_most=8),
    )


def untangle_densities(component: Any) -> None:
    """For `initialize_with_provider`. We require Omega_b(z) and Omega_cdm(z), but classy also has parameters
    of those names, which Cobaya would then try to fetch at each step, or take in place of the functions.
    """
    names = {"Omega_b", "Omega_cdm"}
    component.input_params_extra.difference_update(names)
    for name in sorted(names.intersection(component.provider.model.input_params)):
        raise LoggedError(
            component.log,
            "%s",
            f"{name} cannot be an input parameter. Give {name.lower()}, which has h^2 in it.",
        )
