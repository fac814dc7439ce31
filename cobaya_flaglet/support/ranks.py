"""MPI ranks: what they exchange, and how they all stop when one of them fails."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np

from cobaya_flaglet.support.errors import InputError, MachineError, one_line

T = TypeVar("T")

_LAUNCHER_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "MV2_COMM_WORLD_SIZE")
_KNOWN_TO_ALL = "known_to_all_ranks"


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


@dataclass(frozen=True)
class _Failure:
    """What a rank that has failed sends in place of its value."""

    kind: type[Exception]
    message: str


def gather(value: T) -> list[T]:
    """Every rank's value, on every rank; or the error of a rank that failed on its way here."""
    values = world().allgather(value) if world() else [value]
    for failure in values:
        if isinstance(failure, _Failure):
            error = failure.kind(failure.message)
            setattr(error, _KNOWN_TO_ALL, True)
            raise error
    return values


def sum_in_place(array: np.ndarray) -> None:
    """Replace a contiguous array by its sum over the ranks."""
    if world():
        from mpi4py import MPI

        gather(None)
        flat = array.reshape(-1)
        for start in range(0, flat.size, 2**24):
            world().Allreduce(MPI.IN_PLACE, flat[start : start + 2**24])


def _known_to_all(error: BaseException | None) -> bool:
    return error is not None and (hasattr(error, _KNOWN_TO_ALL) or _known_to_all(error.__cause__))


@contextmanager
def together() -> Iterator[None]:
    """Raise on every rank if any rank fails in the block, so that none waits for ever.

    The others hear of it at their next `gather` or `sum_in_place`, or at the block's end. Blocks may nest,
    and `@together()` covers a whole function.
    """
    try:
        yield
    except Exception as error:
        if world() and not _known_to_all(error):
            if isinstance(error, InputError):
                world().allgather(_Failure(InputError, str(error)))
            else:
                world().allgather(_Failure(MachineError, f"MPI rank {rank()} failed. {one_line(error)}"))
            setattr(error, _KNOWN_TO_ALL, True)
        raise
    gather(None)
