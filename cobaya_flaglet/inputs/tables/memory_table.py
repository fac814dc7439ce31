"""The user's own table in memory, as the key `data` of a catalogue or of a join holds it."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.inputs.tables.array_table import ArrayTable
from cobaya_flaglet.inputs.tables.table import Table
from cobaya_flaglet.support.settings import Section


class _PandasColumn:
    """A Series or an Index, sliced by position whatever its labels, with NaN or None where it is missing."""

    def __init__(self, series: Any) -> None:
        self._array, self.shape, self.dtype = series.array, series.shape, series.dtype

    def __getitem__(self, rows: slice) -> np.ndarray:
        part = self._array[rows]
        values = np.asarray(part.to_numpy())
        return np.where(part.isna(), np.array(None), values) if values.dtype.kind == "O" else values


class _MemoryTable(ArrayTable):
    in_memory = True

    def fingerprint(self) -> str:
        """A digest of every column's name, unit and values."""
        digest = hashlib.sha256(repr((self.names, self.units)).encode())
        for name in (name for name, column in self._columns.items() if hasattr(column, "dtype")):
            for block in self._blocks([name], 0, None):
                if block[name].dtype.kind != "O":
                    digest.update(block[name].tobytes())
        return digest.hexdigest()[:16]


def _is_pandas(thing: Any) -> bool:
    return hasattr(type(thing), "iloc") and hasattr(type(thing), "to_numpy")  # which spares importing pandas


def _named_columns(section: Section) -> list[tuple[Any, Any]]:
    table = section.get("data")
    if _is_pandas(table) and table.ndim == 2:
        columns = [(name, _PandasColumn(series)) for name, series in table.items()]
        if table.index.name is not None and table.index.name not in table.columns:
            columns.append((table.index.name, _PandasColumn(table.index)))
        return columns
    if names := getattr(table, "colnames", None) or getattr(getattr(table, "dtype", None), "names", None):
        return [(name, table[name]) for name in names]
    if isinstance(table, Mapping):
        indices = [column.index for column in table.values() if _is_pandas(column)]
        if not all(index.equals(indices[0]) for index in indices):
            raise section.error(
                "data",
                "holds pandas columns with different indices, so their rows may not correspond. Put them in "
                "one DataFrame, which aligns them.",
            )
        return [(name, _as_column(section, name, column)) for name, column in table.items()]
    remedy = f"Give a file as {section.prefix}path." if isinstance(table, str | Path) else "Convert it."
    raise section.error(
        "data",
        "must be an astropy Table, a pandas DataFrame, a structured array or a mapping of arrays, and not "
        f"this {type(table).__name__}. {remedy}",
    )


def _as_column(section: Section, name: Any, values: Any) -> Any:
    if _is_pandas(values) and values.ndim == 1:
        return _PandasColumn(values)
    try:
        return np.asarray(values) if isinstance(values, Sequence) else values
    except ValueError as error:
        raise section.error("data", f"has rows of uneven length in column '{name}'. Correct it.") from error


def _open(section: Section) -> _MemoryTable:
    if "path" in section:
        raise section.error("", "has both a path and data in memory. Keep one of them.")
    columns = [
        (str(name), column) for name, column in _named_columns(section) if getattr(column, "shape", ())
    ]
    if not columns:
        raise section.error("data", "has no column with a value for each galaxy. Check it.")
    table = _MemoryTable(Path(f"{section.prefix}data"), dict(columns))
    table.names = [name for name, _ in columns]  # a name that stands twice is refused if it is read
    return table


def memory_table(section: Section) -> Table:
    """The table under the section's key `data`. Messages name that key where they would name a file."""
    return _open(section)


def without_tables(catalogue: Any, fingerprints: bool = False) -> Any:
    """The `catalogue` section of a survey, with a line of text in place of each table in memory.

    With `fingerprints` that line changes whenever the table does, which takes one pass over it.
    """
    if isinstance(catalogue, list | tuple):
        return [without_tables(entry, fingerprints) for entry in catalogue]
    if not isinstance(catalogue, Mapping):
        return catalogue
    plain = dict(catalogue)
    if "join" in plain:
        plain["join"] = without_tables(plain["join"], fingerprints)
    if plain.get("data") is not None and not isinstance(plain["data"], str):
        digest = _open(Section(plain, "survey", prefix="catalogue.")).fingerprint() if fingerprints else ""
        plain["data"] = f"a table in memory ({type(plain['data']).__name__}) {digest}".strip()
    return plain
