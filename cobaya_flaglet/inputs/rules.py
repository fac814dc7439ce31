"""The `catalogue` section: which columns to read, which rows to keep and how to calibrate them."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cobaya_flaglet.inputs.calibration import Calibration
from cobaya_flaglet.inputs.galaxies import COMPONENTS
from cobaya_flaglet.inputs.presets import CATALOGUE_PRESETS
from cobaya_flaglet.inputs.selection import read_selection
from cobaya_flaglet.inputs.table import Table
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_KEYS = ("path", "preset", "columns", "hdu", "group", "units", "select", "calibration")
_OPTIONS = ("drop_invalid", "max_ellipticity", "chunk_rows", "repeats", "subtract_mean")
_ROLES = ("ra", "dec", "z", "weight", *(key for keys in COMPONENTS.values() for key in keys))
_DEGREES = {
    **dict.fromkeys(("deg", "degree", "degrees"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), math.degrees(1)),
    **dict.fromkeys(("hourangle", "hour", "hours", "h"), 15.0),
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
}


@dataclass(frozen=True)
class Source:
    """One file, with the rules' names resolved to its own."""

    table: Table
    columns: dict[str, str]  # by role: ra, dec, z, e1, ..., and the calibration's terms
    tested: list[str]  # one for each condition of the selection
    degrees: dict[str, float]  # in one unit of ra and of dec
    units_assumed: bool

    @property
    def names(self) -> list[str]:
        return [*self.columns.values(), *self.tested]


class Rules:
    """How to read a catalogue, whichever files hold it."""

    def __init__(self, section: Section, observables: Sequence[str]) -> None:
        section = _with_preset(section.allow(*_KEYS, *_OPTIONS))
        for name in observables:
            if name not in COMPONENTS:
                raise InputError(f"'{name}' is not an observable. {suggestion(name, COMPONENTS)}")
        self.section, self.observables = section, tuple(observables)
        self.hdu, self.group = section.get("hdu", None), section.text("group", None)
        self.units = section.choice("units", ("deg", "degrees", "rad", "radians", "hours"), None)
        self.drop_invalid = section.flag("drop_invalid")
        self.max_ellipticity: float = section.number("max_ellipticity", 2.0, above=0)
        self.chunk_rows: int = section.integer("chunk_rows", 2_000_000, at_least=1)
        self.selection = read_selection(section.section("select"))
        self.calibration = Calibration(section.section("calibration"))

        columns = section.section("columns").allow(*_ROLES)
        shapes = [key for name in observables for key in COMPONENTS[name]]
        self.names = {role: columns.text(role, role.upper()) for role in ("ra", "dec", "z", *shapes)}
        if "weight" in columns:
            self.names["weight"] = columns.text("weight")
        if "shear" in observables:
            self.names.update(self.calibration.columns)
        self.signs = {role: -1.0 if name.startswith("-") else 1.0 for role, name in self.names.items()}
        self.names = {role: name.lstrip("+-").strip() for role, name in self.names.items()}

    def resolve(self, tables: Sequence[Table]) -> list[Source]:
        """Find every column in every file."""
        names = dict(self.names)
        if "columns" not in self.section and any(table.matches("W") for table in tables):
            names["weight"] = "W"
        sources = [self._resolve(table, names) for table in tables]
        unused = [name for guess in ("W", "weight", "weights") for name in tables[0].matches(guess)]
        if unused and "weight" not in names and "weight" not in self.section.section("columns").values:
            logger.warning(
                f"{tables[0].path} has a column '{unused[0]}', but the galaxies are read with equal weights. "
                f"Add 'weight: {unused[0]}' to columns, or 'weight: null' if that is meant."
            )
        return sources

    def _resolve(self, table: Table, names: Mapping[str, str]) -> Source:
        columns, problems = {}, []
        for role, name in names.items():
            key = f"{self.section.prefix}{'columns' if role in _ROLES else 'calibration'}.{role}"
            try:
                columns[role] = table.find(name, key)
            except InputError as error:
                problems.append((f"{role} ('{name}')", error))
        if problems:
            others = ", ".join(label for label, _ in problems[1:])
            advice = " Every galaxy needs a redshift or a bin label." if "z" not in columns else ""
            raise InputError(f"{problems[0][1]}{f' Also not found: {others}.' if others else ''}{advice}")
        for first, second in (("ra", "dec"), *(keys for keys in COMPONENTS.values() if len(keys) == 2)):
            if first in columns and columns[first] == columns[second]:
                raise self.section.error(
                    "columns", f"reads both {first} and {second} from '{columns[first]}'. Correct one."
                )
        tested = [table.find(test.column, f"{self.section.prefix}select") for test in self.selection]
        degrees = {role: self._degrees(table, columns[role], role) for role in ("ra", "dec")}
        assumed = not (self.units or table.units.get(columns["ra"]) or table.units.get(columns["dec"]))
        if not self.units and (degrees["ra"] == _DEGREES["rad"]) != (degrees["dec"] == _DEGREES["rad"]):
            raise self.section.error(
                "units",
                f"is needed, as {table.path} marks only one of RA and Dec as radians. Set deg or rad.",
            )
        return Source(table, columns, tested, degrees, assumed)

    def _degrees(self, table: Table, column: str, role: str) -> float:
        stated = table.units.get(column, "").strip().lower()
        if self.units:
            declared = _DEGREES["deg" if (self.units, role) == ("hours", "dec") else self.units]
            if _DEGREES.get(stated, declared) != declared:
                logger.warning(f"{table.path} gives '{column}' in {stated}, but units says {self.units}.")
            return declared
        if stated and stated not in _DEGREES:
            raise self.section.error(
                "units", f"is needed, as {table.path} gives '{column}' in '{stated}'. Set deg or rad."
            )
        return _DEGREES[stated or "deg"]


def _with_preset(section: Section) -> Section:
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
    if values["columns"].get("z") is None:
        raise section.error(
            "columns.z", f"is missing, and preset {name} has none. Name a column of redshifts or bin labels."
        )
    return replace(section, values=values)
