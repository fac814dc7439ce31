"""A mock on the DES footprint, made away from the fiducial cosmology, through `measure` and an MCMC.

    python -m benchmarks.recovery POLYGON [--folder DIR] [--seed 1]

POLYGON is the footprint's outline, such as des-round19-poly.txt of LSSTDESC/skyproj. The fit starts from the
fiducial cosmology, so the emulator's training has to find the posterior for itself.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import yaml

from benchmarks.emulator import peak_memory, timed, train_and_sample
from cobaya_flaglet.plots.contours import constraint_lines, draw_contours, true_values

FIXED = {"H0": 67.5, "ombh2": 0.0224, "ns": 0.965}
FIDUCIAL = {"omch2": 0.12, "sigma8": 0.81, "A_IA": 0.0}
TRUTH = {"omch2": 0.095, "sigma8": 0.80, "A_IA": 1.0}
PRIORS = {"omch2": (0.03, 0.3), "sigma8": (0.4, 1.3), "A_IA": (-3, 3)}


def survey(polygon, seed):
    """A million galaxies with quiet shapes: the noise of 6 per square arcminute with sigma_e = 0.26."""
    return {
        "catalogue": {
            "path": "mock.fits",
            "columns": {"ra": "RA", "dec": "DEC", "z": "Z", "e1": "E1", "e2": "E2", "weight": "W"},
        },
        "flaglets": {"ell_min": 20, "ell_max": 300, "P": 6},
        "redshifts": {"photoz_sigma": 0.05, "scatter": "about_observed"},
        "fiducial": FIXED | FIDUCIAL,
        "truth": TRUTH,
        "covariance_terms": ["gaussian"],  # as the mock's field is
        "footprint": {"polygon": str(polygon.resolve())},
        "galaxies": {
            "number": 1_000_000,
            "sigma_e": 0.025,
            "nz": {"z0": 0.5, "alpha": 1.5, "beta": 2, "z_max": 2.5},
        },
        "simulation": {"seed": seed},
    }


def run(data_file):
    sampled = {
        name: {"prior": {"min": low, "max": high}, "ref": FIDUCIAL[name]}
        for name, (low, high) in PRIORS.items()
    }
    return {
        "likelihood": {"cobaya_flaglet.FlagletLikelihood": {"data_file": str(data_file)}},
        "theory": {"camb": None},
        "params": sampled | FIXED,
        "sampler": {"mcmc": {"Rminus1_stop": 0.02, "seed": 1}},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("polygon", type=Path)
    parser.add_argument("--folder", type=Path, help="keep the files, and a plot, here")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        description, data = folder / "survey.yaml", folder / "data.h5"
        description.write_text(yaml.safe_dump(survey(arguments.polygon, arguments.seed)))
        (folder / "run.yaml").write_text(yaml.safe_dump(run(data)))
        timed("simulate", "cobaya-flaglet", "simulate", description, "-o", folder / "mock.fits", "-f")
        timed("measure", "cobaya-flaglet", "measure", description, "-o", data, "-f")
        samples, _ = train_and_sample(folder / "run.yaml", folder, ranks=1)
        truth = true_values(data)
        draw_contours(samples, folder / "recovery.png", ["omegam", "sigma8", "S8", "A_IA"], truth, True)
    print("\n".join(constraint_lines(samples, truth)))
    names = list(PRIORS)
    for label, values in (("truth", TRUTH), ("fiducial model", FIDUCIAL)):
        offset = np.array([samples.mean(name) - values[name] for name in names])
        distance = offset @ np.linalg.solve(samples.cov(names), offset)
        print(f"the {label} lies at chi-squared {distance:.1f} from the mean, in {len(names)} parameters")
    print(peak_memory())


if __name__ == "__main__":
    main()
