"""Vector operations on flat float32 arrays, for numba kernels.

Left to itself, the compiler checks each short run for overlap and reloads its operands, which costs more than
the arithmetic. LLVM splits these vectors into whatever the processor has.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES, TAPS = 16, 8  # floats in a vector of components, and in one of the kernel's values
WIDTH = 5  # grid points that the kernel covers, each way
_FUSED = ["contract"]


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return a float32 array of zeros that starts on a cache line.

    A vector that straddles two cache lines would take twice as long to load.
    """
    space = np.zeros(math.prod(shape) + LANES, np.float32)
    return space[-space.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)


class _Emitter:
    """Writes the instructions of one intrinsic, whose arrays are named by their place among its arguments."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any, lanes: int) -> None:
        self._builder, self._vector = builder, ir.VectorType(ir.FloatType(), lanes)
        self._data = {
            n: cgutils.create_struct_proxy(kind)(context, builder, arguments[n]).data
            for n, kind in enumerate(signature.args)
            if isinstance(kind, types.Array)
        }

    def _address(self, array: int, at: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(self._data[array], [at]), self._vector.as_pointer())

    def load(self, array: int, at: Any) -> Any:
        return self._builder.load(self._address(array, at), align=4)

    def store(self, array: int, at: Any, vector: Any) -> None:
        self._builder.store(vector, self._address(array, at), align=4)

    def repeat(self, number: Any) -> Any:
        first = self._builder.insert_element(ir.Constant(self._vector, None), number, ir.IntType(32)(0))
        return self._builder.shuffle_vector(
            first, first, ir.Constant(ir.VectorType(ir.IntType(32), self._vector.count), None)
        )

    def repeat_element(self, array: int, at: Any, offset: int) -> Any:
        return self.repeat(
            self._builder.load(self._builder.gep(self._data[array], [self._builder.add(at, at.type(offset))]))
        )

    def multiply_add(self, left: Any, right: Any, total: Any) -> Any:
        return self._builder.fadd(total, self._builder.fmul(left, right, flags=_FUSED), flags=_FUSED)


def _blend(lanes: int) -> Any:
    """target[at:] = a table[lower:] + b table[upper:], for `lanes` floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit = _Emitter(context, builder, signature, arguments, lanes)
        _, at, _, lower, upper, a, b = arguments
        first = builder.fmul(emit.repeat(a), emit.load(2, lower))
        emit.store(0, at, emit.multiply_add(emit.repeat(b), emit.load(2, upper), first))

    def blend(context: Any, target: Any, at: Any, table: Any, lower: Any, upper: Any, a: Any, b: Any) -> Any:
        return types.void(
            target, types.intp, table, types.intp, types.intp, types.float32, types.float32
        ), generate

    return intrinsic(blend)


def _add_patch(
    context: Any, grid: Any, at: Any, row: Any, step: Any, values: Any, start: Any, taps: Any, first: Any
) -> Any:
    """grid[at + i row + j step :] += taps[first + i] taps[first + TAPS + j] values[start:], by LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit = _Emitter(context, builder, signature, arguments, LANES)
        _, at, row, step, _, start, _, first = arguments
        vector = emit.load(4, start)
        across = [builder.fmul(vector, emit.repeat_element(6, first, TAPS + j)) for j in range(WIDTH)]
        for i in range(WIDTH):
            along, place = emit.repeat_element(6, first, i), builder.add(at, builder.mul(row, row.type(i)))
            for part in across:
                emit.store(0, place, emit.multiply_add(along, part, emit.load(0, place)))
                place = builder.add(place, step)

    index = types.intp
    return types.void(grid, index, index, index, values, index, taps, index), generate


blend_lanes, blend_taps = _blend(LANES), _blend(TAPS)
add_patch: Any = intrinsic(_add_patch)
