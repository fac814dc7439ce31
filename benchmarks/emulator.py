"""A whole posterior through the emulator: its time, training included, and its error against CAMB.

    python -m benchmarks.emulator [--run yaml_examples/mcmc.yaml] [--folder DIR] [--ranks 2]

Run it where the run file's paths hold. With more than one rank the chain runs under mpiexec.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import numpy as np

from cobaya_flaglet.inference.run_file import load_run, quiet_model
from cobaya_flaglet.plots.contours import constraint_lines, load_chain
from cobaya_flaglet.support import parallel

SCRIPTS = Path(sys.executable).parent


def timed(label, *command):
    """Run one of this environment's commands; its wall and CPU seconds."""

    def clocks():
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])

    before = clocks()
    subprocess.run([SCRIPTS / command[0], *map(str, command[1:])], check=True, stdout=sys.stderr)
    taken = clocks() - before
    print(f"{label}: {taken[0]:.0f} s, {taken[1]:.0f} s of CPU", flush=True)
    return taken


def train_and_sample(run, folder, ranks):
    """The chain's samples, and the wall and CPU seconds that they took."""
    taken = timed(
        "training", "cobaya-flaglet", "emulate", run, "-o", folder / "emulated", "-f", "--workers", 2
    )
    launcher = ["mpiexec", "-n", ranks, SCRIPTS / "cobaya-run"] if ranks > 1 else ["cobaya-run"]
    taken += timed("chain", *launcher, folder / "emulated.yaml", "-o", folder / "chain", "-f")
    return load_chain(folder / "chain"), taken


@cache
def real_model(run):
    return quiet_model(load_run(run))


def real_chi2(run, point):
    """And the CPU seconds that it took."""
    model, start = real_model(run), time.process_time()
    return -2 * model.loglike(point)[0], time.process_time() - start


def peak_memory():
    return f"peak memory of a process {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", default="yaml_examples/mcmc.yaml")
    parser.add_argument("--folder", type=Path, help="keep the emulator and the chain here")
    parser.add_argument("--ranks", type=int, default=2 if (SCRIPTS / "mpiexec").exists() else 1)
    parser.add_argument("--points", type=int, default=100)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        samples, taken = train_and_sample(arguments.run, folder, arguments.ranks)
        emulated = quiet_model(load_run(folder / "emulated.yaml"))
    print(f"in all: {taken[0] / 60:.1f} minutes, {taken[1] / 60:.1f} of CPU")
    print("\n".join(constraint_lines(samples, {})), flush=True)

    rows = np.random.default_rng(1).choice(
        samples.numrows, arguments.points, p=samples.weights / samples.norm
    )
    points = np.array([samples[name][rows] for name in emulated.parameterization.sampled_params()]).T
    real, cost = np.array(parallel.map_tasks(partial(real_chi2, arguments.run), points, "CAMB", 2)).T
    errors = samples["chi2"][rows] - real
    print(
        f"emulated less real chi-squared at {len(points)} points of the chain: mean {errors.mean():.3f}, "
        f"scatter {errors.std():.3f}, largest {np.abs(errors).max():.3f}"
    )
    steps = []
    for point in points:
        start = time.process_time()
        emulated.loglike(point)
        steps.append(time.process_time() - start)
    step, camb = np.median(steps), np.median(cost)
    print(f"a step: {1e3 * step:.1f} ms emulated, {camb:.2f} s with CAMB; ratio {camb / step:.0f}")
    print(peak_memory())


if __name__ == "__main__":
    main()
