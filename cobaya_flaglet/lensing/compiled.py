"""The decorator for numba kernels, and working space for them."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy", "nogil": True}
_space = threading.local()


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result on disk wherever there is a place to write it.

    Numba tries the package's folder and then the user's cache, and replaces its files atomically. Call
    each kernel with one set of types only, so that MPI ranks that compile at once write the same files.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write
        return numba.njit(**_OPTIONS)(function)


def scratch(name: str, shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
    """Uninitialised space, good until `name` is next asked for. Fresh pages would be slow."""
    size, known = math.prod(shape), vars(_space)
    if name not in known or known[name].size < size:
        known[name] = np.empty(size, dtype)
    return known[name][:size].reshape(shape)
