"""Worker processes that stop at once with their parent, and whose death is explained.

The standard library's pools do neither: their workers outlive a killed parent, finish their task after an
interrupt, and die without giving a cause.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from importlib import import_module
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any

from cobaya_flaglet.support.errors import MachineError

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
WORKER_NAME = "cobaya-flaglet worker"

_MPI_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "MV2_", "HYDRA_", "HYDI_", "MPI_LOCAL")
_GRACE = 3.0  # seconds that a worker has to remove its partial files


def _stop_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE)
        os._exit(1)


def _unwind(number: int, frame: object) -> None:
    raise SystemExit(128 + number)


def _portable(error: Exception) -> Exception:
    """The error, or one like it if no other process could be sent it, with its traceback as a note."""
    note = "In a worker:\n" + "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return error


def _serve(connection: Connection, preload: str | None) -> None:
    """A worker's life: it answers each function and task with a result and an error, one of them None."""
    signal.signal(signal.SIGTERM, _unwind)
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    if preload:
        import_module(preload)
    with suppress(EOFError, OSError):  # the parent has gone
        while message := connection.recv_bytes():
            try:
                function, task = pickle.loads(message)
                answer = pickle.dumps((function(task), None))
            except Exception as error:
                answer = pickle.dumps((None, _portable(error)))
            connection.send_bytes(answer)


@contextmanager
def _inheritance() -> Iterator[None]:
    """A process started in the block has one thread, is no MPI rank, and leaves Ctrl-C to its parent."""
    resource_tracker.ensure_running()  # its own start would unblock the signal
    ours = dict.fromkeys([*THREAD_VARIABLES, "COBAYA_NOMPI"], "1")
    saved = {
        name: os.environ.pop(name)
        for name in list(os.environ)
        if name in ours or name.startswith(_MPI_PREFIXES)
    }
    os.environ.update(ours)
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        for name in ours:
            del os.environ[name]
        os.environ.update(saved)
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


@contextmanager
def _hidden_main() -> Iterator[None]:
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


class Workers:
    """Fresh single-threaded processes, which start when they are first needed and last until `stop`.

    Unless `import_main`, they do not import the user's script. It then needs no `if __name__ == "__main__":`,
    but none of its functions can be sent to them.
    """

    def __init__(self, import_main: bool = True) -> None:
        self._import_main = import_main
        self._processes: dict[Connection, Any] = {}

    def results(self, function: Callable[[Any], Any], tasks: Sequence[Any], count: int) -> Iterator[Any]:
        """The index and the result of each task, as `count` workers finish them."""
        self.start(count)
        waiting, idle = list(enumerate(tasks))[::-1], list(self._processes)[:count]
        busy: dict[Any, int] = {}
        while waiting or busy:
            while waiting and idle:
                connection, (index, task) = idle.pop(0), waiting.pop()
                message = pickle.dumps((function, task))
                with self._watching(connection):
                    connection.send_bytes(message)
                busy[connection] = index
            ready: Any
            for ready in wait(list(busy)):
                with self._watching(ready):
                    message = ready.recv_bytes()
                result, error = pickle.loads(message)
                if error is not None:
                    raise error
                idle.append(ready)
                yield busy.pop(ready), result

    def stop(self) -> None:
        processes, self._processes = self._processes, {}
        for process in processes.values():
            process.terminate()
        deadline = time.monotonic() + _GRACE
        for connection, process in processes.items():
            process.join(max(0, deadline - time.monotonic()))
            process.kill()
            process.join()
            connection.close()

    def start(self, count: int, preload: str | None = None) -> None:
        """Make up this number. New ones import the module `preload` without waiting for a task."""
        context = multiprocessing.get_context("spawn")
        try:
            while len(self._processes) < count:
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs, preload), name=WORKER_NAME)
                with theirs, _inheritance(), nullcontext() if self._import_main else _hidden_main():
                    process.start()
                    self._processes[ours] = process
        except OSError as error:
            raise MachineError(
                f"Cannot start {count} worker processes: {error.strerror}. Ask for fewer, with --workers "
                "or OMP_NUM_THREADS."
            ) from error

    @contextmanager
    def _watching(self, connection: Connection) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            self._processes[connection].join(_GRACE)
            raise MachineError(_cause_of_death(self._processes[connection].exitcode or 0)) from None


def _cause_of_death(status: int) -> str:
    number = -status if status < 0 else status - 128
    if number not in signal.valid_signals():
        return (
            f"A worker process exited with status {status}. Rerun; a script that starts workers needs "
            "`if __name__ == '__main__':` around its work."
        )
    guess = ", as when memory runs out" if number == signal.SIGKILL else ""
    return (
        f"A worker process was killed by signal {number} ({signal.strsignal(number)}){guess}. Run the same "
        "command again; if it recurs, rerun with fewer workers (--workers or OMP_NUM_THREADS)."
    )
