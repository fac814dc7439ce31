"""Tables of n(z), with a column for each redshift distribution."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cobaya_flaglet.inputs.nz.redshift_grid import edges_of, find_grid, refuse_second_grid
from cobaya_flaglet.inputs.nz.sacc_and_qp import density_tables
from cobaya_flaglet.inputs.tables.entries import as_numbers
from cobaya_flaglet.inputs.tables.formats import section_names, section_table
from cobaya_flaglet.inputs.tables.table import Table, leaf
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_SERIAL = re.compile(r"\d+(?:\.\d+)?")
_ERRORS = re.compile(r"err|sig|std|var|cov|unc|cdf|cum")


def read_distributions(section: Section) -> tuple[Real, Real]:
    """Redshift `edges[nz + 1]` and `fractions[n, nz]`, each row summing to 1, from a table of n(z).

    The keys are path, hdu, group, z (one column, or [low, high]), z_is (centres, lower_edges or
    upper_edges), columns (default: the only other, or a numbered series) and values (density or counts).
    """
    section.allow("path", "hdu", "group", "comments", "z", "z_is", "columns", "values")
    path = section.path("path")
    if "hdu" in section or "group" in section or not (tables := density_tables(path)):
        table = section_table(section)
        return table_distributions(section, table, _columns(section, "columns", table), None)
    names = section_names(section, "columns") or numbered_series(section, str(path), list(tables))
    if absent := [name for name in names if name not in tables]:
        raise section.error(
            "columns", f"names {absent[0]}, which {path} lacks. {suggestion(absent[0], tables)}"
        )
    return on_common_edges([table_distributions(section, tables[name], [name], "density") for name in names])


def on_common_edges(parts: Sequence[tuple[Real, Real]]) -> tuple[Real, Real]:
    """Several tables, each as edges and fractions[n, nz], as one table over all their edges."""
    edges = np.unique(np.concatenate([own for own, _ in parts]).round(9))
    rows = [np.interp(edges, own, np.append(0, np.cumsum(row))) for own, table in parts for row in table]
    return edges, np.diff(rows)


def table_distributions(
    section: Section, table: Table, names: list[str], usual: str | None
) -> tuple[Real, Real]:
    """Like `read_distributions`, for the columns `names` of an open table, or all that look like n(z).

    `usual` is density or counts, if the file's format settles what the values are.
    """
    columns = _numeric_columns(table, names)
    given = _columns(section, "z", table)
    columns |= dict(zip(given, [table.read([name])[0] for name in given], strict=True))
    if not columns:
        raise InputError(f"{table.path} has no column of redshifts beside n(z). Add one.")
    grid = find_grid(section, table, columns, given)
    z, marks = table.read(grid.names), grid.marks
    if not names:
        others = [name for name in columns if name not in grid.names + grid.spare]
        refuse_second_grid(section, table, {name: columns[name] for name in others}, z[0])
        names = numbered_series(section, str(table.path), others or list(table.shapes))
    labels, heights = _heights(table, names, len(z[0]))
    if len(z) == 1 and len(z[0]) == heights.shape[1] + 1:  # in HDF5, all the edges can be stored
        marks = "edges"
    elif len(z[0]) != heights.shape[1]:
        raise InputError(f"{table.path}: the redshifts and n(z) differ in length. Check z and columns.")
    if z[0][0] > z[0][-1]:
        z, heights = [column[::-1] for column in z], heights[:, ::-1]
    edges = edges_of(z, marks, f"{table.path}: column '{grid.names[0]}'")

    widths = np.diff(edges)
    values = section.choice("values", ("density", "counts"), usual)
    if values is None and np.ptp(widths) > 0.02 * widths.mean():
        raise section.error(
            "values",
            f"is needed, as the redshifts in {table.path} are unevenly spaced. Set it to density if the "
            "table holds dn/dz, or to counts if it holds the number in each row's interval.",
        )
    edges = edges.clip(min=0)
    amounts = heights * (np.diff(edges) > 0 if values == "counts" else np.diff(edges))
    for name, row in zip(labels, amounts, strict=True):
        negative = -row[row < 0].sum()
        if not row.sum() > 10 * negative:
            problem = "is far below zero in places" if negative else "is zero throughout"
            raise InputError(f"{table.path}: n(z) in '{name}' {problem}. Correct it, or list other columns.")
    if count := int((amounts < 0).any(axis=1).sum()):
        name, more = labels[(amounts < 0).any(axis=1).argmax()], f", as have {count - 1} more" * (count > 1)
        logger.warning(f"{table.path}: n(z) in '{name}' has negative values{more}. They are kept as given.")
    first = np.flatnonzero(np.diff(edges))[0]
    return edges[first:], amounts[:, first:] / amounts.sum(axis=1, keepdims=True)


def _numeric_columns(table: Table, without: Sequence[str]) -> dict[str, Real]:
    """The columns of numbers, and any of text that is named like them, so that its fault is reported."""
    aside = {*without, *table.shapes, *table.null_flags(table.names).values()}
    names = [name for name in table.names if name not in aside and table.names.count(name) == 1]
    names.sort(key=lambda name: name != table.row_labels)
    by_length = defaultdict(list)
    for name in names:
        by_length[table.length([name])].append(name)
    if set(by_length) == {0}:
        raise InputError(f"{table.path} has no rows. Check that it is the right file.")
    entries = {n: v for rows, group in by_length.items() if rows for n, v in table.whole(group).items()}
    columns = {name: as_numbers(entries[name]) for name in names if name in entries}
    numeric = {name for name, values in columns.items() if np.isfinite(values).any()}
    kinds = set(map(_kind, numeric)) - {"col#"}
    return {name: values for name, values in columns.items() if name in numeric or _kind(name) in kinds}


def _heights(table: Table, names: Sequence[str], rows: int) -> tuple[list[str], Real]:
    """Return the distributions as an array [distribution, z], and their labels.

    A column of arrays may be stored as [z, distribution], or the other way round.
    """
    labels = [element for name in names for element in table.elements(name)]
    heights = np.array(table.read(labels))
    if len(names) == 1 and len(labels) in (rows, rows - 1) and heights.shape[1] not in (rows, rows - 1):
        return [f"{names[0]}[{i}]" for i in range(heights.shape[1])], heights.T
    return labels, heights


def _columns(section: Section, key: str, table: Table) -> list[str]:
    return [table.find(name, f"{section.prefix}{key}") for name in section_names(section, key)]


def _kind(name: str) -> str:
    return _SERIAL.sub("#", name.lower())


def numbered_series(section: Section, path: str, names: list[str]) -> list[str]:
    """The only one of `names`, or their one series such as BIN1, BIN2, ..., in its numbers' order."""
    series = defaultdict(list)
    for name in names:
        series[_kind(name)].append(name)
    candidates = [members for members in series.values() if len(members) > 1]
    if not candidates or _ERRORS.search(leaf(candidates[0][0])):
        candidates = list(series.values())
    if len(candidates) != 1:
        choices = f"List those that hold n(z), from: {', '.join(names)}." if candidates else "Add one."
        problem = "several kinds of column" if candidates else "no column of numbers"
        raise section.error("columns", f"is needed: {path} has {problem} beside z. {choices}")
    chosen = sorted(candidates[0], key=lambda name: [float(number) for number in _SERIAL.findall(name)])
    if unused := [name for name in names if name not in chosen]:
        logger.warning(
            f"n(z) is read from {', '.join(chosen)} of {path}, and not from {', '.join(unused)}. "
            f"List {section.prefix}columns to settle it."
        )
    return chosen
