"""`cobaya-flaglet measure` on survey-size catalogues of LSST Y10, at P = 12: time, memory and accuracy."""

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

from benchmarks.ducc_route import ducc_values
from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet import measure, simulate
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.writer import write_catalogue
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue, mean_edges
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.parallel import cores
from cobaya_flaglet.survey.survey_file import Survey, overlay

SURVEY = {
    "preset": "lsst_y10",
    "flaglets": {"ell_min": 20, "ell_max": 1024, "P": 12},
    "redshifts": {"slices": [0.0, 0.45, 0.72, 1.05, 1.55, 20]},
    "fiducial": FIDUCIAL,
}
CHUNK, FILE = 2_000_000, 10_000_000
WHOLE_SURVEY = 1.5e9


def noise_catalogue(rows: int, seed: int) -> Iterator[Galaxies]:
    """Shape noise alone, which takes as long to measure as anything else. The rows are in no order."""
    plan, rng = Survey(SURVEY), np.random.default_rng(seed)
    for _ in range(rows // CHUNK):
        shear = rng.normal(0, 0.26, 2 * CHUNK).view(complex)
        z, weight = plan.population.draw(rng, CHUNK), rng.uniform(0.5, 1.5, CHUNK)
        yield Galaxies(*plan.footprint.sample(rng, CHUNK), z, weight, {"shear": shear})


def timed(folder: Path, files: int, ell_max: int, threads: int) -> tuple[float, float]:
    """The wall and CPU time of the command, on this many files."""
    paths = [folder / f"catalogue{number}.fits" for number in range(files)]
    for seed, path in enumerate(paths):
        if not path.exists():
            write_catalogue(path, noise_catalogue(FILE, seed), {})
    survey = overlay(
        SURVEY, {"flaglets": {"ell_max": ell_max}, "catalogue": {"path": [path.name for path in paths]}}
    )
    (folder / "survey.yaml").write_text(json.dumps(survey))
    command = [sys.executable, "-m", "cobaya_flaglet", "measure", "survey.yaml", "-o", "data.h5", "--force"]
    environment, start = os.environ | {"OMP_NUM_THREADS": str(threads)}, time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, env=environment).pid, 0)
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    if status:
        raise SystemExit("measure failed")
    print(
        f"== {files * FILE:.0e} galaxies, ell <= {ell_max}, {threads} threads: {wall:.1f} s ({cpu:.0f} s of "
        f"CPU), peak {usage.ru_maxrss / 1e6:.2f} GB",
        flush=True,
    )
    return wall, cpu


def ducc_time() -> tuple[float, float]:
    """The CPU time of twelve calls of ducc0 on one thread, for each galaxy and for each further one."""
    galaxies, seconds = next(noise_catalogue(CHUNK, 0)), []
    where, values = np.column_stack([galaxies.theta, galaxies.phi]), np.ones((2, CHUNK))
    for rows in (1000, CHUNK) * 3:
        start = time.process_time()
        ducc0.sht.adjoint_synthesis_general(
            map=values[:, :rows], spin=2, lmax=1024, loc=where[:rows], epsilon=1e-7
        )
        seconds.append(12 * (time.process_time() - start) / CHUNK)
    return min(seconds[1::2]), min(seconds[1::2]) - min(seconds[::2])


def accuracy(folder: Path) -> None:
    """On a thin simulated catalogue, whose quiet shapes give it the noise of the whole survey."""
    changes = {"galaxies": {"number": CHUNK, "sigma_e": 0.01}, "simulation": {"shells": 5, "ell_max": 1024}}
    survey = overlay(SURVEY, changes | {"covariance_terms": ["gaussian"]})
    simulate(survey, folder / "thin.fits", overwrite=True)
    survey["catalogue"] = {"path": str(folder / "thin.fits")}
    data, catalogue = measure(survey), CheckedCatalogue(Survey(survey), mean_edges(Survey(survey)))
    for mode, values in ducc_values(data.model.statistic, catalogue.summary, catalogue.chunks()).items():
        part = data.measurements[mode]
        chi2 = np.sum((whitener(part.covariance) @ (part.values - values)) ** 2)
        print(f"== {mode}, {values.size} elements: chi2 = {chi2:.1e} from ducc0's")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=3e7, help="a multiple of 1e7; 48 bytes of disk each")
    parser.add_argument("--ell-max", type=int, default=1024)
    parser.add_argument("--threads", type=int, default=cores())
    parser.add_argument("--folder", type=Path, help="where to keep the catalogues for another run")
    parser.add_argument("--accuracy", action="store_true", help="compare the values with ducc0's instead")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, files = arguments.folder or Path(scratch), max(round(arguments.rows / FILE), 2)
        if arguments.accuracy:
            accuracy(folder)
            return
        few, many = np.array([timed(folder, n, arguments.ell_max, arguments.threads) for n in (1, files)])
    (wall, cpu), (whole, further) = (many - few) / ((files - 1) * FILE), ducc_time()
    print(
        f"== Each further galaxy: {1e6 * wall:.2f} us ({1e6 * cpu:.2f} of CPU). That is {cpu / whole:.2f} of "
        f"twelve calls of ducc0 ({1e6 * whole:.2f} us), or {cpu / further:.2f} without their Legendre "
        f"transforms.\n== {WHOLE_SURVEY:.1e} galaxies would take "
        f"{(few[0] + wall * (WHOLE_SURVEY - FILE)) / 60:.1f} minutes."
    )


if __name__ == "__main__":
    main()
