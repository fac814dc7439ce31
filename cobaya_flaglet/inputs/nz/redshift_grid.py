"""Which columns of an n(z) table hold the redshifts, and whether they mark the centres or the edges."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from cobaya_flaglet.conventions.slices import SENTINEL_REDSHIFT
from cobaya_flaglet.inputs.tables.table import Table, leaf
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

_MARKS = {
    "lower_edges": "lo|low|lower|min|left|start|begin|from|inf",
    "upper_edges": "hi|high|up|upper|max|right|end|stop|to|sup",
    "centres": "mid|middle|midpoint|cen|cent|ctr|centre|center|true",
}
_FILLER = "z|redshift|bin|edge|bound|boundary|limit|lim|of|s"
_IS_Z = re.compile(r"(photo|phot|spec|true|mean|bin)?(z|redshift).*")
_NOT_Z = re.compile(r"(log|ln|1z|chi|dist|comoving|scale).*|a|.*mpc.*")
_ROW_NUMBERS = re.compile(r"i|id|idx|index|row|bin|no|n?rows?|unnamed0|indexlevel0")
_EDGE_REMARK = re.compile(
    r"(lower|left|upper|right|bin)[ _-]*(bin[ _-]*)?(edge|bound|limit|start)"
    r"|(start|end|edge|bottom|top)s? of (the |each )?bin",
    re.I,
)
_CENTRE_REMARK = re.compile(r"cent(re|er)|mid-?point", re.I)


@dataclass(frozen=True)
class RedshiftGrid:
    """The columns of an n(z) table that hold its redshifts.

    `names` is one column, of which `marks` says whether it lists centres or edges, or else the lower and the
    upper edges. `spare` are further columns that hold no n(z), such as row numbers.
    """

    names: list[str]
    marks: str
    spare: list[str]


def find_grid(section: Section, table: Table, columns: Mapping[str, Real], given: list[str]) -> RedshiftGrid:
    """Find the redshifts from the keys z (the columns `given`) and z_is, or else by names and values."""
    if len(given) > 2:
        raise section.error("z", "must name one column, or two: the lower and the upper edges.")
    ordered = [name for name, values in columns.items() if _is_ordered(values)]
    kinds = {name: _marks(name) for name in columns if name in ordered or says_z(name)}
    low, high, centre = ([name for name in kinds if kinds[name] == kind] for kind in _MARKS)
    if any(map(says_z, centre)):  # then `low` and `high` alone may be samples, or error bands
        low, high, centre = ([name for name in names if says_z(name)] for names in (low, high, centre))
    first = next(iter(columns))
    counters = [
        name
        for name in ordered
        if (name == table.row_labels and not np.any(columns[name] % 1))
        or (_counts_rows(columns[name]) and (name == first or _ROW_NUMBERS.fullmatch(_letters(name))))
    ]
    names = given or (low + high if len(low) == len(high) == 1 else centre or low or high)
    if not given and len(names) > 1 and names != low + high:
        raise section.error("z", f"is needed, as {table.path} has {' and '.join(names)}. Name one.")
    counters = [name for name in counters if name not in names]
    rest = [name for name in columns if name not in counters]
    names = names or _unnamed(section, table, columns, rest, ordered)
    spare = [*counters, *low, *high, *centre]
    if len(names) == 1:
        edges = _edge_pair(columns, [name for name in rest if name in ordered], names[0])
        spare += edges
        names = edges[:2] if edges and "z_is" not in section else names
    marks = section.choice("z_is", _MARKS, _marks(names[0]))
    if "z_is" not in section and len(names) == 1 and marks in (None, "centres"):
        _refuse_doubtful_centres(section, table, columns, names[0])
    return RedshiftGrid(names, marks or "centres", spare)


def _letters(name: str) -> str:
    """The name without its group, a unit in square brackets, or punctuation."""
    return re.sub(r"\[.*\]|[^a-z0-9]", "", leaf(name))


def says_z(name: str) -> bool:
    """Whether a column is named like a redshift, and not like a distribution of redshifts."""
    return bool(re.search("z|redshift", _letters(name))) and not _letters(name).startswith(("nz", "pz"))


def _marks(name: str) -> str | None:
    for kind, words in _MARKS.items():
        if re.fullmatch(f"({_FILLER})*({words})({_FILLER})*", _letters(name)):
            return kind
    return "centres" if _letters(name) in ("z", "redshift") else None


def _is_ordered(values: Real) -> bool:
    """Whether a column rises or falls throughout. Faulty entries are reported later, if it is chosen."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(steps.size and (np.all(steps > 0) or np.all(steps < 0)))


