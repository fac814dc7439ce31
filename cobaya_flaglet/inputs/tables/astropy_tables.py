"""IPAC, CDS and VOTable files, which astropy reads, and NumPy's own."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.inputs.tables.array_table import ArrayTable, plain_column, units_of
from cobaya_flaglet.inputs.tables.line_table import LineTable
from cobaya_flaglet.inputs.tables.opening import open_bytes, open_text
from cobaya_flaglet.inputs.tables.table import BLOCK_ROWS, Block, Table
from cobaya_flaglet.support.errors import InputError


class IpacTable(LineTable):
    """An IPAC table, which astropy parses from the header and one batch of lines at a time."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with open_text(path) as file:
            self._header = list(takewhile(lambda line: line.startswith(("\\", "|")) or line.isspace(), file))
        columns = parse_text(self._header + next(self._batches(), [])[:1], "ipac").columns
        self.names, self.units = list(columns), units_of(columns)

    def _batches(self) -> Iterator[list[str]]:
        with open_text(self.path) as file:
            lines = (line for line in islice(file, len(self._header), None) if not line.isspace())
            while batch := list(islice(lines, BLOCK_ROWS)):
                yield batch

    def _parse(self, lines: list[str], names: Sequence[str]) -> Block:
        table = parse_text(self._header + lines, "ipac")
        return {name: plain_column(table[name]) for name in names}


def parse_text(lines: Sequence[str], kind: str) -> Any:
    """An astropy table from lines in one of its text formats."""
    from astropy.io import ascii

    with warnings.catch_warnings(action="ignore"):
        try:
            return ascii.read([line.rstrip("\n") for line in lines], format=kind, guess=False)
        except (IndexError, KeyError, TypeError) as error:
            raise ValueError(f"it is not a valid {kind} table ({error})") from error


def cds_table(path: Path) -> Table:
    with open_text(path) as file:
        return ArrayTable(path, parse_text(file.readlines(), "cds").columns)


def vo_table(path: Path, choice: int | str | None) -> Table:
    """The file's only table, or that with this number (from 1) or name."""
    from astropy.io import votable

    with warnings.catch_warnings(action="ignore"), open_bytes(path) as file:
        tables = dict(enumerate(votable.parse(file, verify="ignore").iter_tables(), start=1))
        chosen = [t for i, t in tables.items() if choice is None or str(choice) in (str(i), t.name)]
        if len(chosen) != 1:
            listed = ", ".join(f"{i} ({table.name or 'no name'})" for i, table in tables.items())
            raise InputError(f"{path} has {len(tables)} tables. Set hdu to one of: {listed}.")
        return ArrayTable(path, chosen[0].to_table(use_names_over_ids=True).columns)


def numpy_table(path: Path) -> Table:
    """The arrays of a .npz file, or the fields of a .npy file, or else its columns: col1, col2, and so on."""
    stored = np.load(path, mmap_mode="r", allow_pickle=False)
    if not isinstance(stored, np.ndarray):
        with stored:
            return ArrayTable(path, {name: array for name, array in stored.items() if array.ndim})
    if stored.dtype.names:
        return ArrayTable(path, {name: stored[name] for name in stored.dtype.names})
    if stored.ndim not in (1, 2):
        raise InputError(f"{path} holds an array of shape {stored.shape}. Save a table as [row, column].")
    return ArrayTable(path, {f"col{i}": column for i, column in enumerate(np.atleast_2d(stored.T), start=1)})
