"""Threading for the transforms: work is cut into independent blocks, each done by one thread.

ducc0 and numpy release the interpreter lock, so plain threads scale. BLAS is held to one thread meanwhile,
which makes `nthreads` the number of cores in use whatever the environment says.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex, Real

SHELLS_PER_BLOCK = 16
_COLUMNS_PER_BLOCK = 2048
_VALUES_PER_BLOCK = 2**19


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _pool(nthreads: int, process: int) -> ThreadPoolExecutor:
    """Keep one pool, so that its threads reuse their memory. A forked process needs a pool of its own."""
    return ThreadPoolExecutor(nthreads)


def in_blocks(task: Callable[[slice], object], count: int, largest: int, nthreads: int) -> None:
    """Call `task` on slices of at most `largest` items that cover range(count), shared evenly by threads."""
    number = min(count, -(-count // (largest * nthreads)) * nthreads)
    blocks = [slice(count * n // number, count * (n + 1) // number) for n in range(number)]
    with _libraries().limit(limits=1, user_api="blas"):
        if nthreads == 1 or number < 2:
            for block in blocks:
                task(block)
        else:
            futures = [_pool(nthreads, os.getpid()).submit(task, block) for block in blocks]
            for future in wait(futures).done:
                future.result()


def checked(name: str, values: ArrayLike, shape: tuple[int | None, ...], axes: str, nthreads: int) -> Complex:
    """`values` as a contiguous complex array of this shape, free of NaNs and infinities."""
    array = checks.shaped(name, values, shape, axes).astype(complex, copy=False)
    flat = array.reshape(-1)
    threads = nthreads if flat.size > _VALUES_PER_BLOCK else 1
    in_blocks(lambda block: checks.require_finite(name, flat[block]), flat.size, _VALUES_PER_BLOCK, threads)
    return array


def radial_product(matrix: Real, values: Complex, nthreads: int, add_to: Complex | None = None) -> Complex:
    """A real matrix times the first axis of a contiguous array: a new array, or added to `add_to`."""
    out = np.empty((len(matrix), *values.shape[1:]), complex) if add_to is None else add_to
    columns = 2 * int(np.prod(values.shape[1:]))
    source = values.view(float).reshape(len(values), columns)
    target = out.view(float).reshape(len(out), columns)

    def multiply(block: slice) -> None:
        if add_to is None:
            np.matmul(matrix, source[:, block], out=target[:, block])
        else:
            target[:, block] += matrix @ source[:, block]

    in_blocks(multiply, columns, _COLUMNS_PER_BLOCK, nthreads if out.size + values.size > 2**15 else 1)
    return out
