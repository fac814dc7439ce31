"""Redshift information in files: n(z) tables, calibration samples, and covariances of their shifts."""

import logging
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from cobaya_flaglet.inputs.formats import open_table
from cobaya_flaglet.inputs.galaxies import SENTINEL_REDSHIFT
from cobaya_flaglet.inputs.table import Table, as_numbers, reading
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_LOW = re.compile(r"z[_ ]?(lo|low|lower|min|left)|bin_?start", re.I)
_HIGH = re.compile(r"z[_ ]?(hi|high|upper|max|right)", re.I)
_CENTRE = re.compile(r"z|redshift|z[_ ]?(mid|cen|centre|center|true)", re.I)
_SERIAL = re.compile(r"\d+(?:\.\d+)?")


def read_distributions(section: Section) -> tuple[Real, Real]:
    """Redshift `edges[nz + 1]` and `fractions[n, nz]`, each row summing to 1, from a table of n(z).

    The keys are path, hdu, group, z (one column, or [low, high]), z_is (centres, lower_edges or
    upper_edges), columns (default: the only other, or a numbered series) and values (density or counts).
    """
    section.allow("path", "hdu", "group", "z", "z_is", "columns", "values")
    table = _open(section)
    z_names, meaning = _redshift_columns(section, table)
    names = _names(section, "columns", table) or _distribution_columns(section, table, z_names)
    z, heights = table.read(z_names), np.array(table.read(names))
    if len(z) == 1 and len(z[0]) == heights.shape[1] + 1:  # in HDF5, all the edges can be stored
        meaning = "edges"
    elif len(z[0]) != heights.shape[1]:
        raise InputError(f"{table.path}: the redshifts and n(z) differ in length. Check z and columns.")
    if z[0][0] > z[0][-1]:
        z, heights = [column[::-1] for column in z], heights[:, ::-1]
    edges = _edges(z, meaning, f"{table.path}: column '{z_names[0]}'")

    widths = np.diff(edges)
    values = section.choice("values", ("density", "counts"), None)
    if values is None and np.ptp(widths) > 0.02 * widths.mean():
        raise section.error(
            "values",
            f"is needed, as the redshifts in {table.path} are unevenly spaced. Set it to density if the "
            "table holds dn/dz, or to counts if it holds the number in each row's interval.",
        )
    edges = edges.clip(min=0)
    amounts = heights * (np.diff(edges) > 0 if values == "counts" else np.diff(edges))
    for name, row in zip(names, amounts, strict=True):
        negative = -row[row < 0].sum()
        if not row.sum() > 10 * negative:
            problem = "is far below zero in places" if negative else "is zero throughout"
            raise InputError(f"{table.path}: n(z) in '{name}' {problem}. Correct it, or list other columns.")
        if negative:
            logger.warning(f"{table.path}: n(z) in '{name}' has negative values. They are kept as given.")
    first = np.flatnonzero(np.diff(edges))[0]
    return edges[first:], amounts[:, first:] / amounts.sum(axis=1, keepdims=True)


def read_pairs(section: Section) -> tuple[Real, Real, Real]:
    """Observed redshift, true redshift and weight of each galaxy in a calibration sample."""
    table = _open(section.allow("path", "hdu", "group", "columns"))
    columns = section.section("columns").allow("z_observed", "z_true", "weight")
    keys = ["z_observed", "z_true"]
    if "weight" in columns or ("columns" not in section and table.matches("weight")):
        keys.append("weight")
    names = [table.find(columns.text(key, key), f"{columns.prefix}{key}") for key in keys]
    observed, true, *weights = table.read(names, ignore_zero=names[2] if len(names) == 3 else None)
    weight = weights[0] if weights else np.ones(len(true))
    limits = (SENTINEL_REDSHIFT, SENTINEL_REDSHIFT, np.inf)
    for name, values, limit in zip(names, (observed, true, weight), limits, strict=False):
        if (bad := (values < 0) | (values > limit)).any():
            raise InputError(
                f"{table.path}: column '{name}' has {bad.sum():,} negative or sentinel values, such as "
                f"{values[bad][0]:g}. Remove those rows, or give them zero weight."
            )
    if not weight.size:
        raise InputError(f"{table.path}: every weight in '{names[2]}' is zero. Check that column.")
    return observed, true, weight