def _counts_rows(values: Real) -> bool:
    return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _unnamed(
    section: Section, table: Table, columns: Mapping[str, Real], rest: list[str], ordered: list[str]
) -> list[str]:
    """The one ordered column that is named somewhat like a redshift, or else the first."""
    alike = [name for name in rest if name in ordered and _IS_Z.fullmatch(_letters(name))]
    if len(alike) == 1 or (alike and set(alike) <= set(_edge_pair(columns, alike, alike[0]))):
        return alike[:1]
    if not alike and rest and not _NOT_Z.fullmatch(_letters(rest[0])):
        is_even = rest[0] in ordered and np.ptp(steps := np.diff(columns[rest[0]])) < 0.02 * abs(steps.mean())
        if is_even or (rest[0] == next(iter(columns))):
            return rest[:1]
    raise section.error(
        "z", f"is needed, as {table.path} does not show which is the redshift of: {', '.join(columns)}."
    )


def _edge_pair(columns: Mapping[str, Real], ordered: list[str], z: str) -> list[str]:
    """Lower and upper edges, where one column repeats another a row later, and then any column between."""
    ordered = [name for name in ordered if len(columns[name]) == len(columns[z])]
    for low, high in permutations(ordered[:4], 2):
        bottom, top = np.sort(columns[low]), np.sort(columns[high])
        if np.all(np.abs(bottom[1:] - top[:-1]) < 0.02 * np.diff(bottom)):
            between = [
                n for n in ordered if np.all((columns[low] < columns[n]) & (columns[n] < columns[high]))
            ]
            if z in (low, high, *between) and len(columns) > 2 + len(between):
                return [low, high, *between]
    return []


def _refuse_doubtful_centres(section: Section, table: Table, columns: Mapping[str, Real], z: str) -> None:
    if any(len(values) == len(columns[z]) - 1 for values in columns.values()) or len(columns) == 1:
        return
    remark = None if _CENTRE_REMARK.search(table.remarks) else _EDGE_REMARK.search(table.remarks)
    if (
        "edge" in leaf(z)
        or _letters(z) in ("zl", "zu", "zh")
        or (remark and not re.search(_MARKS["centres"], leaf(z)))
    ):
        raise section.error(
            "z_is",
            f"is needed, as {table.path} speaks of '{remark[0] if remark else z}'. Set it to centres, "
            "lower_edges or upper_edges.",
        )


def refuse_second_grid(section: Section, table: Table, columns: Mapping[str, Real], z: Real) -> None:
    """Refuse an unnamed column that would be read as n(z), but looks like redshifts, widths or a count."""
    for name, values in columns.items():
        if len(columns) > 1 and len(values) == len(z) > 3 and re.fullmatch(r"col\d+", name):
            step = np.abs(np.gradient(z))
            is_width = np.allclose(values, step, rtol=0.02)
            if is_width or _counts_rows(values) or np.ptp(values - z) < 0.02 * step.min():
                raise section.error(
                    "columns",
                    f"is needed, as {name} of {table.path} looks like redshifts, widths or row numbers. List "
                    f"those that hold n(z), from: {', '.join(columns)}.",
                )


def edges_of(columns: list[Real], marks: str, label: str) -> Real:
    """The edges of the intervals, from lower and upper edges, or from one column that lists `marks`."""
    z = columns[0]
    steps = np.diff(z)
    if (
        np.any(steps <= 0)
        or len(z) + len(columns) < 3
        or z[0] < -1
        or not 0 < columns[-1][-1] <= SENTINEL_REDSHIFT
    ):
        raise InputError(f"{label} does not hold redshifts in order. Sort the table, or name another with z.")
    if len(columns) == 2:
        edges = np.append(z, columns[1][-1])
        if np.any(np.abs(columns[1] - edges[1:]) >= 0.02 * np.diff(edges)):
            raise InputError(f"{label}: each interval must start where the last ends. Check the two in z.")
        return edges
    if marks == "edges":
        return z
    extended = np.concatenate([[z[0] - steps[0]], z, [z[-1] + steps[-1]]])
    if marks == "centres":
        return (extended[:-1] + extended[1:]) / 2
    return extended[1:] if marks == "lower_edges" else extended[:-1]
