"""Rows that repeat another's position, redshift and shape, found in a fixed amount of memory.

A galaxy's pair with its own copy escapes the removal of self-pairs, and so turns shape noise into signal.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cobaya_flaglet.inputs.galaxies import Galaxies, as_columns
from cobaya_flaglet.lensing.compiled import compiled
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Index, Real

MOST_HELD = 2**21  # digests


@compiled
def _stir(digests: np.ndarray, column: Real) -> None:
    for g in range(len(digests)):
        x = (digests[g] ^ np.float64(column[g] + 0.0).view(np.uint64)) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
        digests[g] = x ^ (x >> np.uint64(32))


def digests(galaxies: Galaxies) -> np.ndarray:
    """64 bits for each row."""
    result = np.ones(len(galaxies), np.uint64)
    for column in (galaxies.theta, galaxies.phi, galaxies.z, *galaxies.fields.values()):
        for part in as_columns(column).T:
            _stir(result, np.ascontiguousarray(part))
    return result


@dataclass
class RepeatCounter:
    """Holds the digests in the lowest 2^-`halvings` of their range. A row's copies share its fate."""

    halvings: int = 0
    held: list[np.ndarray] = field(default_factory=list)

    def _within(self, found: np.ndarray) -> np.ndarray:
        return found[found <= np.uint64(2 ** (64 - self.halvings) - 1)]

    def add(self, found: np.ndarray, halvings: int = 0) -> None:
        """Further digests, which may have been thinned already."""
        if halvings > self.halvings:
            self.halvings = halvings
            self.held = [self._within(part) for part in self.held]
        self.held.append(self._within(found))
        while sum(map(len, self.held)) > MOST_HELD and self.halvings < 40:
            self.halvings += 1
            self.held = [self._within(np.concatenate(self.held))]

    @property
    def count(self) -> int:
        """Of rows that repeat an earlier one: exact with no halvings, and otherwise an unbiased estimate."""
        ordered = np.sort(np.concatenate(self.held))
        return int(np.count_nonzero(ordered[1:] == ordered[:-1])) * 2**self.halvings


class RepeatFilter:
    """Finds every repeat, by sorting digests in temporary files, at 16 bytes a row. The first copy stays.

    `chunks` are this rank's. Call `find` on every rank, if they are `shared`.
    """

    def __init__(self, chunks: Iterable[Galaxies], rows: int) -> None:
        self._space = TemporaryDirectory(prefix="cobaya-flaglet-")
        self._buckets, start = 1 + rows // MOST_HELD, 0
        for chunk in chunks:
            found = digests(chunk)
            row = np.arange(start, start := start + len(chunk), dtype=np.uint64)
            self._append(
                "digests", (found % np.uint64(self._buckets)).astype(int), np.column_stack([found, row])
            )

    def _path(self, kind: str, number: int) -> Path:
        return Path(self._space.name, f"{kind}{number}")

    def _append(self, kind: str, number: Index, items: np.ndarray) -> None:
        order = np.argsort(number, kind="stable")
        present, starts = np.unique(number[order], return_index=True)
        for n, part in zip(present, np.split(items[order], starts[1:]), strict=False):
            with self._path(kind, n).open("ab") as file:
                file.write(part.tobytes())

    def _load(self, kind: str, number: int) -> np.ndarray:
        path = self._path(kind, number)
        return np.fromfile(path, np.uint64) if path.exists() else np.empty(0, np.uint64)

    def find(self, shared: bool) -> int:
        """The number of repeats on all ranks."""
        total, rank = 0, parallel.rank() if shared else 0
        for bucket in range(self._buckets):
            found, rows = self._load("digests", bucket).reshape(-1, 2).T
            self._path("digests", bucket).unlink(missing_ok=True)
            shares = parallel.gather(found) if shared else [found]
            repeated = np.ones(sum(map(len, shares)), dtype=bool)
            repeated[np.unique(np.concatenate(shares), return_index=True)[1]] = False
            mine = rows[repeated[sum(map(len, shares[:rank])) :][: rows.size]]
            self._append("repeats", (mine // np.uint64(MOST_HELD)).astype(int), mine)
            total += int(repeated.sum())
        return total

    def __call__(self, chunks: Iterable[Galaxies]) -> Iterator[Galaxies]:
        """The same chunks again, without the repeats."""
        start = 0
        for chunk in chunks:
            keep, stop = np.ones(len(chunk), dtype=bool), start + len(chunk)
            for number in range(start // MOST_HELD, (stop - 1) // MOST_HELD + 1):
                rows = self._load("repeats", number).astype(int)
                keep[rows[(rows >= start) & (rows < stop)] - start] = False
            start = stop
            if keep.any():
                yield chunk if keep.all() else chunk[keep]