def read_matrix(path: PathLike) -> Real:
    """A two-dimensional array of finite numbers, from text or a .npy file."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    if path.suffix != ".npy":
        table = open_table(path)
        return np.column_stack(table.read(table.names))
    with reading(path):
        matrix = np.load(path, allow_pickle=False)
    if np.ndim(matrix) != 2 or matrix.dtype.kind not in "iuf" or not np.isfinite(matrix).all():
        raise InputError(f"{path} is not a two-dimensional array of finite numbers. Save the matrix as one.")
    return matrix.astype(float)


def _open(section: Section) -> Table:
    return open_table(section.path("path"), section.get("hdu", None), section.text("group", None))


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _names(section: Section, key: str, table: Table) -> list[str]:
    """The columns that a key names, singly or in a list."""
    names = section.get(key, [])
    names = names if isinstance(names, list | tuple) else [names]
    if not all(isinstance(name, str) for name in names):
        raise section.error(key, f"must be a column name or a list of them, from {', '.join(table.names)}.")
    return [table.find(name, f"{section.prefix}{key}") for name in names]


def _redshift_columns(section: Section, table: Table) -> tuple[list[str], str]:
    """One column or two, and what a single one marks."""
    low, high, centre = (
        [n for n in table.names if kind.fullmatch(_leaf(n))] for kind in (_LOW, _HIGH, _CENTRE)
    )
    names = _names(section, "z", table)
    if not names:
        names = low + high if len(low) == len(high) == 1 else centre or low or high or table.names[:1]
        if len(names) > 1 and names != low + high:
            raise section.error("z", f"is needed, as {table.path} has {' and '.join(names)}. Name one.")
    if len(names) > 2:
        raise section.error("z", "must name one column, or two: the lower and the upper edges.")
    usual = "lower_edges" if names[0] in low else "upper_edges" if names[0] in high else "centres"
    return names, section.choice("z_is", ("centres", "lower_edges", "upper_edges"), usual)


def _distribution_columns(section: Section, table: Table, z_names: list[str]) -> list[str]:
    """The one other column of numbers, or the one series such as BIN1, BIN2, ..., in its numbers' order."""
    names = [
        name
        for name in table.names
        if name not in z_names and not any(kind.fullmatch(_leaf(name)) for kind in (_LOW, _HIGH, _CENTRE))
    ]
    series = defaultdict(list)
    for name in names:
        series[_SERIAL.sub("#", name.lower())].append(name)
    candidates = [members for members in series.values() if len(members) > 1] or [
        [name] for name in names if any(np.isfinite(as_numbers(b[name])).any() for b in table.blocks([name]))
    ]
    if len(candidates) != 1:
        choices = f"List those that hold n(z), from: {', '.join(names)}." if candidates else "Add one."
        problem = "several kinds of column" if candidates else "no column of numbers"
        raise section.error("columns", f"is needed: {table.path} has {problem} beside z. {choices}")
    chosen = sorted(candidates[0], key=lambda name: [float(number) for number in _SERIAL.findall(name)])
    if len(chosen) < len(names):
        logger.info(f"n(z) is read from {', '.join(chosen)} of {table.path}.")
    return chosen


def _edges(columns: list[Real], meaning: str, label: str) -> Real:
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
    if meaning == "edges":
        return z
    extended = np.concatenate([[z[0] - steps[0]], z, [z[-1] + steps[-1]]])
    if meaning == "centres":
        return (extended[:-1] + extended[1:]) / 2
    return extended[1:] if meaning == "lower_edges" else extended[:-1]
