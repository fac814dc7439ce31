"""Finds what is public in Python, for the reference and for the test of its docstrings.

docs/code.md states the rule: the names in `__all__` of these modules, with their documented attributes.
"""

import inspect
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module

MODULES = (
    "cobaya_flaglet",
    "cobaya_flaglet.plots",
    "cobaya_flaglet.export",
    "cobaya_flaglet.lensing",
    "cobaya_flaglet.transform",
    "cobaya_flaglet.transform.plots",
)
# Methods and properties of public classes that have no underscore, but are for the package's own use.
INTERNAL = {
    "DataVector": {"all_features", "measurement", "theory_vector"},
    "FisherForecast": {"dark_energy", "proposal", "rows"},
    "FlagletLikelihood": {"idle_parameters", "values"},
    "FourierBesselTheory": {"idle_parameters"},
    "TabulatedCosmology": {
        "curvature",
        "distance_and_slope",
        "growth_factor",
        "transverse_distance",
        "z_max",
    },
}


def names_in(module: str) -> dict[str, object]:
    """The public functions and classes of one module, in alphabetical order."""
    imported = import_module(module)
    return {name: getattr(imported, name) for name in sorted(imported.__all__, key=str.lower)}


def members_of(cls: type) -> dict[str, object]:
    """The public methods and properties of a class. Those that only Cobaya calls are left out."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("cobaya_flaglet")]
    hidden = INTERNAL.get(cls.__name__, set()).union(
        *(vars(base) for base in cls.__mro__ if base not in ours)
    )
    found = {
        name: getattr(cls, name)
        for base in ours
        for name in vars(base)
        if name not in hidden and (name == "__call__" or not name.startswith("_"))
    }
    return {
        name: member
        for name, member in found.items()
        if inspect.isroutine(member) or isinstance(member, property | cached_property)
    }


def is_cobaya_class(item: object) -> bool:
    """Whether Cobaya builds it from the options in a run file."""
    return inspect.isclass(item) and hasattr(item, "get_defaults")


def everything() -> Iterator[tuple[str, object]]:
    """Each public function, class, method and property, with its full name."""
    for module in MODULES:
        for name, item in names_in(module).items():
            yield f"{module}.{name}", item
            for key, member in members_of(item).items() if inspect.isclass(item) else ():
                yield f"{module}.{name}.{key}", member
