"""The key `polygon` of a footprint: outlines in the settings or in tables."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.inputs.footprint.outline_parts import closed_rings, table_parts
from cobaya_flaglet.inputs.footprint.polygon import Polygon
from cobaya_flaglet.inputs.footprint.polygon_union import PolygonUnion
from cobaya_flaglet.inputs.tables.angle_units import (
    HOURS_END,
    degrees_per_unit,
    section_angle,
    warn_of_undeclared,
)
from cobaya_flaglet.inputs.tables.entries import as_degrees
from cobaya_flaglet.inputs.tables.formats import section_table
from cobaya_flaglet.inputs.tables.table import Table, leaf
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_KEYS = ("path", "hdu", "group", "comments", "columns", "units", "parts")
_END = r"([\W_].*|j?2000|icrs|deg.*|rad.*|hours?|\d)?"
_NAMES = {
    "ra": re.compile(rf"(.*[\W_])?(ra|r\.a\.?|alpha|α|right[ _]?asc\w*|lon|long|longitude|x){_END}"),
    "dec": re.compile(rf"(.*[\W_])?(de|decl?\.?|declination|delta|δ|lat|latitude|y){_END}"),
}
_OTHER_FRAME = re.compile(
    rf"(l|b|[ge]_?(lon|lat)|(gal|ecl)\w*(_[lb]|lon|lat)|lambda|beta|eta|theta|phi){_END}"
)
_UNIT = re.compile(r".*?(?:[\W_]?(rad|radians|hours?)|_(h|hr))\W?")
_UNIT_REMARK = re.compile(r"\b(radians?|rad|hours)\b", re.I)


def read_polygon(footprint: Section) -> PolygonUnion:
    """A list of vertices, a file, a mapping with a file's path and how to read it, or a list of these."""
    given = footprint.get("polygon")
    is_list = isinstance(given, list | tuple) and len(given) > 0 and not _is_vertex(given[0])
    parts = []
    for entry in given if is_list else [given]:
        section = replace(footprint, values={"polygon": entry})
        outlines = [_listed(section)] if isinstance(entry, list | tuple) else _tabulated(section)
        for number, outline in enumerate(outlines, start=1):
            try:
                parts += [Polygon(*ring.T) for ring in closed_rings(outline)]
            except InputError as error:
                which = f"(part {number}) " if len(outlines) > 1 else ""
                raise footprint.error("polygon", f"{which}{error}") from None
    union = PolygonUnion(parts)
    if union.hidden:
        logger.warning(
            f"{footprint.source}: {union.hidden} parts of {footprint.prefix}polygon lie inside others, and "
            "add nothing. They are not taken as holes."
        )
    return union


def _is_vertex(entry: Any) -> bool:
    return isinstance(entry, list | tuple) and not any(isinstance(x, list | tuple | Mapping) for x in entry)


def _listed(footprint: Section) -> Real:
    vertices = footprint.get("polygon")
    if len(vertices) < 3 or not all(_is_vertex(vertex) and len(vertex) == 2 for vertex in vertices):
        raise footprint.error("polygon", "must be a file, or a list of at least three [RA, Dec] pairs.")
    angles = [[replace(footprint, values={"polygon": angle}) for angle in vertex] for vertex in vertices]
    return np.array(
        [[section_angle(ra, "polygon", True), section_angle(dec, "polygon")] for ra, dec in angles]
    )


def _tabulated(footprint: Section) -> list[Real]:
    """Each part's vertices, [vertex, (RA, Dec)] in degrees."""
    if isinstance(footprint.get("polygon"), Mapping):
        options = footprint.section("polygon").allow(*_KEYS)
        path: Path = options.path("path")
    else:
        options = replace(footprint, values={}).section("polygon")
        path = footprint.path("polygon")
    table = section_table(options, path)
    names = _position_columns(options, table)
    stated = {role: (name, _unit(table, name)) for role, name in names.items()}
    degrees, entries = degrees_per_unit(options, path, stated), table.whole(list(names.values()))
    angles = [as_degrees(entries[name], degrees[role], degrees[f"{role}:"]) for role, name in names.items()]
    for name, values in zip(names.values(), angles, strict=True):
        table.require(name, entries[name], np.isfinite(values))
    if "units" not in options and not any(unit for _, unit in stated.values()):
        if remark := _UNIT_REMARK.search(table.remarks) if np.abs(angles[0]).max() <= HOURS_END else None:
            raise options.error(
                "units",
                f"is needed, as {path} speaks of {remark[0]}. Write polygon: {{path: ..., units: ...}}, with "
                "deg, rad or hours.",
            )
        warn_of_undeclared(options, str(path), *np.abs(angles).max(axis=1))
    vertices = np.transpose(angles)
    if list(names.values()) == ["col1", "col2"] and vertices[0].tolist() == [0, 1]:
        logger.warning(
            f"{path} starts with the vertex (0, 1). If those number the columns, remove that line."
        )
    return [vertices[rows] for rows in table_parts(options, table, list(names.values()), vertices)]


def _unit(table: Table, name: str) -> str:
    in_name = _UNIT.fullmatch(leaf(name))
    return table.units.get(name, in_name[1] or in_name[2] if in_name else "").strip().lower()


def _position_columns(options: Section, table: Table) -> dict[str, str]:
    """By the key `columns`, or by their names. Two columns whose names say nothing are RA and then Dec."""
    given = options.section("columns").allow("ra", "dec")
    names = [name for name in table.names if name != table.row_labels]
    found: dict[str, str] = {}
    for role, pattern in _NAMES.items():
        for likely in (
            [table.find(given.text(role), given.prefix + role)] if role in given else [],
            table.matches(role),
            [name for name in names if leaf(name).startswith(role) and pattern.fullmatch(leaf(name))],
            [
                name
                for name in names
                if pattern.fullmatch(leaf(name)) and not _OTHER_FRAME.fullmatch(leaf(name))
            ],
            [name for name in names if leaf(name).startswith(role)],
        ):
            if len(likely) == 1:
                found.setdefault(role, likely[0])
    if len(found) == 1 and not any(role in given or table.matches(role) for role in found):
        found = {}  # such as the title "DECam footprint"
    left = [name for name in names if name not in found.values()]
    if len(found) < 2 and any(_OTHER_FRAME.fullmatch(leaf(name)) for name in left):
        raise InputError(
            f"{table.path} has {', '.join(names)}, which are not RA and Dec. Convert them to those."
        )
    if len(found) < 2 and len(names) != 2:
        raise options.error(
            "columns",
            f"is needed, as {table.path} does not show which are RA and Dec of: {', '.join(names)}. Write "
            "polygon: {path: ..., columns: {ra: ..., dec: ...}}.",
        )
    return {role: found.get(role) or left.pop(0) for role in _NAMES}
