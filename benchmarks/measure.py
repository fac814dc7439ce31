"""`cobaya-flaglet measure` on a survey-size catalogue, at P = 12 and ell up to 1024: time and peak memory."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import ducc0
import numpy as np

from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet.inputs.galaxies import Galaxies
from cobaya_flaglet.inputs.writer import write_catalogue
from cobaya_flaglet.support.parallel import cores
from cobaya_flaglet.survey.survey_file import Survey

SURVEY = {
    "preset": "lsst_y10",
    "catalogue": {"path": "catalogue.fits"},
    "flaglets": {"ell_min": 20, "ell_max": 1024, "P": 12},
    "fiducial": FIDUCIAL,
}
CHUNK = 2_000_000


def noise_catalogue(rows: int) -> Iterator[Galaxies]:
    """Shape noise alone, which takes as long to measure as anything else."""
    plan, rng = Survey(SURVEY), np.random.default_rng(0)
    for start in range(0, rows, CHUNK):
        size = min(CHUNK, rows - start)
        shear = rng.normal(0, 0.26, 2 * size).view(complex)
        z = plan.population.draw(rng, size)
        yield Galaxies(*plan.footprint.sample(rng, size), z, np.ones(size), {"shear": shear})


def bare_transforms(rows: int) -> float:
    """The time that ducc0 alone would take for the 12 modes, from one of them on one chunk."""
    galaxies = next(noise_catalogue(min(rows, CHUNK)))
    where, values = np.column_stack([galaxies.theta, galaxies.phi]), np.ones((2, len(galaxies)))
    start = time.perf_counter()
    ducc0.sht.adjoint_synthesis_general(
        map=values, spin=2, lmax=1024, loc=where, epsilon=1e-7, nthreads=cores()
    )
    return 12 * (time.perf_counter() - start) * rows / len(galaxies)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=1e7, help="48 bytes of disk each")
    parser.add_argument("--ell-max", type=int, default=1024)
    arguments = parser.parse_args()
    rows = int(arguments.rows)
    survey = SURVEY | {"flaglets": SURVEY["flaglets"] | {"ell_max": arguments.ell_max}}
    with tempfile.TemporaryDirectory() as folder:
        write_catalogue(Path(folder) / "catalogue.fits", noise_catalogue(rows), {})
        (Path(folder) / "survey.yaml").write_text(json.dumps(survey))
        start = time.perf_counter()
        command = [sys.executable, "-m", "cobaya_flaglet", "measure", "survey.yaml", "-o", "data.h5"]
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
        seconds = time.perf_counter() - start
    if status:
        raise SystemExit("measure failed")
    print(
        f"measure, {rows:.0e} galaxies, {cores()} cores: {seconds:.1f} s "
        f"({usage.ru_utime + usage.ru_stime:.0f} s of CPU), peak {usage.ru_maxrss / 1e6:.2f} GB; "
        f"{seconds / bare_transforms(rows):.1f} times the bare transforms at ell = 1024"
    )


if __name__ == "__main__":
    main()
