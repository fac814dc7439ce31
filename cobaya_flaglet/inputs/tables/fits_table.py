"""FITS tables. Astropy reads the layout; rows are then read in blocks, as a memory map stays resident."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from cobaya_flaglet.inputs.tables.array_table import ArrayTable
from cobaya_flaglet.inputs.tables.entries import blanked, decoded
from cobaya_flaglet.inputs.tables.opening import open_bytes
from cobaya_flaglet.inputs.tables.table import BLOCK_ROWS, Block, Table
from cobaya_flaglet.support.errors import InputError

_BLOCK_BYTES = 2**24
_ASTROPY_FILL_VALUES = (999999, 999999 % 2**16)


@contextmanager
def table_hdu(path: Path, choice: int | str | None) -> Iterator[Any]:
    """The table HDU with this number or name, or else the file's only table."""
    try:
        with warnings.catch_warnings(action="ignore", category=AstropyWarning), fits.open(path) as hdus:
            yield _choose(hdus, path, choice)
    except (fits.VerifyError, KeyError, TypeError) as error:
        raise ValueError(f"it is not valid FITS ({error})") from error


def _choose(hdus: fits.HDUList, path: Path, choice: int | str | None) -> Any:
    tables = {i: hdu for i, hdu in enumerate(hdus) if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)}
    if not tables:
        raise InputError(f"{path} holds no FITS table. Check that it is the right file, and complete.")
    if choice is None:
        # LDAC files, such as those of KiDS, keep their sources beside tables of metadata.
        chosen = [hdu for hdu in tables.values() if hdu.name in ("OBJECTS", "LDAC_OBJECTS")]
        chosen = chosen or list(tables.values())
    else:
        chosen = [hdu for i, hdu in tables.items() if str(choice).upper() in (str(i), hdu.name.upper())]
    if len(chosen) != 1:
        listed = ", ".join(f"{i} ({hdu.name or 'no name'})" for i, hdu in tables.items())
        problem = "several tables" if chosen else f"no table in HDU {choice!r}"
        raise InputError(f"{path} has {problem}. Set hdu to the number or name of one of: {listed}.")
    if not all(chosen[0].columns.names):
        raise InputError(f"{path} has a column without a name. Give each a TTYPE card.")
    return chosen[0]


def fits_table(path: Path, hdu: int | str | None) -> Table:
    """A single row of nothing but arrays, as IDL writes a structure, is taken for whole columns."""
    table = FitsTable(path, hdu)
    if table.length(table.names) != 1 or len(table.shapes) < max(2, len(table.names)):
        return table
    with table_hdu(path, hdu) as stored:
        columns = ArrayTable(path, {name: np.array(stored.data[name][0]) for name in table.names})
    columns.units = table.units
    return columns


class FitsTable(Table):
    def __init__(self, path: Path, hdu: int | str | None = None) -> None:
        super().__init__(path)
        self._hdu = hdu
        with table_hdu(path, hdu) as table:
            self.names = list(table.columns.names)
            self.units = {column.name: column.unit for column in table.columns if column.unit}
            self._rows, self._width = table.header["NAXIS2"], table.header["NAXIS1"]
            self._offset = table.fileinfo()["datLoc"]
            self._binary = isinstance(table, fits.BinTableHDU)
            self._dtype = table.columns.dtype.newbyteorder(">")
            self._encodings = {
                column.name: (column.format.format, column.null, column.bscale, column.bzero)
                for column in table.columns
            }
        for name in self.names if self._binary else []:
            shape = self._dtype[name].shape + (2,) * (self._dtype[name].base.kind == "c")
            if np.prod(shape) > 1 and self._encodings[name][0] not in "PQXA":
                self.shapes[name] = shape
        if self._binary and self._dtype.itemsize != self._width:
            raise ValueError("its columns do not add up to the width of its rows")
        with path.open("rb") as file:
            unpacked = file.read(6) == b"SIMPLE"
        if unpacked and path.stat().st_size < self._offset + self._rows * self._width:
            raise self._cut_short()

    def _cut_short(self) -> EOFError:
        return EOFError(f"it ends before the last of its {self._rows:,} rows")

    def _length(self, names: Sequence[str]) -> int:
        return self._rows

    def _blocks(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Block]:
        stop = self._rows if stop is None else stop
        if not self._binary:
            yield from self._ascii_blocks(names, start, stop)
            return
        step = max(1, min(BLOCK_ROWS, _BLOCK_BYTES // self._width))
        with open_bytes(self.path) as file:
            file.seek(self._offset + start * self._width)
            for first in range(start, stop, step):
                size = min(step, stop - first) * self._width
                if len(data := file.read(size)) < size:
                    raise self._cut_short()
                rows = np.frombuffer(data, self._dtype)
                yield {name: self._decode(name, rows[name]) for name in names}

    def _ascii_blocks(self, names: Sequence[str], start: int, stop: int) -> Iterator[Block]:
        for first in range(start, stop, 32 * BLOCK_ROWS):
            with table_hdu(self.path, self._hdu) as table:
                rows = table.data[first : min(first + 32 * BLOCK_ROWS, stop)]
                block = {name: np.array(rows[name]) for name in names}
            yield block

    def _decode(self, name: str, stored: np.ndarray) -> np.ndarray:
        """Physical values: TZERO + TSCAL * stored, with NaN for TNULL."""
        code, null, scale, zero = self._encodings[name]
        if code in "PQX":
            raise InputError(f"{self.path}: column '{name}' holds arrays or bits. Name a column of numbers.")
        if code == "L":
            return blanked(stored == ord("T"), stored == 0)
        if code == "A":
            return decoded(stored)
        values = stored.astype(stored.dtype.newbyteorder("="))
        if code == "K" and zero == 2**63:
            values = values.view(np.uint64) ^ np.uint64(zero)
        elif zero or scale not in (None, 1):
            values = values.astype(np.float64) * (scale or 1) + (zero or 0)
        if code not in "BIJK" or null is None:
            return values
        unsigned = scale in (None, 1) and zero == 2 ** (8 * stored.itemsize - 1)
        return blanked(values, _unsigned_nulls(stored, values, null) if unsigned else stored == null)


def _unsigned_nulls(stored: np.ndarray, values: np.ndarray, null: int) -> np.ndarray:
    """The missing entries of an unsigned column.

    The FITS standard gives TNULL as it is stored, before TZERO is added, but astropy gives it after. The
    value of TNULL usually shows which is meant. If it does not, both count as missing.
    """
    largest = np.iinfo(stored.dtype).max
    if null == -1 and stored.itemsize == 8:  # as astropy writes 2^64 - 1
        return (stored == null) | (values == np.iinfo(np.uint64).max)
    if null < 0 or null == largest:
        return stored == null
    if null > largest or null in _ASTROPY_FILL_VALUES:
        return values == null
    return (stored == null) | (values == null)
