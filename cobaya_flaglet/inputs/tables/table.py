"""What every table format offers: named columns, read in blocks of rows."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.inputs.tables.entries import as_numbers, blanked, show
from cobaya_flaglet.inputs.tables.opening import reading
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError, suggestion

Block = dict[str, np.ndarray]

BLOCK_ROWS = 2**15  # few enough for a block to stay in the processor's cache

_ELEMENT = re.compile(r"(.+?)\[(\d+(?:, *\d+)*)\]")
_NULL_FLAGS = (".mask", "_isnull")  # how astropy, and the HSC archive, mark a column's missing entries


class Table(ABC):
    """A table in a file or in memory. It keeps no file open, and gives one block of rows at a time.

    `E[0]` names one element of a column of arrays. A name in double quotes asks for the text as written.
    """

    knows_length = True
    in_memory = False

    def __init__(self, path: Path) -> None:
        self.path = path  # or, for a table in memory, the key that holds it
        self.names: list[str] = []
        self.units: dict[str, str] = {}
        self.shapes: dict[str, tuple[int, ...]] = {}  # of each entry, in the columns that hold arrays
        self.row_labels: str | None = None  # the column in which pandas or R has numbered or named the rows
        self.remarks = ""  # comments and titles above the data
        self.advice = ""  # why a column may be absent

    @abstractmethod
    def _length(self, names: Sequence[str]) -> int: ...

    @abstractmethod
    def _blocks(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Block]: ...

    def length(self, names: Sequence[str]) -> int:
        """The number of rows in these columns. Unless `knows_length`, this reads the whole file."""
        return self._length([self._element(name)[0] for name in names])

    def blocks(self, names: Sequence[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """Rows `start` to `stop` of these columns, in the file's own types. Missing values are NaN."""
        elements = {name: self._element(name) for name in names}
        columns = [column for column, _ in elements.values()]
        if twice := [name for name in columns if self.names.count(name) > 1]:
            raise InputError(f"{self.path} has two columns named '{twice[0]}'. Rename one in the file.")
        flags = self.null_flags(columns)
        with reading(self.path):
            for block in self._blocks(list(dict.fromkeys([*columns, *flags.values()])), start, stop):
                for column, flag in flags.items():
                    missing = block[flag] if block[flag].ndim > 1 else as_numbers(block[flag]) == 1
                    block[column] = blanked(block[column], missing)
                yield {name: self._pick(name, block[c], index) for name, (c, index) in elements.items()}

    def _element(self, name: str) -> tuple[str, tuple[int, ...]]:
        if name not in self.names and (found := _ELEMENT.fullmatch(name)):
            return found[1], tuple(map(int, found[2].split(",")))
        return name, ()

    def _pick(self, name: str, values: np.ndarray, index: tuple[int, ...]) -> np.ndarray:
        if values.dtype.kind == "c":
            values = np.stack([values.real, values.imag], axis=-1)
        shape = values.shape[1:]
        if not index and np.prod(shape) == 1:
            return values.reshape(len(values))
        if len(index) != len(shape) or any(i >= size for i, size in zip(index, shape, strict=True)):
            column, first = self._element(name)[0], ", ".join("0" * len(shape))
            raise InputError(
                f"{self.path}: column '{column}' holds {np.prod(shape, dtype=int)} values in each row. "
                f"Name one as '{column}[{first}]'; they count from 0."
            )
        return values.reshape(len(values), -1)[:, np.ravel_multi_index(index, shape)]

    def whole(self, names: Sequence[str]) -> Block:
        """Whole columns, as `blocks` gives them."""
        if not (blocks := list(self.blocks(names))):
            raise InputError(f"{self.path} has no rows. Check that it is the right file.")
        return concatenate(blocks)

    def head(self, name: str, rows: int = 256) -> np.ndarray:
        """The first entries of one column, from which to judge what it holds."""
        stop = min(rows, self.length([name])) if self.knows_length else rows
        return next(self.blocks([name], 0, stop), {name: np.empty(0)})[name]

    def read(self, names: Sequence[str], ignore_zero: str | None = None) -> list[Real]:
        """Whole columns as finite floats, without the rows where the column `ignore_zero` is zero."""
        raw = self.whole(names)
        wanted = as_numbers(raw[ignore_zero]) != 0 if ignore_zero else np.ones(len(raw[names[0]]), bool)
        columns = []
        for name in names:
            values = as_numbers(raw[name])
            self.require(name, raw[name], np.isfinite(values) | ~wanted)
            columns.append(values[wanted])
        return columns

    def require(self, name: str, entries: np.ndarray, good: np.ndarray) -> None:
        """Refuse the first of a column's `entries` that is not a `good` number."""
        if not good.all():
            raise InputError(
                f"{self.path}: column '{name}' holds {show(entries[good.argmin()])} in row "
                f"{good.argmin() + 1}, which is not a finite number. Correct or remove that row."
            )

    def elements(self, name: str) -> list[str]:
        """The names of a column's elements, or its own if it holds no arrays."""
        if name not in self.shapes:
            return [name]
        return [f"{name}[{', '.join(map(str, index))}]" for index in np.ndindex(self.shapes[name])]

    def null_flags(self, names: Sequence[str]) -> dict[str, str]:
        """For those of these columns that have one, the column that marks their missing entries."""
        homes = {self.home(name) for name in names}
        beside = {other.lower(): other for home in homes for other in self.beside(home)}
        guesses = [(name, name.strip('"').lower() + end) for name in names for end in _NULL_FLAGS]
        return {name: beside[guess] for name, guess in guesses if guess in beside}

    def home(self, name: str) -> str:
        """Name the part of the file that holds a column. Columns in one part always have matching rows."""
        return ""

    def beside(self, home: str) -> list[str]:
        """The columns of one part of the file."""
        return self.names

    def full_names(self) -> dict[str, str]:
        """Every column's name, even outside the chosen HDF5 group, with its path from the file's root."""
        return {name: name for name in self.names}

    def restrict(self, group: str, inside: bool) -> None:  # noqa: B027
        """Keep only the columns inside an HDF5 group, or only those outside it."""

    def attributes(self, name: str) -> dict[str, Any]:
        """What an HDF5 file notes beside a column."""
        return {}

    def gaps(self) -> list[int]:
        """List the rows that follow an empty line or a comment, other than the table's first row."""
        return []

    def matches(self, name: str) -> list[str]:
        """The columns that `name` may mean: exactly, else in any case, else as the end of a nested name."""
        if found := self._named(name):
            return found
        if name.startswith('"') and name.endswith('"') and len(name) > 2:
            return [self._verbatim(column) for column in self.matches(name[1:-1])]
        column, index = self._element(name)
        arrays = [found for found in self._named(column) if found in self.shapes] if index else []
        return [array + name.removeprefix(column) for array in arrays]

    def _verbatim(self, name: str) -> str:
        return name

    def _named(self, name: str) -> list[str]:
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
        found, name = self.matches(name), name.strip('"')
        if not found:
            raise InputError(
                f"{self.path} has no column '{name}' for {key}. {suggestion(name, self.names)}{self.advice}"
            )
        if len(found) > 1:
            remedy = "Give one of them exactly" if len(set(found)) > 1 else "Rename one in the file"
            listed = " or ".join(column.strip('"') for column in found)
            raise InputError(f"{self.path}: '{name}' for {key} could be {listed}. {remedy}.")
        return found[0]


def leaf(name: str) -> str:
    """A nested column's own name, in lower case."""
    return name.rpartition("/")[2].lower()


def rows_in(block: Block) -> int:
    return len(next(iter(block.values())))


def concatenate(blocks: Sequence[Block]) -> Block:
    return blocks[0] if len(blocks) == 1 else {k: np.concatenate([b[k] for b in blocks]) for k in blocks[0]}


def trim(blocks: Iterator[Block], start: int, stop: int | None) -> Iterator[Block]:
    """Rows `start` to `stop` of a stream of blocks."""
    position = 0
    for block in blocks:
        rows = rows_in(block)
        wanted = slice(max(start - position, 0), rows if stop is None else min(stop - position, rows))
        if wanted.start < wanted.stop:
            yield {name: values[wanted] for name, values in block.items()}
        position += rows
        if stop is not None and position >= stop:
            return
