"""The `catalogue` section: which columns to read, which rows to keep and how to calibrate them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cobaya_flaglet.inputs.catalogue.galaxies import COMPONENTS
from cobaya_flaglet.inputs.catalogue.presets import CATALOGUE_PRESETS
from cobaya_flaglet.inputs.catalogue.selection import read_selection
from cobaya_flaglet.inputs.catalogue.shear_calibration import ShearCalibration
from cobaya_flaglet.inputs.catalogue.templates import Template, read_templates
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.settings import Section

ROLES = ("ra", "dec", "z", "weight", *(key for keys in COMPONENTS.values() for key in keys))
_KEYS = ("path", "data", "preset", "columns", "hdu", "group", "comments", "join", "rows", "units", "select")
_OPTIONS = ("calibration", "drop_invalid", "max_ellipticity", "chunk_rows", "repeats", "subtract_mean")


class CatalogueSettings:
    """How to read a catalogue, whichever files hold it. Without a column for it, z is `default_z`."""

    def __init__(self, section: Section, observables: Sequence[str], default_z: float | None) -> None:
        section = _with_preset(section.allow(*_KEYS, *_OPTIONS, "templates"), needs_z=default_z is None)
        for name in observables:
            if name not in COMPONENTS:
                raise InputError(f"'{name}' is not an observable. {suggestion(name, COMPONENTS)}")
        self.section, self.observables = section, tuple(observables)
        self.drop_invalid = section.flag("drop_invalid")
        self.max_ellipticity: float = section.number("max_ellipticity", 2.0, above=0)
        self.chunk_rows: int = section.integer("chunk_rows", 2_000_000, at_least=1)
        self.selection = read_selection(section.section("select"))
        self.calibration = ShearCalibration(section.section("calibration"))

        columns = section.section("columns").allow(*ROLES)
        self.default_z, self.z_is_optional = default_z, default_z is not None and "z" not in columns.values
        roles = ["ra", "dec", "z", *(key for name in observables for key in COMPONENTS[name])]
        if default_z is not None and "z" in columns.values and "z" not in columns:
            roles.remove("z")
        self.names = {role: columns.text(role, role.upper()) for role in roles}
        if "weight" in columns:
            self.names["weight"] = columns.text("weight")
        if "shear" in observables:
            self.names.update(self.calibration.columns)
        self.templates: list[Template] = []
        if section.section("templates").values:
            if "shear" not in observables:
                raise section.error("templates", "are tested against the shear. Add it to observables.")
            self.templates, names = read_templates(section.section("templates"), _signs(self.names))
            self.names |= names
        self.signs = _signs(self.names)
        self.names = {role: name.lstrip("+-").strip() for role, name in self.names.items()}


def _signs(names: Mapping[str, str]) -> dict[str, float]:
    return {role: -1.0 if name.startswith("-") else 1.0 for role, name in names.items()}


def _with_preset(section: Section, needs_z: bool) -> Section:
    """The section laid over its preset, key by key."""
    name = section.choice("preset", CATALOGUE_PRESETS, None)
    if name is None:
        return section
    values = dict(section.values)
    for key, preset in CATALOGUE_PRESETS[name].items():
        if isinstance(preset, Mapping):
            values[key] = {**preset, **section.section(key).values}
        else:
            values.setdefault(key, preset)
    if needs_z and values["columns"].get("z") is None:
        raise section.error(
            "columns.z", f"is missing, and preset {name} has none. Name a column of redshifts or bin labels."
        )
    return replace(section, values=values)
