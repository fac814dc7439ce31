"""Runs a command as a user would, and times it."""

import subprocess
import sys
import time
from pathlib import Path

_PROGRAMS = ("mpiexec", "cobaya-flaglet")


def timed(folder, command):
    """Prints the command with its time, and its output; of a chain, the end alone."""
    words = [Path(sys.executable).with_name(word) if word in _PROGRAMS else word for word in command.split()]
    start = time.perf_counter()
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    print(f"$ {command}    # {time.perf_counter() - start:.0f} s")
    lines = (done.stdout + done.stderr).splitlines()[-3:] if "sample" in words else done.stdout.splitlines()
    print("\n".join(lines), flush=True)
    if done.returncode:
        raise SystemExit(done.stderr)
