"""A command as a job on a machine: its log, its threads, the signals that stop it, and how it fails."""

import logging
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from threadpoolctl import threadpool_limits

from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import is_mendable, one_line
from cobaya_flaglet.support.progress import speaking

# How batch systems end a job, or warn of its end.
_STOPS = (signal.SIGTERM, signal.SIGHUP, signal.SIGXCPU, signal.SIGUSR1, signal.SIGUSR2)
_THREADS = ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")  # Apple's BLAS alone ignores the first


class _Stopped(BaseException):
    """Unwinds the command on a signal, so that its workers and its partial files go."""


class _Handler(logging.StreamHandler):
    def emit(self, record: logging.LogRecord) -> None:
        with speaking():
            super().emit(record)

    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


@contextmanager
def _logging() -> Iterator[None]:
    logger, handler = logging.getLogger("cobaya_flaglet"), _Handler()
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.INFO if parallel.rank() == 0 else logging.ERROR)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def _stop(number: int, frame: object) -> None:
    raise _Stopped(number)


@contextmanager
def _stoppable() -> Iterator[None]:
    """Leaves alone any signal that is ignored, as under nohup, or that already has a handler."""
    ours = [number for number in _STOPS if signal.getsignal(number) == signal.SIG_DFL]
    for number in ours:
        signal.signal(number, _stop)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _own_share() -> Iterator[None]:
    """Keep the libraries within the job.

    OpenMP and BLAS would start a thread for each of the machine's cores. Cobaya would start MPI even for one
    process, and MPI aborts where its shared memory does not fit.
    """
    cores = parallel.cores()
    wanted = dict.fromkeys(_THREADS, str(cores)) if cores != os.cpu_count() else {}
    wanted |= {} if parallel.world() else {"COBAYA_NOMPI": "1"}
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(added)  # for the libraries that are yet to load
    try:
        with threadpool_limits(cores) if "OMP_NUM_THREADS" in added else nullcontext():
            yield
    finally:
        for name in added:
            del os.environ[name]


def run_job(name: str, work: Callable[[], None]) -> int:
    """Do the work, and give the exit status. What the user can mend gets a line, and a bug a traceback."""
    first = True
    try:
        first = parallel.rank() == 0
        with _stoppable(), _logging(), _own_share(), parallel.step(name), parallel.together():
            work()
    except (KeyboardInterrupt, _Stopped) as stop:
        number = stop.args[0] if isinstance(stop, _Stopped) else signal.SIGINT
        if not first:
            time.sleep(1)  # if the signal came to the first rank too, that one speaks and ends the job
        if number != signal.SIGINT:
            print(
                f"error: Stopped by {signal.Signals(number).name}, as at a batch job's limit. Run the same "
                "command again, with more time; mocks and emulate go on where they were.",
                file=sys.stderr,
            )
        if parallel.world():  # the signal may have come to this rank alone
            time.sleep(0.5)  # if not, the others too have files to remove
            parallel.world().Abort(128 + number)
        return 128 + number
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except Exception as error:
        if not is_mendable(error):
            traceback.print_exc()
        elif first:
            print(f"error: {one_line(error)}", file=sys.stderr)
        return 1
    return 0
