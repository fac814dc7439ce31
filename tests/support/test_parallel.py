"""Workers and ranks, in scripts of their own, so that the tests can kill them."""

import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

HEAD = """
import os, signal, sys, time
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError, MachineError
from cobaya_flaglet.support.files import atomic_path

def whoami(task):
    return task, os.getpid(), max(os.environ[f"{x}_THREADS"] for x in ("OMP_NUM", "VECLIB_MAXIMUM"))

def act(task):
    if task == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if task == "refuse":
        raise InputError("No such thing.")
    with atomic_path(f"out/{task}") as partial:
        partial.write_text(str(os.getpid()))
        time.sleep(600)

def outside_mpi(task):
    return parallel.size(), os.environ["COBAYA_NOMPI"], "mpi4py.MPI" in sys.modules

if __name__ == "__main__":
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(body, ranks=0):
        Path("script.py").write_text(HEAD + body)
        if not ranks:
            return [sys.executable, "script.py"]
        pytest.importorskip("mpi4py")
        mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or pytest.skip("no mpiexec")
        return [mpiexec, "-n", str(ranks), sys.executable, "script.py"]

    return write


def printed(command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout.splitlines()


@pytest.mark.slow
def test_kept_workers_serve_many_calls_in_order_and_end_with_the_block(script):
    body = """
    import multiprocessing
    os.environ["OMP_NUM_THREADS"] = "5"
    with parallel.kept_workers():
        answers = [answer for n in (2, 7) for answer in parallel.map_tasks(whoami, range(n), "", 2)]
    tasks, pids, threads = zip(*answers)
    print(tasks, len(set(pids) - {os.getpid()}), set(threads), os.environ["OMP_NUM_THREADS"])
    print(multiprocessing.active_children())
    """
    assert printed(script(body)) == ["(0, 1, 0, 1, 2, 3, 4, 5, 6) 2 {'1'} 5", "[]"]


@pytest.mark.slow
def test_a_killed_or_refusing_worker_stops_the_others_and_the_pool_recovers(script):
    body = """
    with parallel.kept_workers():
        for task in ("die", "refuse"):
            try:
                parallel.map_tasks(act, ["slow", task], "", 2)
            except (InputError, MachineError) as error:
                print(type(error).__name__, error)
    """
    killed, refused = printed(script(body))
    assert killed.startswith("MachineError A worker process was killed by signal 9") and "again" in killed
    assert refused == "InputError No such thing."
    assert not list(Path().glob("out/.*"))


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_workers_end_with_their_parent_and_leave_no_file(script, how):
    command = script("    parallel.map_tasks(act, 'ab', '', 2)")
    # A shell's background job ignores SIGINT, and would hand that down.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    parent = subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=listen
    )
    try:
        while len(list(Path().glob("out/.*"))) < 2:
            assert parent.poll() is None
            time.sleep(0.05)
        (os.killpg if how == signal.SIGINT else os.kill)(parent.pid, how)
        # The workers hold the pipe too, so it closes only once all have gone.
        assert parent.communicate(timeout=60)[1].count("Traceback") <= (how == signal.SIGINT)
    except BaseException:
        os.killpg(parent.pid, signal.SIGKILL)
        raise
    assert not list(Path("out").iterdir())


@pytest.mark.slow
def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    path = tmp_path / "script.py"
    path.write_text("from cobaya_flaglet.support.parallel import map_tasks\nmap_tasks(abs, [1, 2], '', 2)")
    done = subprocess.run([sys.executable, path], capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "MachineError: A worker process exited with status 1" in done.stderr


@pytest.mark.slow
def test_the_workers_of_one_mpi_rank_start_no_mpi(script):
    command = script("    print(parallel.map_tasks(outside_mpi, 'ab', '', 2))", ranks=1)
    assert printed(command) == ["[(1, '1', False), (1, '1', False)]"]


@pytest.mark.slow
@pytest.mark.parametrize("failure", ["raise MemoryError", "signal.raise_signal(signal.SIGTERM)"])
def test_a_command_ends_on_every_rank_when_one_fails_or_is_stopped(script, failure):
    body = f"""
    from cobaya_flaglet.cli.job import run_job

    def work():
        if parallel.rank() == 1:
            {failure}

    sys.exit(run_job("test", work))
    """
    done = subprocess.run(script(body, ranks=2), capture_output=True, text=True, timeout=120)
    assert done.returncode and "Traceback" not in done.stderr
    assert done.stderr.count("error: ") == 1 and ("Out of memory" in done.stderr or "SIGTERM" in done.stderr)


def test_any_error_on_one_rank_is_raised_on_all(script):
    body = """
    import numpy as np

    def fail(error):
        if error and parallel.rank() == 1:
            raise error

    def in_a_task(error):
        parallel.map_tasks(fail, [None, error], "")

    def before_a_sum(error):
        fail(error)
        parallel.sum_in_place(np.ones(3))

    def before_an_inner_block(error):
        fail(error)
        with parallel.together():
            parallel.gather(1)

    met = []
    for work in (fail, in_a_task, before_a_sum, before_an_inner_block):
        for error in (OSError(5, "Input/output error"), MemoryError(), InputError("Bad row.")):
            try:
                with parallel.together():
                    work(error)
            except Exception as error:
                met.append(f"{type(error).__name__} {error}")
    first, second = parallel.gather(met)
    if parallel.rank() == 0:
        print(*first, *second, sep="\\n")
    """
    lines = [line[:60].strip() for line in printed(script(body, ranks=2))]
    assert lines[:12] == 4 * [
        "MachineError MPI rank 1 failed. [Errno 5] Input/output error",
        "MachineError MPI rank 1 failed. Out of memory. Give the job",
        "InputError Bad row.",
    ]
    assert lines[12:] == 4 * ["OSError [Errno 5] Input/output error", "MemoryError", "InputError Bad row."]
