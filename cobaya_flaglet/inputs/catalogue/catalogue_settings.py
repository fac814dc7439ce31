"""The `catalogue` section: which columns to read, which rows to keep and how to calibrate them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from cobaya_flaglet.inputs.catalogue.galaxies import COMPONENTS
from cobaya_flaglet.inputs.catalogue.presets import CATALOGUE_PRESETS
from cobaya_flaglet.inputs.catalogue.selection import read_selection
from cobaya_flaglet.inputs.catalogue.shear_calibration import ShearCalibration
from cobaya_flaglet.inputs.catalogue.sheared_copies import KEY
from cobaya_flaglet.inputs.catalogue.templates import Template, read_templates
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.settings import Section

ROLES = ("ra", "dec", "z", "weight", *(key for keys in COMPONENTS.values() for key in keys))
_KEYS = ("path", "data", "preset", "columns", "hdu", "group", "comments", "join", "rows", "units", "select")
_OPTIONS = ("calibration", "drop_invalid", "max_ellipticity", "chunk_rows", "repeats", "subtract_mean")
SUBTRACTED = " subtracted"  # ends the role of the second column of a difference

_MINUS = "[-\u2212\u2013]"


class CatalogueSettings:
    """How to read a catalogue, whichever files hold it.

    A role is a quantity that is read, such as e1, R11 or templates.psf.e1. `names` holds the column of each
    role, and `signs` its sign. Without a column of redshifts, z is `default_z`. `slices` are the edges of the
    survey's redshift bins.
    """

    def __init__(
        self,
        section: Section,
        observables: Sequence[str],
        default_z: float | None,
        slices: Real | None = None,
    ) -> None:
        section = _with_preset(section.allow(*_KEYS, *_OPTIONS, "templates"), needs_z=default_z is None)
        for name in observables:
            if name not in COMPONENTS:
                raise InputError(f"'{name}' is not an observable. {suggestion(name, COMPONENTS)}")
        self.section, self.observables = section, tuple(observables)
        self.drop_invalid = section.flag("drop_invalid")
        self.max_ellipticity: float = section.number("max_ellipticity", 2.0, above=0)
        self.chunk_rows: int = section.integer("chunk_rows", 2_000_000, at_least=1)
        self.selection = read_selection(section.section("select"))
        self.calibration = ShearCalibration(section.section("calibration"), slices)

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
        self.signs = {role: -1.0 if re.match(_MINUS, name) else 1.0 for role, name in self.names.items()}
        # Whether a value such as 99 is a sentinel. None leaves it to the column's other values to tell.
        self.has_sentinels: dict[str, bool | None] = dict.fromkeys(("f1", "f2", "g1", "g2"))
        if section.section("templates").values:
            self._add_templates(section.section("templates"))
        self._written = self.names
        self.names = {
            role: re.sub(rf"^(\+|{_MINUS})+", "", name).strip() for role, name in self.names.items()
        }

    def _add_templates(self, section: Section) -> None:
        if "shear" not in self.observables:
            raise section.error("", "are tested against the shear. Add it to observables.")
        self.templates, names, inherited = read_templates(section, self.signs)
        for role, name in names.items():
            usual = 1.0 if name.startswith("+") else inherited.get(role, 1.0)
            self.names[role], self.signs[role] = name, -1.0 if re.match(_MINUS, name) else usual
            own = section.section(role.split(".")[1])
            if "sentinels" in own or "column" in own:
                self.has_sentinels[role] = own.flag("sentinels") if "sentinels" in own else None

    def differences(self, role: str) -> list[tuple[str, str]]:
        """List the ways to read a name as `A - B`. There may be several, as column names can hold hyphens."""
        name = self.names[role]
        bracketed = name.startswith("(") and name.endswith(")")
        name = name[1:-1] if bracketed else name
        pairs = [(name[: at.start()].strip(), name[at.end() :].strip()) for at in re.finditer(_MINUS, name)]
        return [] if role in ("ra", "dec") else [pair for pair in pairs if all(pair)]

    def refuse_doubtful_sign(self, role: str, setting: str) -> None:
        """Refuse `-A - B`, in which the first minus could flip either A alone or the whole difference."""
        if re.match(_MINUS, self._written[role]) and not self.names[role].startswith("("):
            raise InputError(
                f"{self.section.source}: {setting} is '{self._written[role]}', where the first minus could "
                f"apply to one column or to both. Write -({self.names[role]}) to flip the difference."
            )


def quantity(role: str) -> str:
    """The role itself or, for the second column of a difference, the role of that difference."""
    return role.removesuffix(SUBTRACTED)


def _with_preset(section: Section, needs_z: bool) -> Section:
    """The section laid over its preset, key by key."""
    name = section.choice("preset", CATALOGUE_PRESETS, None)
    if name is None:
        return section
    values = dict(section.values)
    for key, preset in CATALOGUE_PRESETS[name].items():
        if isinstance(preset, Mapping):
            own = section.section(key)
            if own.get(KEY, False) is not False:  # the copies replace the preset's response
                preset = {term: value for term, value in preset.items() if term not in ("R11", "R22")}
            values[key] = {**preset, **own.values}
        else:
            values.setdefault(key, preset)
    if needs_z and values["columns"].get("z") is None:
        raise section.error(
            "columns.z", f"is missing, and preset {name} has none. Name a column of redshifts or bin labels."
        )
    return replace(section, values=values)
