"""The compiled loops that sort points by tile of the sky and spread them onto a grid.

A point is a row of float32 `records`. Its first two columns hold theta and phi as unsigned 32-bit fractions
of a turn, and its third a position in a table of radial functions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cobaya_flaglet.lensing.compiled import compiled

THETA, PHI, POSITION = range(3)
LANES = 8  # floats that are added in one instruction
WIDTH = 5  # grid points that the kernel covers, each way
KERNEL_BITS = 8  # the kernel is tabulated at 2^this offsets
_BATCH = 64

_ONE = np.uint64(1)
_TURN = np.uint64(32)


def _vector_sum(context: Any, target: Any, at: Any, source: Any, start: Any, factor: Any) -> Any:
    """target[at : at + LANES] += factor * source[start : start + LANES], as one vector operation.

    Left to itself, the compiler checks each short run for overlap, which costs more than the sum.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), LANES)

        def address(n: int) -> Any:
            data = cgutils.create_struct_proxy(signature.args[n])(context, builder, arguments[n]).data
            return builder.bitcast(builder.gep(data, [arguments[n + 1]]), vector.as_pointer())

        lane = builder.insert_element(ir.Constant(vector, None), arguments[4], ir.IntType(32)(0))
        spread = builder.shuffle_vector(lane, lane, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))
        product = builder.fmul(spread, builder.load(address(2), align=4), flags=["contract"])
        total = builder.fadd(builder.load(address(0), align=4), product, flags=["contract"])
        builder.store(total, address(0), align=4)

    return types.void(target, types.intp, source, types.intp, types.float32), generate


_add_scaled: Any = intrinsic(_vector_sum)


@compiled
def sort_by_tile(words: np.ndarray, tiles: int, out: np.ndarray) -> np.ndarray:
    """Sort records, seen as uint32, into `tiles` tiles a turn. Returns where each strip of tiles starts."""
    count, strips = np.uint64(tiles), tiles // 2 + 1
    tile = np.empty(len(words), np.uint32)
    starts = np.zeros(strips * tiles + 1, np.int64)
    for g in range(len(words)):
        tile[g] = (words[g, THETA] * count >> _TURN) * count + (words[g, PHI] * count >> _TURN)
        starts[tile[g] + _ONE] += 1
    starts = np.cumsum(starts)
    first = starts[::tiles].copy()
    for g in range(len(words)):
        slot = np.uint64(starts[tile[g]])
        starts[tile[g]] += 1
        for column in range(words.shape[1]):
            out[slot, column] = words[g, column]
    return first


@compiled
def spread(
    records: np.ndarray,
    table: np.ndarray,
    runs: np.ndarray,
    kernel: np.ndarray,
    points: int,
    first_ring: int,
    grid: np.ndarray,
) -> None:
    """grid[ring, point, c] += kernel(theta) kernel(phi) table[position, c] records[g, column].

    Each of `runs` is a column and the first and the end of its components c; table[node, c] is interpolated
    linearly. The grid has `points` points a turn, and kernel[offset, tap] has LANES columns.
    """
    words, size = records.view(np.uint32), grid.shape[2]
    row, turn, shift = grid.shape[1] * size, np.uint64(points), np.uint64(32 - KERNEL_BITS)
    values, taps = np.zeros((_BATCH, size + LANES), np.float32), np.zeros((_BATCH, 2, LANES), np.float32)
    corner, one = np.zeros(_BATCH, np.int64), np.float32(1)
    for start in range(0, len(records), _BATCH):
        count = min(_BATCH, len(records) - start)
        values[:], taps[:] = 0, 0
        for g in range(count):
            corner[g] = -first_ring * row
            for axis in range(2):
                place = words[start + g, axis] * turn
                corner[g] += np.int64(place >> _TURN) * (size if axis else row)
                offset = np.int64((place & np.uint64(2**32 - 1)) >> shift) * LANES
                t = np.float32(np.int64(place & ((_ONE << shift) - _ONE))) * np.float32(
                    2.0 ** (KERNEL_BITS - 32)
                )
                _add_scaled(taps, (2 * g + axis) * LANES, kernel, offset, one - t)
                _add_scaled(taps, (2 * g + axis) * LANES, kernel, offset + LANES, t)
        for run in range(len(runs)):
            column, first, end = runs[run, 0], runs[run, 1], runs[run, 2]
            lower = table[run]
            for g in range(count):
                node = np.int64(records[start + g, POSITION])
                t, value = records[start + g, POSITION] - np.float32(node), records[start + g, column]
                for c in range(0, end - first, LANES):
                    at = g * (size + LANES) + first + c
                    _add_scaled(values, at, lower, node * lower.shape[1] + c, value * (one - t))
                    _add_scaled(values, at, lower, (node + 1) * lower.shape[1] + c, value * t)
        for g in range(count):
            for i in range(WIDTH):
                for j in range(WIDTH):
                    at, factor = corner[g] + i * row + j * size, taps[g, 0, i] * taps[g, 1, j]
                    for c in range(0, size, LANES):
                        _add_scaled(grid, at + c, values, g * (size + LANES) + c, factor)
