"""MPI ranks: what they exchange, and how they all stop when one of them fails."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distributions
from typing import Any, TypeVar

import numpy as np

from cobaya_flaglet.support.errors import InputError, MachineError, one_line
from cobaya_flaglet.support.limits import stated_count

T = TypeVar("T")

# Where MPI's own launchers say how many processes they started, and where batch systems do.
_MPI_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMIX_SIZE")
_JOB_SIZES = ("SLURM_STEP_NUM_TASKS", "FLUX_JOB_SIZE", "JSM_NAMESPACE_SIZE")
_KNOWN_TO_ALL = "known_to_all_ranks"
_USE_THE_CLUSTERS = (
    "To use this launcher's MPI, run `pip uninstall mpich` and install the extra 'mpi-cluster' in place of "
    "'mpi'. Or start the job with the mpiexec that stands beside this Python."
)


def _launched() -> set[int] | None:
    """The numbers of processes that launchers say they started, or None if there is no MPI launcher."""
    if sizes := {count for name in _MPI_SIZES if (count := stated_count(name))}:
        return sizes  # there can be two, if mpiexec runs within srun
    if "PMIX_RANK" not in os.environ:
        return None
    if count := stated_count(*_JOB_SIZES):
        return {count}
    has_peers = os.environ["PMIX_RANK"] != "0" or any(x.startswith("PMIX_SERVER_URI") for x in os.environ)
    return set() if has_peers else {stated_count("SLURM_NTASKS") or 1}


def is_lone_task() -> bool:
    """Whether a launcher started this process alone. It then needs no MPI, which might not suit it."""
    return _launched() == {1}


def _start_mpi() -> Any:
    """mpi4py's MPI. PyPI's MPICH would abort under Open MPI's launcher, with no word of the remedy."""
    chosen = {"MPI4PY_LIBMPI", "MPI4PY_MPIABI"} & os.environ.keys() or "mpi4py.MPI" in sys.modules
    if "OMPI_COMM_WORLD_SIZE" in os.environ and not chosen and any(distributions(name="mpich")):
        raise InputError(f"Open MPI started this job, but mpi4py would load MPICH. {_USE_THE_CLUSTERS}")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"This was started through MPI, but mpi4py cannot be loaded ({str(error).splitlines()[0]}). "
            "Install the extra 'mpi' on a laptop; on a cluster, load its MPI and install 'mpi-cluster'."
        ) from error
    return MPI


@cache
def world() -> Any:
    """The MPI communicator if a launcher started more than one rank, and otherwise None."""
    if (sizes := _launched()) is None or is_lone_task():
        return None
    mpi = _start_mpi()
    if mpi.COMM_WORLD.size == 1 and sizes:
        raise InputError(
            f"The launcher started {max(sizes)} processes, but {mpi.get_vendor()[0]}, which mpi4py loaded, "
            f"sees each alone: the two belong to different MPIs. {_USE_THE_CLUSTERS}"
        )
    return mpi.COMM_WORLD if mpi.COMM_WORLD.size > 1 else None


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
