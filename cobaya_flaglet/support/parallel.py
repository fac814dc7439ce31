"""Sharing work between MPI ranks, or between the cores of one machine when there is no MPI."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from cobaya_flaglet.support.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_LAUNCHER_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "MV2_COMM_WORLD_SIZE")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@cache
def world() -> Any:
    """The MPI communicator if a launcher started more than one rank, and otherwise None."""
    if not any(name in os.environ for name in _LAUNCHER_VARIABLES):
        return None
    try:
        from mpi4py import MPI
    except ImportError as error:
        raise InputError(
            "This was started through MPI, but mpi4py is missing. Install the 'mpi' extra."
        ) from error
    return MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None


def rank() -> int:
    return world().rank if world() else 0


def size() -> int:
    return world().size if world() else 1


def cores() -> int:
    """The cores this process should use: OMP_NUM_THREADS, or else its share of the machine."""
    if (stated := os.environ.get("OMP_NUM_THREADS", "")).isdigit():
        return max(1, int(stated))
    machine = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else machine
    local = os.environ.get("MPI_LOCALNRANKS") or os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") or size()
    return max(1, min(allowed, machine // int(local)))


def gather(value: T) -> list[T]:
    """Every rank's value, on every rank."""
    return world().allgather(value) if world() else [value]


def sum_in_place(array: np.ndarray) -> None:
    """Replace a contiguous array by its sum over the ranks."""
    if world():
        from mpi4py import MPI

        flat = array.reshape(-1)
        for start in range(0, flat.size, 2**24):
            world().Allreduce(MPI.IN_PLACE, flat[start : start + 2**24])


@contextmanager
def together() -> Iterator[None]:
    """Raise on every rank an InputError that any rank meets in the block, so that none waits for ever."""
    failure = None
    try:
        yield
    except InputError as error:
        failure = error
    messages = [message for message in gather(failure and str(failure)) if message]
    if messages:
        raise failure or InputError(messages[0])


def progress(
    items: Iterable[T] | None, label: str, total: int | None = None, unit: str = "it"
) -> "tqdm[Any]":
    """A progress bar, on the first rank alone and only for work that takes a while."""
    interval = 0.2 if sys.stderr.isatty() else 10.0
    return tqdm(
        items, desc=label, total=total, unit=unit, delay=2.0, mininterval=interval, disable=rank() > 0
    )


@contextmanager
def _single_threaded_children() -> Iterator[None]:
    saved = {name: os.environ.get(name) for name in _THREAD_VARIABLES}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        for name, value in saved.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def map_tasks(
    function: Callable[[T], R], tasks: Sequence[T], label: str, workers: int | None = None
) -> list[R]:
    """`function` of each task, in order, on every rank.

    The tasks are shared between the MPI ranks or, without MPI, between `workers` fresh single-threaded
    processes (default: one per core). `function` must be importable by name, or a partial of such a one.
    """
    if world():
        with together():
            mine = [function(task) for task in progress(tasks[rank() :: size()], label)]
        shares = gather(mine)
        return [shares[index % size()][index // size()] for index in range(len(tasks))]
    workers = min(workers or cores(), len(tasks))
    if workers <= 1:
        return [function(task) for task in progress(tasks, label)]
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        with _single_threaded_children():
            results = pool.map(function, tasks)
        return list(progress(results, label, len(tasks)))
    finally:
        pool.shutdown(cancel_futures=True)
