"""Sorting more rows than memory should hold into buckets, in a temporary file."""

import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from cobaya_flaglet.inputs.tables.table import Block, concatenate, rows_in
from cobaya_flaglet.support.arrays import Index
from cobaya_flaglet.support.errors import InputError

BUCKET_ROWS = 2**19


class ScratchFile:
    """A temporary file without a name, which vanishes with this object, even if the process is killed."""

    def __init__(self) -> None:
        self._descriptor: int | None = None
        self._size = 0

    def append(self, values: np.ndarray) -> int:
        """Store an array, and return where it starts."""
        start, remaining = self._size, np.ascontiguousarray(values).view(np.uint8).data
        with _on_disk():
            if self._descriptor is None:
                with tempfile.TemporaryFile() as file:
                    self._descriptor = os.dup(file.fileno())
                weakref.finalize(self, os.close, self._descriptor)
            while remaining:
                written = os.pwrite(self._descriptor, remaining, self._size)
                remaining, self._size = remaining[written:], self._size + written
        return start

    def read(self, start: int, dtype: np.dtype, first: int, last: int) -> np.ndarray:
        """Elements `first` to `last` of the array at `start`."""
        assert self._descriptor is not None
        size = dtype.itemsize
        with _on_disk():
            return np.frombuffer(
                os.pread(self._descriptor, (last - first) * size, start + first * size), dtype
            )


class Buckets:
    """Rows that are regrouped by bucket, from blocks in which every row has the number of its bucket."""

    def __init__(self, scratch: ScratchFile, count: int, blocks: Iterable[tuple[Block, Index]]) -> None:
        self._scratch, self._count = scratch, count
        self._runs: list[tuple[Index, dict[str, tuple[int, np.dtype]]]] = []
        waiting, held = [], 0
        for block, buckets in blocks:
            waiting.append((block, buckets))
            if (held := held + rows_in(block)) >= BUCKET_ROWS:
                self._store(waiting)
                waiting, held = [], 0
        if held:
            self._store(waiting)

    def _store(self, parts: Sequence[tuple[Block, Index]]) -> None:
        buckets = np.concatenate([buckets for _, buckets in parts]).astype(np.min_scalar_type(self._count))
        order = np.argsort(buckets, kind="stable")
        bounds = np.append(0, np.cumsum(np.bincount(buckets, minlength=self._count)))
        columns = concatenate([block for block, _ in parts])
        self._runs.append(
            (bounds, {k: (self._scratch.append(v[order]), v.dtype) for k, v in columns.items()})
        )

    def parts(self, bucket: int) -> Iterator[Block]:
        """The bucket's rows, a bounded number at a time."""
        for bounds, places in self._runs:
            if bounds[bucket] < bounds[bucket + 1]:
                yield {
                    k: self._scratch.read(*place, *bounds[bucket : bucket + 2]) for k, place in places.items()
                }

    def __getitem__(self, bucket: int) -> Block:
        """The bucket's rows, or no columns at all if it has none."""
        parts = list(self.parts(bucket))
        return concatenate(parts) if parts else {}


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot sort the catalogue's rows in {tempfile.gettempdir()}: {error.strerror}. Free some space "
            "there, or set TMPDIR to a larger disk."
        ) from error
