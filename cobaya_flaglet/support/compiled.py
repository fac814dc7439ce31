"""The decorator for numba kernels, and working space for them."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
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
        kernel = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write
        return numba.njit(**_OPTIONS)(function)
    if cache := getattr(kernel, "_cache", None):
        cache.save_overload = partial(_save_if_there_is_room, cache.save_overload, cache.flush)
    return kernel


def _save_if_there_is_room(save: Callable[..., None], forget: Callable[[], None], *result: Any) -> None:
    """Numba would stop the run for a full disk, though it can do without its cache."""
    try:
        save(*result)
    except OSError:
        with suppress(OSError):
            forget()


def scratch(name: str, shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
    """Uninitialised space, good until `name` is next asked for. Fresh pages would be slow."""
    size, known = math.prod(shape), vars(_space)
    if name not in known or known[name].size < size:
        known[name] = np.empty(size, dtype)
    return known[name][:size].reshape(shape)
