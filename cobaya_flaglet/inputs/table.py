"""What every table format offers: named columns, read in blocks of rows."""

import bz2
import gzip
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError, suggestion

Block = dict[str, np.ndarray]

BLOCK_ROWS = 2**15  # few enough for a block to stay in the processor's cache


class Table(ABC):
    """A table in a file. It keeps no file open, and holds one block of rows in memory at a time."""

    path: Path
    names: list[str]
    units: dict[str, str]
    knows_length = True

    @abstractmethod
    def length(self, names: Sequence[str]) -> int:
        """The number of rows in these columns. Unless `knows_length`, this reads the whole file."""

    @abstractmethod
    def _blocks(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Block]: ...

    def blocks(self, names: Sequence[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """Rows `start` to `stop` of these columns, in the file's own types. Missing values are NaN."""
        if twice := [name for name in names if self.names.count(name) > 1]:
            raise InputError(f"{self.path} has two columns named '{twice[0]}'. Rename one in the file.")
        with reading(self.path):
            for block in self._blocks(list(dict.fromkeys(names)), start, stop):
                for name, values in block.items():
                    if values.ndim != 1:
                        raise InputError(
                            f"{self.path}: column '{name}' holds {np.prod(values.shape[1:])} values in each "
                            "row. Name a column that holds one."
                        )
                yield block

    def read(self, names: Sequence[str], ignore_zero: str | None = None) -> list[Real]:
        """Whole columns as finite floats, without the rows where the column `ignore_zero` is zero."""
        blocks = list(self.blocks(names))
        if not blocks:
            raise InputError(f"{self.path} has no rows. Check that it is the right file.")
        raw = {name: np.concatenate([block[name] for block in blocks]) for name in names}
        wanted = as_numbers(raw[ignore_zero]) != 0 if ignore_zero else np.ones(len(raw[names[0]]), bool)
        columns = []
        for name in names:
            values = as_numbers(raw[name])
            if (bad := np.flatnonzero(wanted & ~np.isfinite(values))).size:
                raise InputError(
                    f"{self.path}: column '{name}' holds {show(raw[name][bad[0]])} in row {bad[0] + 1}, "
                    "which is not a finite number. Correct or remove that row."
                )
            columns.append(values[wanted])
        return columns

    def matches(self, name: str) -> list[str]:
        """The columns that `name` may mean: exactly, else in any case, else as the end of a nested name."""
        for found in (
            [column for column in self.names if column == name],
            [column for column in self.names if column.lower() == name.lower()],
            [column for column in self.names if column.endswith(f"/{name}")],
            [column for column in self.names if column.lower().endswith(f"/{name.lower()}")],
        ):
            if found:
                return found
        return []

    def find(self, name: str, key: str) -> str:
        """The one column that `name` means. `key` is the setting that asks for it."""
        found = self.matches(name)
        if not found:
            raise InputError(f"{self.path} has no column '{name}' for {key}. {suggestion(name, self.names)}")
        if len(found) > 1:
            remedy = "Give one of them exactly" if len(set(found)) > 1 else "Rename one in the file"
            raise InputError(f"{self.path}: '{name}' for {key} could be {' or '.join(found)}. {remedy}.")
        return found[0]


def as_numbers(values: np.ndarray) -> Real:
    """A column as native floats, with NaN for each entry that is not a number."""
    if values.dtype.kind in "biuf":
        return np.ascontiguousarray(values, np.float64)
    return np.array([float(entry) if hasattr(entry, "__float__") else np.nan for entry in values.tolist()])


def show(value: Any) -> str:
    """One entry of a column, for a message."""
    return f"{value:g}" if isinstance(value, int | float | np.number) else repr(str(value))


def trim(blocks: Iterator[Block], start: int, stop: int | None) -> Iterator[Block]:
    """Rows `start` to `stop` of a stream of blocks."""
    position = 0
    for block in blocks:
        rows = len(next(iter(block.values())))
        wanted = slice(max(start - position, 0), rows if stop is None else min(stop - position, rows))
        if wanted.start < wanted.stop:
            yield {name: values[wanted] for name, values in block.items()}
        position += rows
        if stop is not None and position >= stop:
            return


def yaml_units(lines: Sequence[str]) -> dict[str, str]:
    """Column units from the YAML that astropy stores in ECSV, HDF5 and Parquet files."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        columns = get_header_from_yaml(lines)["datatype"]
    except (YamlParseError, KeyError, TypeError) as error:
        raise ValueError("its description of the columns is not valid YAML") from error
    return {column["name"]: str(column["unit"]) for column in columns if "unit" in column}


def open_bytes(path: Path) -> Any:
    """The file's bytes, unpacked if it is gzip or bzip2, whatever its name."""
    with path.open("rb") as file:
        magic = file.read(3)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    return bz2.open(path) if magic == b"BZh" else path.open("rb")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what the libraries raise on a damaged file into an InputError."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {str(error).rstrip('. ')}. If it is cut short or damaged, copy it again."
        ) from error
