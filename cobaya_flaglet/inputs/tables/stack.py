"""Several files as one long table."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from cobaya_flaglet.inputs.tables.table import Block, Table, concatenate, rows_in


class TableStack:
    """Several tables read as one. Each part is a table, with its own name of the column for each key."""

    def __init__(self, parts: Sequence[tuple[Table, Mapping[str, str]]]) -> None:
        self._parts = parts
        self.paths = [table.path for table, _ in parts]
        self.label = name_files(self.paths)

    @cached_property
    def lengths(self) -> list[int]:
        return [table.length(list(columns.values())) for table, columns in self._parts]

    def column(self, key: str) -> str:
        """The first table's name for a key, for a message."""
        return self._parts[0][1][key].strip('"')

    def keys(self, prefix: str) -> list[str]:
        """The keys that start with `prefix`."""
        return [key for key in self._parts[0][1] if key.startswith(prefix)]

    def offset(self, table: Table) -> int:
        """The number of rows above a table."""
        return sum(self.lengths[: [part for part, _ in self._parts].index(table)])

    def blocks(self, keys: Sequence[str], start: int, stop: int) -> Iterator[Block]:
        for index, first, last in spans(self.lengths, start, stop):
            table, columns = self._parts[index]
            for block in table.blocks([columns[key] for key in keys], first, last):
                yield {key: block[columns[key]] for key in keys}


def spans(lengths: Sequence[int], start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Find the tables that hold rows `start` to `stop` of a stack, and the range of those rows in each."""
    for index, length in enumerate(lengths):
        if max(start, 0) < min(stop, length):
            yield index, max(start, 0), min(stop, length)
        start, stop = start - length, stop - length


def side_by_side(blocks: Iterator[Block], others: Iterator[Block]) -> Iterator[Block]:
    """Yield each of `blocks`, with the columns of the same number of rows from `others` added to it."""
    spare: list[Block] = []
    for block in blocks:
        rows = rows_in(block)
        while sum(map(rows_in, spare)) < rows:
            spare.append(next(others))
        other = concatenate(spare)
        spare = [{key: values[rows:] for key, values in other.items()}] if rows_in(other) > rows else []
        yield block | {key: values[:rows] for key, values in other.items()}


def name_files(paths: Sequence[Path]) -> str:
    more = len(set(paths)) - 1
    return f"{paths[0]} and {more} more file{'s' * (more > 1)}" if more else str(paths[0])
