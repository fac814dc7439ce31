"""Saves each chain the 5 to 20 s that Cobaya's sampler takes to compile one small function."""

import sys
from contextlib import suppress
from importlib import import_module

import numba


def load_cobaya_without_compiling() -> None:
    """Without numba, Cobaya draws its random rotations with scipy, which costs a step 0.1 ms at most.

    It loads a run's likelihoods before its sampler, so we can import that module first, with numba hidden.
    """
    sys.modules["numba"] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):
            # Its DES likelihood looks for numba there.
            vars(import_module("cobaya.functions"))["numba"] = numba
    finally:
        sys.modules["numba"] = numba
