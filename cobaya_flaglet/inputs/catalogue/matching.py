"""Bringing another table's columns into the order of the catalogue's rows, by id or by row."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from cobaya_flaglet.inputs.tables import disk_sort
from cobaya_flaglet.inputs.tables.disk_sort import Buckets, ScratchFile
from cobaya_flaglet.inputs.tables.entries import as_text, tidy_text
from cobaya_flaglet.inputs.tables.identifiers import TextIds, bucket_of, combined_ids, exact_ids, show_id
from cobaya_flaglet.inputs.tables.stack import TableStack, side_by_side
from cobaya_flaglet.inputs.tables.table import Block, Table, rows_in, trim
from cobaya_flaglet.support.arrays import Index
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.parallel import progress

logger = logging.getLogger(__name__)

ID, ROW = " id", " row"  # keys that no column has; a second column of ids has the key " id1"


class RowMatch:
    """Columns `keys` of `other`, for the rows of `own`. The column `flag` says which rows have a partner.

    If the stacks have ids and these differ in order, `on_difference` says what to do. To sort, both are
    spread over buckets on disk by id, matched one bucket at a time, and spread again by row. After that,
    `shares_partners` tells whether several of our rows have the same partner.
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
        self._id_keys, self.shares_partners = own.keys(ID), False
        self._textual: set[str] = set()  # the keys of the ids that are not all whole numbers
        self._sorted: Buckets | None = None

    def blocks(self, table: Table, start: int, stop: int, ahead: int) -> Iterator[Block]:
        """The joined columns for rows `start` to `stop` of one of the catalogue's tables.

        All the `ahead` rows that will be read from `start` on are matched at once, in later tables too.
        """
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
            doubt = f"{self._names(own)} of {own.label} and {self._names(other)} of {other.label} differ"
            if self._on_difference == "refuse":
                raise InputError(
                    f"{doubt}, so their rows may not correspond. Add a join, by these ids or by row."
                )
            if self._on_difference == "warn":
                logger.warning(f"{doubt}, but they are paired by row. Check join.by.")
            else:
                logger.info(f"{doubt} in order, so their rows are matched by id.")
                while self._sorted is None:
                    with suppress(TextIds):
                        self._sorted = self._sort(first, last)
        self._first, self._last = first, last

    def _names(self, stack: TableStack) -> str:
        return " with ".join(f"'{stack.column(key)}'" for key in self._id_keys)

    def _in_step(self, first: int, last: int) -> bool:
        keys = self._id_keys
        theirs = ({ROW + key: block[key] for key in keys} for block in self._other.blocks(keys, first, last))
        return all(
            self._equal(key, block[key], block[ROW + key])
            for block in side_by_side(self._own.blocks(keys, first, last), theirs)
            for key in keys
        )

    def _equal(self, key: str, ours: np.ndarray, theirs: np.ndarray) -> bool:
        if self._on_difference == "sort":
            with suppress(TextIds):
                return np.array_equal(self._ids(self._own, key, ours), self._ids(self._other, key, theirs))
        if ours.dtype.kind == theirs.dtype.kind == "i":
            return np.array_equal(ours, theirs)
        return np.array_equal(tidy_text(ours), tidy_text(theirs))

    def _ids(self, stack: TableStack, key: str, values: np.ndarray) -> np.ndarray:
        """Read a stack's ids. If they prove to be text, raise TextIds once, and then read them as text."""
        try:
            return exact_ids(values, key in self._textual, f"{stack.label}: column '{stack.column(key)}'")
        except TextIds:
            self._textual.add(key)
            raise

    def _sort(self, first: int, last: int) -> Buckets:
        rows, size, working = sum(self._other.lengths), disk_sort.BUCKET_ROWS, ScratchFile()
        count = max(rows, last - first) // size + 1

        def spread(stack: TableStack, blocks: Iterator[Block]) -> Iterator[tuple[Block, Index]]:
            done = 0
            for block in blocks:
                block = {key: as_text(v) if v.dtype.kind == "O" else v for key, v in block.items()}
                block[ID] = combined_ids([self._ids(stack, key, block.pop(key)) for key in self._id_keys])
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
            ours = Buckets(working, count, spread(self._own, self._own.blocks(self._id_keys, first, last)))
            theirs = Buckets(
                working,
                count,
                spread(self._other, self._other.blocks([*self._id_keys, *self._keys], 0, rows)),
            )
            return Buckets(self._store, (last - first) // size + 1, matched())

    def _partners(self, mine: Block, others: Block) -> Block:
        """Look up our ids in the other table's sorted rows.

        Return the numbers of our rows that have a partner, and the other table's columns for them.
        """
        order = np.argsort(mine[ID])
        low, high = (np.searchsorted(others[ID], mine[ID][order], side) for side in ("left", "right"))
        if (twice := high - low > 1).any():
            raise InputError(
                f"{self._other.label} has {show_id(others[ID][low[twice][0]])} more than once in "
                f"{self._names(self._other)}, so its rows cannot be matched. Join by a column that is "
                "unique, or by several, as in by: [tile, number]."
            )
        found = high > low
        self.shares_partners |= bool((np.diff(low[found]) == 0).any())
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
