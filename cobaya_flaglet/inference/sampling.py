"""Cobaya's own run, without the 5 to 20 s that its sampler takes to compile one small function."""

import logging
import sys
from importlib import import_module

import cobaya
import numba
from cobaya.log import LoggedError
from threadpoolctl import threadpool_limits

from cobaya_flaglet.inference.run_file import load_run
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike


def import_sampler_uncompiled() -> None:
    """Import Cobaya's sampling functions with numba hidden, so that they are not compiled.

    Cobaya then draws its random rotations with scipy, at 0.1 ms each.
    """
    sys.modules["numba"] = None  # type: ignore[assignment]
    logging.root.addHandler(quiet := logging.NullHandler())  # or its note on that would set up logging
    try:
        functions = import_module("cobaya.functions")
    finally:
        sys.modules["numba"] = numba
        logging.root.removeHandler(quiet)
    vars(functions)["numba"] = numba  # where its DES likelihood looks


def run_sampler(path: PathLike, force: bool, resume: bool) -> None:
    """Run Cobaya on the run file `path`, overwriting an old chain if `force`, or continuing it if `resume`.

    A step's matrices are too small to gain from threads, so BLAS gets one. CAMB keeps its own threads.
    """
    info = load_run(path)
    import_sampler_uncompiled()
    try:
        with threadpool_limits(1, "blas"):
            cobaya.run(info, force=force or None, resume=resume or None)
    except LoggedError as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from error
