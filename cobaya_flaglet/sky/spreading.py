"""The compiled loops that sort points by angle, and spread them onto a grid.

A point is a row of float32 `records`. Its first two columns hold theta and phi as unsigned 32-bit fractions
of a turn, and its third a position in a table of radial functions.
"""

import numpy as np

from cobaya_flaglet.sky.vectors import LANES, TAPS, add_patch, blend_lanes, blend_taps
from cobaya_flaglet.support.compiled import compiled

THETA, PHI, POSITION = range(3)
KERNEL_BITS = 8  # the kernel is tabulated at 2^this offsets
_BATCH = 32

_ONE = np.uint64(1)
_TURN = np.uint64(32)


@compiled
def sort_by_angle(words: np.ndarray, axis: int, parts: int, out: np.ndarray) -> np.ndarray:
    """Sort records, seen as uint32, into `parts` of a turn of THETA or PHI. Returns where each starts."""
    count, starts = np.uint64(parts), np.zeros(parts + 1, np.int64)
    for g in range(len(words)):
        starts[(words[g, axis] * count >> _TURN) + _ONE] += 1
    starts = np.cumsum(starts)
    free, source, target = starts.copy(), words.view(np.uint64), out.view(np.uint64)
    for g in range(len(words)):
        part = words[g, axis] * count >> _TURN
        slot = np.uint64(free[part])
        free[part] += 1
        for column in range(0, source.shape[1], 2):
            target[slot, column], target[slot, column + 1] = source[g, column], source[g, column + 1]
    return starts


@compiled
def spread(
    records: np.ndarray,
    table: np.ndarray,
    parts: np.ndarray,
    kernel: np.ndarray,
    points: int,
    first_ring: int,
    grid: np.ndarray,
) -> None:
    """grid[ring, point, c] += kernel(theta) kernel(phi) table[run, position, c] records[g, column].

    Each of `parts` fills LANES components: it is a column, the first c, and where that c starts in the flat
    table. The table is interpolated linearly, and is padded with zeros. The grid has `points` points a turn,
    and kernel[offset, tap] has TAPS columns.
    """
    words, size, width = records.view(np.uint32), grid.shape[2], table.shape[2]
    row, turn, shift = grid.shape[1] * size, np.uint64(points), np.uint64(32 - KERNEL_BITS)
    stride = size + LANES
    values, taps = np.zeros(_BATCH * stride + LANES, np.float32), np.zeros(2 * _BATCH * TAPS, np.float32)
    aligned = np.int64(-np.int64(values.ctypes.data) % 64 // 4)
    corner, one, unit = np.zeros(_BATCH, np.int64), np.float32(1), np.float32(2.0 ** (KERNEL_BITS - 32))
    for start in range(0, len(records), _BATCH):
        count = min(_BATCH, len(records) - start)
        for g in range(count):
            corner[g], point = -first_ring * row, np.uint64(start + g)
            for axis in range(2):
                place = words[point, axis] * turn
                corner[g] += np.int64(place >> _TURN) * (size if axis else row)
                offset = np.int64((place & np.uint64(2**32 - 1)) >> shift) * TAPS
                t = np.float32(np.int64(place & ((_ONE << shift) - _ONE))) * unit
                blend_taps(taps, (2 * g + axis) * TAPS, kernel, offset, offset + TAPS, one - t, t)
            node = np.int64(records[point, POSITION])
            t = records[point, POSITION] - np.float32(node)
            # A run's padding spills into the next run, which is written after it.
            for part in range(len(parts)):
                value, lower = records[point, np.uint64(parts[part, 0])], parts[part, 2] + node * width
                blend_lanes(
                    values,
                    aligned + g * stride + parts[part, 1],
                    table,
                    lower,
                    lower + width,
                    value * (one - t),
                    value * t,
                )
        for g in range(count):
            for c in range(0, size, LANES):
                add_patch(
                    grid, corner[g] + c, row, size, values, aligned + g * stride + c, taps, 2 * g * TAPS
                )
