"""Bringing another table's columns into the order of the catalogue's rows, by id or by row."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from cobaya_flaglet.inputs.tables import disk_sort
from cobaya_flaglet.inputs.tables.disk_sort import Buckets, ScratchFile
from cobaya_flaglet.inputs.tables.entries import as_text
from cobaya_flaglet.inputs.tables.identifiers import TextIds, bucket_of, exact_ids
from cobaya_flaglet.inputs.tables.stack import TableStack, side_by_side
from cobaya_flaglet.inputs.tables.table import Block, Table, rows_in, trim
from cobaya_flaglet.support.arrays import Index
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.parallel import progress

logger = logging.getLogger(__name__)

ID, ROW = " id", " row"  # keys that no column has


class RowMatch:
    """Columns `keys` of `other`, for the rows of `own`. The column `flag` says which rows have a partner.

    If the stacks have ids and these differ in order, `on_difference` says what to do. To sort, both are
    spread over buckets on disk by id, matched one bucket at a time, and spread again by row.
    """

    def __init__(
        self,
        own: TableStack,
        other: TableStack,
        keys: Sequence[str],
        flag: str,
        on_difference: Literal["sort", "warn", "refuse"] | None,
        store: ScratchFile,
    ) -> None:
        self._own, self._other, self._keys, self.flag = own, other, list(keys), flag
        self._on_difference, self._store = on_difference, store
        self.paths = other.paths
        self._first = self._last = 0
        self._sorted: Buckets | None = None

    def blocks(self, table: Table, start: int, stop: int, ahead: int) -> Iterator[Block]:
        """For rows `start` to `stop` of one of our tables, of `ahead` rows of the stack that will be read."""
        start, stop = (self._own.offset(table) + row for row in (start, stop))
        if not self._first <= start <= stop <= self._last:
            self._prepare(start, min(start + ahead, sum(self._own.lengths)))
        if self._sorted is not None:
            yield from self._sorted_blocks(self._sorted, start - self._first, stop - self._first)
        elif not self._keys:
            yield {self.flag: np.broadcast_to(True, stop - start)}
        else:
            for block in self._other.blocks(self._keys, start, stop):
                yield block | {self.flag: np.ones(rows_in(block), bool)}

    def _prepare(self, first: int, last: int) -> None:
        own, other = self._own, self._other
        same_length = sum(own.lengths) == sum(other.lengths)
        same_files = len(own.lengths) != len(other.lengths) or own.lengths == other.lengths
        if self._on_difference != "sort" and not (same_length and same_files):
            raise InputError(
                f"{own.label} and {other.label} cannot be paired by row: their rows number "
                f"{' + '.join(map(str, own.lengths))} and {' + '.join(map(str, other.lengths))}. "
                "Set join.by to a column of ids."
            )
        self._sorted = None
        if self._on_difference and not (same_length and self._in_step(first, last)):
            doubt = f"'{own.column(ID)}' of {own.label} and '{other.column(ID)}' of {other.label} differ"
            if self._on_difference == "refuse":
                raise InputError(
                    f"{doubt}, so their rows may not correspond. Add a join, by these ids or by row."
                )
            if self._on_difference == "warn":
                logger.warning(f"{doubt}, but they are paired by row. Check join.by.")
            else:
                logger.info(f"{doubt} in order, so their rows are matched by id.")
                with suppress(TextIds):
                    self._sorted = self._sort(first, last, textual=False)
                self._sorted = self._sorted or self._sort(first, last, textual=True)
        self._first, self._last = first, last

    def _in_step(self, first: int, last: int) -> bool:
        theirs = ({ROW: block[ID]} for block in self._other.blocks([ID], first, last))
        for block in side_by_side(self._own.blocks([ID], first, last), theirs):
            ids = block[ID], block[ROW]
            if self._on_difference == "sort":
                with suppress(TextIds):
                    ids = self._ids(self._own, ids[0], False), self._ids(self._other, ids[1], False)
            if not np.array_equal(
                *(ids if ids[0].dtype.kind == ids[1].dtype.kind == "i" else map(as_text, ids))
            ):
                return False
        return True

    def _ids(self, stack: TableStack, values: np.ndarray, textual: bool) -> np.ndarray:
        return exact_ids(values, textual, f"{stack.label}: column '{stack.column(ID)}'")

    def _sort(self, first: int, last: int, textual: bool) -> Buckets:
        rows, size, working = sum(self._other.lengths), disk_sort.BUCKET_ROWS, ScratchFile()
        count = max(rows, last - first) // size + 1

        def spread(stack: TableStack, blocks: Iterator[Block]) -> Iterator[tuple[Block, Index]]:
            done = 0
            for block in blocks:
                block = {key: as_text(v) if v.dtype.kind == "O" else v for key, v in block.items()}
                block[ID] = self._ids(stack, block[ID], textual)
                if stack is self._own:
                    block[ROW] = np.arange(done, done + rows_in(block))
                done += rows_in(block)
                bar.update(rows_in(block))
                yield block, bucket_of(block[ID], count)

        def matched() -> Iterator[tuple[Block, Index]]:
            for bucket in range(count):
                if others := theirs[bucket]:
                    order = np.argsort(others[ID])
                    others = {key: values[order] for key, values in others.items()}
                    for mine in ours.parts(bucket):
                        block = self._partners(mine, others)
                        bar.update(rows_in(mine))
                        yield block, block[ROW] // size

        with progress(None, "joining", rows + 2 * (last - first), unit=" rows") as bar:
            ours = Buckets(working, count, spread(self._own, self._own.blocks([ID], first, last)))
            theirs = Buckets(
                working, count, spread(self._other, self._other.blocks([ID, *self._keys], 0, rows))
            )
            return Buckets(self._store, (last - first) // size + 1, matched())

    def _partners(self, mine: Block, others: Block) -> Block:
        """Our row numbers and the other table's columns, for those of our ids that its sorted rows have."""
        order = np.argsort(mine[ID])
        low, high = (np.searchsorted(others[ID], mine[ID][order], side) for side in ("left", "right"))
        if (twice := high - low > 1).any():
            raise InputError(
                f"{self._other.label} has {others[ID][low[twice][0]].astype(str)} more than once in "
                f"'{self._other.column(ID)}', so its rows cannot be matched. Join by a column that is unique."
            )
        found = high > low
        return {ROW: mine[ROW][order[found]]} | {key: others[key][low[found]] for key in self._keys}

    def _sorted_blocks(self, buckets: Buckets, start: int, stop: int) -> Iterator[Block]:
        size = disk_sort.BUCKET_ROWS
        for first in range(start - start % size, stop, size):
            stored = buckets[first // size] or dict.fromkeys([ROW, *self._keys], np.zeros(0, int))
            rows, block = stored.pop(ROW) - first, {}
            for key, values in (stored | {self.flag: np.ones(len(rows), bool)}).items():
                block[key] = np.zeros(min(size, stop - first, self._last - self._first - first), values.dtype)
                inside = rows < len(block[key])
                block[key][rows[inside]] = values[inside]
            yield from trim(iter([block]), start - first, None)
