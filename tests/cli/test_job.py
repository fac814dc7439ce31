"""Commands on a machine that fails them. A limit on the size of files stands in for a full disk."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from samples import ROOT

from cobaya_flaglet.cli.job import run_job
from cobaya_flaglet.support import limits
from cobaya_flaglet.support.files import atomic_path

# Each command runs with room for half of its largest file, and for all but the last byte.
FULL_DISK = """
import contextlib, io, json, resource, shutil, sys
from pathlib import Path
import numpy as np
import cobaya_flaglet
from cobaya_flaglet.cli import main
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.writer import write_catalogue
from cobaya_flaglet.support import progress

progress.LOG_PATIENCE = 1e9
data, ones = cobaya_flaglet.DataVector.load(sys.argv[1]), np.ones(3000)
galaxies = Galaxies(ones, ones, ones, ones, {"shear": ones + 0j})
cobaya_flaglet.forecast = lambda _: data
cobaya_flaglet.simulate = lambda _, path, **options: write_catalogue(path, [galaxies], {})

def attempt(words, limit):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    with contextlib.redirect_stderr(io.StringIO()) as said, contextlib.redirect_stdout(io.StringIO()):
        status = main(words.format(sys.argv[1]).split())
    sizes = [path.stat().st_size for path in Path("out").rglob("*") if path.is_file()]
    shutil.rmtree("out")
    return status, said.getvalue(), sizes

for words in sys.argv[2:]:
    largest = max(attempt(words, resource.RLIM_INFINITY)[2])
    print(json.dumps([words, [attempt(words, limit) for limit in (largest // 2, largest - 1)]]))
assert "mpi4py.MPI" not in sys.modules
"""
WRITERS = (
    "example out",
    "forecast survey.yaml -o out/data.h5",
    "simulate survey.yaml -o out/cat.fits",
    "export {} -o out/data.csv",
    "fisher run.yaml -o out/toy",
)


@pytest.mark.slow
def test_a_full_disk_gives_one_line_and_leaves_no_file(tmp_path):
    run = {"likelihood": {"toy": "lambda a: -a * a"}, "params": {"a": {"prior": [-5, 5], "ref": 0}}}
    (tmp_path / "run.yaml").write_text(json.dumps(run))
    command = [sys.executable, "-B", "-c", FULL_DISK, ROOT / "tests" / "files" / "bins-v1.h5", *WRITERS]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr) == (0, "")
    outcomes = dict(map(json.loads, done.stdout.splitlines()))
    assert tuple(outcomes) == WRITERS
    for words, attempts in outcomes.items():
        for status, said, files in attempts:
            assert (status, files) == (1, []), words
            assert said.startswith("error: Cannot write out/") and said.count("\n") == 1, said


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_result_that_cannot_be_printed(tmp_path):
    command = [sys.executable, "-m", "cobaya_flaglet", "example", tmp_path]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and done.stderr.startswith("error: Cannot print")
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("error", "line"),
    [
        (MemoryError(), "Out of memory. Give the job more"),
        (MemoryError("std::bad_alloc"), "Out of memory (std::bad_alloc). Give"),
        (ImportError("a.so: failed to map segment from shared object"), "Out of memory (a.so"),
        (RuntimeError("can't start new thread"), "Cannot start a thread"),
        (OSError(errno.EDQUOT, "Disk quota exceeded"), "Out of disk space"),
        (TimeoutError(), "TimeoutError"),
    ],
)
def test_what_has_run_out_is_named(error, line, capsys):
    def work():
        raise error

    assert run_job("test", work) == 1
    said = capsys.readouterr().err
    assert said.startswith(f"error: {line}") and said.count("\n") == 1


def test_a_bug_keeps_its_traceback(capsys):
    assert run_job("test", lambda: 1 / 0) == 1
    assert "Traceback" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGXCPU, signal.SIGKILL])
def test_a_command_killed_while_writing_leaves_no_output(how, tmp_path):
    program = (
        "import os, sys, cobaya_flaglet.cli as cli\n"
        f"os.fsync = lambda _: os.kill(os.getpid(), {int(how)})\n"
        "sys.exit(cli.main(['example', 'out']))"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    left = [path.name for path in tmp_path.rglob("*") if path.is_file()]
    if how == signal.SIGKILL:
        assert done.returncode == -how and [name[:8] for name in left] == [".partial"]
    else:
        assert done.returncode == 128 + how and not left
        assert done.stderr.startswith(f"error: Stopped by {how.name}") and done.stderr.count("\n") == 1


def test_a_hangup_that_nohup_ignores_stops_nothing(tmp_path):
    def work():
        with atomic_path(tmp_path / "a.txt") as partial:
            signal.raise_signal(signal.SIGHUP)
            partial.write_text("whole")

    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        assert run_job("test", work) == 0 and (tmp_path / "a.txt").read_text() == "whole"
    finally:
        signal.signal(signal.SIGHUP, before)


def test_libraries_are_told_the_job_s_share_of_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(limits, "cgroup_cores", lambda: 1.0)
    seen = []
    assert run_job("test", lambda: seen.append(os.environ["OMP_NUM_THREADS"])) == 0
    assert seen == ["1"] and "OMP_NUM_THREADS" not in os.environ
