"""A table whose columns are arrays: in memory, or mapped into it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.inputs.tables.entries import as_text, blanked, decoded
from cobaya_flaglet.inputs.tables.table import BLOCK_ROWS, Block, Table
from cobaya_flaglet.support.errors import InputError


class ArrayTable(Table):
    """A column is anything with a `shape` that can be sliced by row. Only one block is copied at a time."""

    def __init__(self, path: Path, columns: Mapping[str, Any]) -> None:
        super().__init__(path)
        self._columns, self.names = dict(columns), list(columns)
        self.units = units_of(columns)
        for name, column in columns.items():
            is_complex = getattr(getattr(column, "dtype", None), "kind", "") == "c"
            if np.prod(shape := column.shape[1:] + (2,) * is_complex) > 1:
                self.shapes[name] = shape

    def _length(self, names: Sequence[str]) -> int:
        lengths = {name: self._columns[name].shape[0] for name in names}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
            raise InputError(f"{self.path}: the columns differ in length ({listed}). Check them.")
        return lengths[names[0]]

    def _blocks(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Block]:
        stop = self._length(names) if stop is None else stop
        for first in range(start, stop, BLOCK_ROWS):
            rows = slice(first, min(first + BLOCK_ROWS, stop))
            yield {name: plain_column(self._columns[name][rows]) for name in names}


def units_of(columns: Mapping[str, Any]) -> dict[str, str]:
    """The units of those columns that have one, as astropy's do."""
    units = {name: getattr(column, "unit", None) for name, column in columns.items()}
    return {name: str(unit).strip('"') for name, unit in units.items() if unit is not None}


def plain_column(column: Any) -> np.ndarray:
    """A NumPy array of numbers or of text, with NaN or empty text in place of masked entries."""
    values = np.asarray(np.ma.getdata(column))
    if values.dtype.kind in "SO" and values.ndim == 1:
        values = decoded(values) if values.dtype.kind == "S" else as_text(values)
    if values.dtype.kind == "U":  # FITS pads its text with blanks
        values = np.char.strip(values)
    return blanked(values, np.ma.getmaskarray(column))
