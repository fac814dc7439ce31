"""The decorator for numba kernels."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy", "nogil": True}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result on disk wherever there is a place to write it.

    Numba tries the package's folder and then the user's cache, and replaces its files atomically. Call
    each kernel with one set of types only, so that MPI ranks that compile at once write the same files.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write
        return numba.njit(**_OPTIONS)(function)
