"""Feeding grids in an order that keeps them in the cache, from several threads."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from cobaya_flaglet.sky.gridding import RingGrid
from cobaya_flaglet.sky.spreading import PHI, THETA, sort_by_angle
from cobaya_flaglet.support.arrays import Index
from cobaya_flaglet.support.parallel import cores
from cobaya_flaglet.transform.threads import in_blocks

_TILE = 8  # points of the coarsest grid: more than a kernel, and few enough for the first-level cache
_MOST_HELD = 8_000_000  # records. Each flush sweeps the grids through memory, so it should carry many.
_FEWEST_SHARED = 50_000


class TileFeeder:
    """Passes points to the `grids` one small tile of the sky at a time, so that it stays in the cache.

    Call `sort` on each batch of records, in any thread, and `add` on the result. Call `flush` at the end.
    """

    def __init__(self, grids: Sequence[RingGrid]) -> None:
        self._grids, self._tiles = grids, min(grid.points for grid in grids) // _TILE
        self._held: list[tuple[np.ndarray, Index]] = []
        self._limit = min(_MOST_HELD, sum(grid.nbytes for grid in grids) // 64)

    def _sorted(self, records: np.ndarray, axis: int) -> tuple[np.ndarray, Index]:
        ordered = np.empty_like(records)
        return ordered, sort_by_angle(records.view(np.uint32), axis, self._tiles, ordered.view(np.uint32))

    def sort(self, records: np.ndarray) -> tuple[np.ndarray, Index]:
        """The records by strip of tiles, and where each strip starts."""
        return self._sorted(records, THETA)

    def add(self, batch: tuple[np.ndarray, Index]) -> None:
        self._held.append(batch)
        if sum(len(records) for records, _ in self._held) >= self._limit:
            self.flush()

    def flush(self) -> None:
        """Spread all the records that are held onto the grids.

        The threads first take every other run of strips, and then the rest, so that no two touch one ring.
        """
        if not self._held:
            return
        below = np.sum([starts for _, starts in self._held], axis=0)
        threads = cores() if below[-1] > _FEWEST_SHARED else 1
        cuts = np.unique(np.searchsorted(below, np.linspace(0, below[-1], 2 * threads + 1)))
        runs = [
            [strip for strip in range(*ends) if below[strip + 1] > below[strip]] for ends in pairwise(cuts)
        ]
        for turn in (runs[::2], runs[1::2]):
            in_blocks(partial(self._spread, turn), len(turn), 1, threads)
        self._held.clear()

    def _spread(self, runs: list[list[int]], which: slice) -> None:
        for strip in (strip for run in runs[which] for strip in run):
            parts = [records[starts[strip] : starts[strip + 1]] for records, starts in self._held]
            records = self._sorted(np.concatenate(parts), PHI)[0]
            for grid in self._grids:
                grid.add(records)
