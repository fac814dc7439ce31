"""The decorator for numba kernels, and working space for them."""

import hashlib
import math
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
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
        # Numba stamps its cache with the kernel's own file, though it builds in what that file imports.
        index = cache._cache_file
        index._source_stamp = index._source_stamp, _imports_digest(function.__module__)
    return kernel


@lru_cache
def _imports_digest(module: str) -> str:
    """Return a digest of a module's source, and of every module of its package that it depends on."""
    package = module.partition(".")[0]
    sources, waiting = dict[str, bytes](), [module]
    while waiting:
        if (name := waiting.pop()) not in sources and (
            file := getattr(sys.modules.get(name), "__file__", "")
        ):
            sources[name] = _source(file)
            waiting += [found for found in _imported(file) if found.partition(".")[0] == package]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


@lru_cache(None)
def _source(file: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except OSError:  # as within a zip file
        return b""


def _imported(file: str) -> list[str]:
    """List the modules that a file imports from at its top level. Each imported name may be a module too."""
    lines = re.findall(r"(?m)^from (\S+) import (\([^)]*|.*)", _source(file).decode())
    return [
        home + end for home, names in lines for end in ("", *(f".{x}" for x in re.findall(r"\w+", names)))
    ]


def _save_if_there_is_room(save: Callable[..., None], forget: Callable[[], None], *result: Any) -> None:
    """Ignore a full disk when the cache is saved. Numba would stop the run, though it needs no cache."""
    try:
        save(*result)
    except OSError:
        with suppress(OSError):
            forget()


def scratch(name: str, shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
    """Return uninitialised working space, which is valid until `name` is next asked for.

    The space is reused because touching newly allocated memory is slow.
    """
    size, known = math.prod(shape), vars(_space)
    if name not in known or known[name].size < size:
        known[name] = np.empty(size, dtype)
    return known[name][:size].reshape(shape)
