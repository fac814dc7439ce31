"""Mocks whose galaxies cluster, or whose depth varies, against the prediction and against one common mask."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.mock_study import FIDUCIAL, MockStudy
from cobaya_flaglet.survey.survey_file import overlay

SURVEY = {
    "flaglets": {"ell_min": 20, "ell_max": 128, "P": 6, "mask_ell_max": 288},
    "redshifts": {"photoz_sigma": 0.05, "scatter": "about_observed"},
    "fiducial": FIDUCIAL | {"A_IA": 0.5},
    "footprint": {
        "cap": {"ra": 30, "dec": -40, "radius": 40},
        "holes": {"number": 30, "radius": 2, "seed": 1},
    },
    "galaxies": {
        "number": 80_000,
        "sigma_e": 0.007,
        "nz": {"z0": 0.5, "alpha": 1.5, "z_min": 0.1, "z_max": 2.0},
    },
    "simulation": {"shells": 14, "ell_max": 160},
}
CLUSTERED = {"simulation": {"clustering": {"bias": 15, "follows_matter": False}}}
CASES = {
    "clustered": CLUSTERED,
    "clustered-exact": CLUSTERED | {"redshifts": {"photoz_sigma": 0}, "fiducial": {"A_IA": 0}},
    "tiles": {"simulation": {"depth": {"tile": 3, "z_scatter": 0.12, "density_scatter": 0.15}}},
}


def with_one_mask(study: MockStudy) -> MockStudy:
    """The same mocks, judged by the prediction of one mask for all redshifts."""
    data = study.data
    common = replace(data.model, mask_terms=None).theory_vector()
    parts = {
        mode: replace(part, expected=common(data.model.cosmology, data.record["fiducial"], mode))
        for mode, part in data.measurements.items()
    }
    return replace(study, data=replace(data, measurements=parts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"of {', '.join(CASES)}")
    parser.add_argument("-n", "--number", type=int, default=200)
    parser.add_argument("--folder", type=Path, help="where to keep the mocks, so that a run resumes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.cases:
            folder = (arguments.folder or Path(scratch)) / name
            study = MockStudy.run(overlay(SURVEY, CASES[name]), arguments.number, folder)
            print(f"{name}, {study.data.values.size} EE elements:\n{study.report()}")
            print(f"{name}, with one mask:\n{with_one_mask(study).report()}", flush=True)


if __name__ == "__main__":
    main()
