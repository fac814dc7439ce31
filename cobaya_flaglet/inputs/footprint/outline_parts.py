"""Where one polygon ends and the next begins, in a list of vertices."""

import logging
import re

import numpy as np

from cobaya_flaglet.inputs.footprint.polygon import Polygon
from cobaya_flaglet.inputs.footprint.regions import unit_vectors
from cobaya_flaglet.inputs.tables.entries import as_numbers, as_text
from cobaya_flaglet.inputs.tables.table import Table, leaf
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_PART = re.compile(
    r"(poly(gon)?|part|piece|field|region|patch|tile|shape|outline|contour|group|box|p)?"
    r"[ _]?(id|no|nr|num|number|index|name|label)?"
)
_HOLE = re.compile(r"hole|excl|veto|inner|interior|mask", re.I)


def table_parts(options: Section, table: Table, positions: list[str], vertices: Real) -> list[Index]:
    """The rows of each part: by the key `parts` (a column, gaps or none), or as the table shows."""
    rows, choice = np.arange(len(vertices)), options.text("parts", None)
    if choice in ("none", "gaps"):
        return np.split(rows, table.gaps() if choice == "gaps" else [])
    if choice:
        return _groups(_labels(table, table.find(choice, f"{options.prefix}parts")))
    others = [name for name in table.beside(table.home(positions[0])) if name not in positions]
    others = [name for name in others if name not in table.shapes and table.length([name]) == len(rows)]
    labels = {name: _labels(table, name) for name in others}
    groups = {name: _groups(values) for name, values in labels.items() if len(set(values)) > 1}
    dividing = [name for name, parts in groups.items() if min(map(len, parts)) >= 3]
    named = [name for name in dividing if _PART.fullmatch(leaf(name))]
    restarts = [found for name in groups if (found := _restarts(as_numbers(labels[name])))]
    parts = max((groups[name] for name in named), key=len) if named else np.split(rows, [*restarts, []][0])
    for name in groups:
        if name not in named and not _is_harmless(table, name, labels[name], parts):
            raise _ask(
                options, f"has a column '{name}', which may divide or order the vertices", "that column"
            )
    return parts if len(parts) > 1 else _by_gaps(options, table, vertices)


def _labels(table: Table, name: str) -> np.ndarray:
    return as_text(table.whole([name])[name])


def _groups(labels: np.ndarray) -> list[Index]:
    return [np.flatnonzero(labels == label) for label in dict.fromkeys(labels)]


def _restarts(numbers: Real) -> list[int]:
    """The rows at which a count of the vertices starts again."""
    rows = np.flatnonzero(np.diff(numbers) != 1) + 1
    is_count = np.all(numbers[rows] == numbers[0]) and np.diff([0, *rows, len(numbers)]).min() >= 3
    return rows.tolist() if is_count else []


def _is_harmless(table: Table, name: str, labels: np.ndarray, parts: list[Index]) -> bool:
    """Whether a column neither divides the parts, nor reorders their vertices, nor marks some as holes."""
    numbers = as_numbers(labels)
    if all(len(set(labels[rows])) == 1 for rows in parts):
        if np.isin(numbers, (-1, 0, 1)).all() or _HOLE.search(" ".join({name, *labels})):
            raise InputError(
                f"{table.path}: column '{name}' may mark some polygons as holes, which are not read. Keep "
                "only the polygons that are observed, or give a map."
            )
        logger.warning(f"{table.path}: column '{name}' is not used, and every polygon counts in full.")
        return True
    if np.isfinite(numbers).all() and np.all(numbers == np.round(numbers)):
        steps = [
            np.diff(numbers[rows[:-1] if numbers[rows[0]] == numbers[rows[-1]] else rows]) for rows in parts
        ]
        return all(np.all(step > 0) or np.all(step < 0) for step in steps)
    return min(map(len, _groups(labels))) < 3


def _by_gaps(options: Section, table: Table, vertices: Real) -> list[Index]:
    """Divide the vertices at empty lines and comments, if the parts between those are closed outlines.

    A gap does not interrupt an outline that runs on past it.
    """
    rows = np.arange(len(vertices))
    parts = np.split(rows, table.gaps())
    if len(parts) == 1 or sum(len(part) >= 3 for part in parts) < 2:
        return [rows]
    points = unit_vectors(*np.radians([90 - vertices[:, 1], vertices[:, 0]]))
    first, last = (points[[part[end] for part in parts]] for end in (0, -1))
    closing, onward = (np.linalg.norm(last - to, axis=1) for to in (first, np.roll(first, -1, axis=0)))
    if not closing.any():
        return [rows]  # `closed_rings` divides them
    longest = np.array([np.linalg.norm(np.diff(points[p], axis=0), axis=1).max(initial=0) for p in parts])
    look_whole = np.any(onward > closing * (1 + 1e-9)) or np.all(closing < 1.3 * longest)
    if look_whole and min(map(len, parts)) >= 3:
        raise _ask(options, "has empty lines or comments among its vertices", "gaps")
    if np.any(np.maximum(onward, longest) > closing / 2):
        logger.warning(
            f"{table.path} is read as one outline, across its empty lines and comments. Settle it by setting "
            f"{options.prefix}parts to gaps or none."
        )
    return [rows]


def _ask(options: Section, doubt: str, answer: str) -> InputError:
    return options.error(
        "parts",
        f"is needed, as the polygon's file {doubt}. Write polygon: {{path: ..., parts: ...}}, with {answer} "
        "if it tells several polygons apart, or none for one outline in the order of the rows.",
    )


def closed_rings(vertices: Real) -> list[Real]:
    """The outlines of a list in which each returns to its first vertex. One inside another is its hole."""
    rings, start = [], 0
    while (again := np.flatnonzero((vertices[start + 3 :] == vertices[start : start + 1]).all(axis=1))).size:
        rings.append(vertices[start : start + 4 + again[0]])
        start += len(rings[-1])
    rest = [vertex for vertex in vertices[start:].tolist() if not any(vertex == r[0].tolist() for r in rings)]
    if rings and len(rest) >= 3 and not np.array_equal(vertices[-1], vertices[0]):
        raise InputError("returns to its first vertex and then goes on. Close each part, or number them.")
    if rest or len(rings) < 2:
        return [vertices]
    outlines: list[Real] = []
    for ring in sorted(rings, key=lambda ring: -Polygon(*ring.T).area):
        directions = np.radians([90 - ring[:, 1], ring[:, 0]])
        around = [i for i, outline in enumerate(outlines) if Polygon(*outline.T).coverage(*directions).all()]
        if around:
            outlines[around[0]] = np.concatenate([outlines[around[0]], ring, outlines[around[0]][:1]])
        else:
            outlines.append(ring)
    return outlines
