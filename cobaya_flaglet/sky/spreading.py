"""The compiled loops that sort points by angle, and spread them onto a grid.

A point is a row of float32 `records`. Its first two columns hold theta and phi as unsigned 32-bit fractions
of a turn, and its third a position in a table of radial functions.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cobaya_flaglet.lensing.compiled import compiled

THETA, PHI, POSITION = range(3)
LANES, TAPS = 16, 8  # floats that are added at once: of the components, and of the kernel
WIDTH = 5  # grid points that the kernel covers, each way
KERNEL_BITS = 8  # the kernel is tabulated at 2^this offsets
_BATCH = 32

_ONE = np.uint64(1)
_TURN = np.uint64(32)


def _vector_sum(lanes: int) -> Any:
    """target[at : at + lanes] += factor * source[start : start + lanes], as one operation on flat float32.

    Left to itself, the compiler checks each short run for overlap, which costs more than the sum.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), lanes)

        def address(n: int) -> Any:
            data = cgutils.create_struct_proxy(signature.args[n])(context, builder, arguments[n]).data
            return builder.bitcast(builder.gep(data, [arguments[n + 1]]), vector.as_pointer())

        lane = builder.insert_element(ir.Constant(vector, None), arguments[4], ir.IntType(32)(0))
        factor = builder.shuffle_vector(lane, lane, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None))
        product = builder.fmul(factor, builder.load(address(2), align=4), flags=["contract"])
        total = builder.fadd(builder.load(address(0), align=4), product, flags=["contract"])
        builder.store(total, address(0), align=4)

    def add_scaled(context: Any, target: Any, at: Any, source: Any, start: Any, factor: Any) -> Any:
        return types.void(target, types.intp, source, types.intp, types.float32), generate

    return intrinsic(add_scaled)


_add_lanes, _add_taps = _vector_sum(LANES), _vector_sum(TAPS)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Of float32. A vector that straddles two cache lines would take twice as long."""
    space = np.zeros(math.prod(shape) + LANES, np.float32)
    return space[-space.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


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
    runs: np.ndarray,
    kernel: np.ndarray,
    points: int,
    first_ring: int,
    grid: np.ndarray,
) -> None:
    """grid[ring, point, c] += kernel(theta) kernel(phi) table[run, position, c - first] records[g, column].

    Each of `runs` is a column, and the first and the end of its components c. The table is interpolated
    linearly, and is padded with zeros. The grid has `points` points a turn, and kernel[offset, tap] has TAPS
    columns.
    """
    words, size, width = records.view(np.uint32), grid.shape[2], table.shape[2]
    row, turn, shift = grid.shape[1] * size, np.uint64(points), np.uint64(32 - KERNEL_BITS)
    values, taps = np.zeros((_BATCH, size + LANES), np.float32), np.zeros((_BATCH, 2, TAPS), np.float32)
    corner, one, unit = np.zeros(_BATCH, np.int64), np.float32(1), np.float32(2.0 ** (KERNEL_BITS - 32))
    for start in range(0, len(records), _BATCH):
        count = min(_BATCH, len(records) - start)
        values.fill(0)
        taps.fill(0)
        for g in range(count):
            corner[g] = -first_ring * row
            for axis in range(2):
                place = words[start + g, axis] * turn
                corner[g] += np.int64(place >> _TURN) * (size if axis else row)
                offset = np.int64((place & np.uint64(2**32 - 1)) >> shift) * TAPS
                t = np.float32(np.int64(place & ((_ONE << shift) - _ONE))) * unit
                _add_taps(taps, (2 * g + axis) * TAPS, kernel, offset, one - t)
                _add_taps(taps, (2 * g + axis) * TAPS, kernel, offset + TAPS, t)
        for run in range(len(runs)):
            column, first = np.uint64(runs[run, 0]), runs[run, 1]
            for c in range(0, runs[run, 2] - first, LANES):
                for g in range(count):
                    node = np.int64(records[start + g, POSITION])
                    t, value = records[start + g, POSITION] - np.float32(node), records[start + g, column]
                    at, lower = g * (size + LANES) + first + c, (run * table.shape[1] + node) * width + c
                    _add_lanes(values, at, table, lower, value * (one - t))
                    _add_lanes(values, at, table, lower + width, value * t)
        for c in range(0, size, LANES):
            for g in range(count):
                at, source = corner[g] + c, g * (size + LANES) + c
                for i in range(WIDTH):
                    along = taps[g, 0, i]
                    for j in range(WIDTH):
                        _add_lanes(grid, at + i * row + j * size, values, source, along * taps[g, 1, j])
