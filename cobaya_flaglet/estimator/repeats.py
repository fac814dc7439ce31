"""Rows that repeat another's position, redshift and shape, found in a fixed amount of memory.

A galaxy's pair with its own copy escapes the removal of self-pairs, and so turns shape noise into signal.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies, as_columns
from cobaya_flaglet.inputs.tables.disk_sort import Buckets, ScratchFile
from cobaya_flaglet.inputs.tables.table import Block
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.compiled import compiled

MOST_HELD = 2**21  # digests


@compiled
def _stir(digests: np.ndarray, column: Real) -> None:
    for g in range(len(digests)):
        x = (digests[g] ^ np.float64(column[g] + 0.0).view(np.uint64)) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
        digests[g] = x ^ (x >> np.uint64(32))


def digests(galaxies: Galaxies) -> np.ndarray:
    """A 64-bit hash of each row's position, redshift and shape."""
    return _hashed(galaxies.theta, galaxies.phi, galaxies.z, *galaxies.fields.values())


def position_digests(galaxies: Galaxies) -> np.ndarray:
    """A 64-bit hash of each row's position, rounded to an arcsecond."""
    return _hashed(*(np.round(np.degrees(angle) * 3600) for angle in (galaxies.theta, galaxies.phi)))


def _hashed(*columns: np.ndarray) -> np.ndarray:
    result = np.ones(len(columns[0]), np.uint64)
    for column in columns:
        for part in as_columns(column).T:
            _stir(result, np.ascontiguousarray(part))
    return result


@dataclass
class RepeatCounter:
    """Counts repeated rows in a sample of bounded size: those whose digests are in the lowest 2^-`halvings`.

    A row and its repeats have the same digest, so the sample holds either all of them or none.
    """

    halvings: int = 0
    held: list[np.ndarray] = field(default_factory=list)

    def _within(self, found: np.ndarray) -> np.ndarray:
        return found[found <= np.uint64(2 ** (64 - self.halvings) - 1)]

    def add(self, found: np.ndarray, halvings: int = 0) -> None:
        """Take in more digests, of which another counter may already have kept only 2^-`halvings`."""
        if halvings > self.halvings:
            self.halvings = halvings
            self.held = [self._within(part) for part in self.held]
        self.held.append(self._within(found))
        while sum(map(len, self.held)) > MOST_HELD and self.halvings < 40:
            self.halvings += 1
            self.held = [self._within(np.concatenate(self.held))]

    @property
    def count(self) -> int:
        """The number of rows that repeat an earlier one. With any halvings it is an unbiased estimate."""
        ordered = np.sort(np.concatenate(self.held))
        return int(np.count_nonzero(ordered[1:] == ordered[:-1])) * 2**self.halvings


class RepeatFilter:
    """Finds every repeat, by sorting digests in a temporary file, at 16 bytes a row. The first copy stays.

    `chunks` are this rank's, of at most `rows` on all ranks. If they are `shared`, every rank makes this
    together.
    """

    def __init__(self, chunks: Iterable[Galaxies], rows: int, shared: bool) -> None:
        self.count, self._rows, buckets = 0, 0, 1 + rows // MOST_HELD
        by_digest = Buckets(ScratchFile(), buckets, self._digests(chunks, buckets))
        repeats = (self._repeats(by_digest[bucket], shared) for bucket in range(buckets))
        self._by_row = Buckets(
            ScratchFile(),
            1 + self._rows // MOST_HELD,
            (({"row": found}, found // MOST_HELD) for found in repeats),
        )

    def _digests(self, chunks: Iterable[Galaxies], buckets: int) -> Iterator[tuple[Block, Index]]:
        for found in map(digests, chunks):
            yield (
                {"digest": found, "row": self._rows + np.arange(found.size)},
                (found % np.uint64(buckets)).astype(int),
            )
            self._rows += found.size

    def _repeats(self, bucket: Block, shared: bool) -> Index:
        """This rank's rows whose digests stand earlier, here or on a lower rank."""
        found, rows = bucket.get("digest", np.empty(0, np.uint64)), bucket.get("row", np.empty(0, int))
        shares = parallel.gather(found) if shared else [found]
        repeated = np.ones(sum(map(len, shares)), dtype=bool)
        repeated[np.unique(np.concatenate(shares), return_index=True)[1]] = False
        self.count += int(repeated.sum())
        return rows[repeated[sum(map(len, shares[: parallel.rank() * shared])) :][: rows.size]]

    def __call__(self, chunks: Iterable[Galaxies]) -> Iterator[Galaxies]:
        """The same chunks again, without the repeats."""
        start = 0
        for chunk in chunks:
            keep, stop = np.ones(len(chunk), dtype=bool), start + len(chunk)
            for number in range(start // MOST_HELD, (stop - 1) // MOST_HELD + 1):
                rows = self._by_row[number].get("row", np.empty(0, int))
                keep[rows[(rows >= start) & (rows < stop)] - start] = False
            start = stop
            if keep.any():
                yield chunk if keep.all() else chunk[keep]
