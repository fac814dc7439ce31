"""CosmoStat's lenspack catalogue (simulated, 1 square degree, no shape noise) from file to sigma8."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from getdist import loadMCSamples

from benchmarks.mock_study import DES_POLYGON, FIDUCIAL
from cobaya_flaglet import DataVector

COLUMNS = {"ra": "ra", "dec": "dec", "z": "z_cgal", "e1": "gamma1", "e2": "gamma2"}


def run(folder: Path, name: str, settings: dict, *command: str) -> None:
    (folder / name).write_text(json.dumps(settings))
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", *command], cwd=folder, check=True)
    print(f"{' '.join(command)}: {time.perf_counter() - start:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "catalogue", nargs="?", type=Path, default=DES_POLYGON.with_name("lenspack_gal_cat.fits")
    )
    catalogue = {"path": str(parser.parse_args().catalogue.resolve()), "columns": COLUMNS}
    survey = {
        "catalogue": catalogue,
        "flaglets": {"ell_min": 512, "ell_max": 4096, "P": 4, "lam": 2},
        "redshifts": {"photoz_sigma": 0.0},
        "fiducial": FIDUCIAL,
    }
    chain = {
        "likelihood": {"cobaya_flaglet.FlagletLikelihood": {"data_file": "data.h5"}},
        "theory": {"camb": None},
        "params": FIDUCIAL | {"sigma8": {"prior": {"min": 0.3, "max": 1.5}, "ref": 0.8, "proposal": 0.05}},
        "sampler": {"mcmc": {"Rminus1_stop": 0.05, "max_samples": 300, "seed": 1}},
        "output": "chain",
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(folder, "survey.yaml", survey, "cobaya_flaglet", "measure", "survey.yaml", "-o", "data.h5")
        run(folder, "run.yaml", chain, "cobaya", "run", "run.yaml")
        data = DataVector.load(folder / "data.h5")
        samples = loadMCSamples(str(folder / "chain"), settings={"ignore_rows": 0.1})
    print(f"sigma8 = {samples.mean('sigma8'):.3f} +- {samples.std('sigma8'):.3f}")
    # The combination of the features that comes closest to weighting all redshifts alike.
    model = data.model
    modes, root = (
        model.statistic.matrix @ model.statistic.basis(model.sources.z_obs),
        model.sources.weight[0] ** 0.5,
    )
    flat = np.linalg.lstsq((modes * root).T, root)[0]
    left, right = model.statistic.pairs()
    weights = flat[left] * flat[right] * (2 - (left == right))
    ee, bb = (data.measurements[mode].values[data.elements["i"] == 11] @ weights for mode in ("EE", "BB"))
    print(f"BB / EE at ell = 2048, all redshifts together: {bb / ee:.2f}")


if __name__ == "__main__":
    main()
