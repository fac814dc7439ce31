"""Sharing work between MPI ranks, or between the cores of one machine when there is no MPI."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar, cast

from cobaya_flaglet.support.limits import machine_cores, stated_count
from cobaya_flaglet.support.progress import progress, step
from cobaya_flaglet.support.ranks import gather, rank, size, sum_in_place, together, world
from cobaya_flaglet.support.workers import Workers

__all__ = [
    "cores",
    "gather",
    "kept_workers",
    "map_tasks",
    "on_first",
    "progress",
    "rank",
    "size",
    "step",
    "sum_in_place",
    "together",
    "world",
]

T = TypeVar("T")
R = TypeVar("R")

_LOCAL_RANKS = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_STEP_TASKS_PER_NODE")
_kept: ContextVar[Workers | None] = ContextVar("workers", default=None)


def cores() -> int:
    """The cores this process should use: OMP_NUM_THREADS, or else its share of what the job may use."""
    if stated := stated_count("OMP_NUM_THREADS"):
        return stated
    share = machine_cores() // (stated_count(*_LOCAL_RANKS) or size())
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else share
    return max(1, min(share, allowed, stated_count("SLURM_CPUS_PER_TASK") or share))


def on_first(work: Callable[[], R]) -> R:
    """The result of `work`, which the first rank alone does, on every rank."""
    with together():
        result = work() if rank() == 0 else None
    return cast(R, gather(result)[0])


@contextmanager
def kept_workers(import_main: bool = True) -> Iterator[Workers]:
    """Within the block, `map_tasks` starts each process once, and uses it again with all that it holds.

    `import_main` is as for `Workers`.
    """
    if (pool := _kept.get()) is not None:
        yield pool
        return
    token = _kept.set(pool := Workers(import_main))
    try:
        yield pool
    finally:
        _kept.reset(token)
        pool.stop()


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
    with kept_workers() as pool:
        try:
            results = dict(iter(progress(pool.results(function, tasks, workers), label, len(tasks))))
        except BaseException:
            pool.stop()  # the others are still at their tasks
            raise
    return [results[index] for index in range(len(tasks))]
