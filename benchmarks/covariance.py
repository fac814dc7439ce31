"""Prediction, covariance, null tests and coverage against masked mocks. An hour of CPU time for all cases."""

import argparse
import tempfile
from functools import reduce
from pathlib import Path

from benchmarks.mock_study import DES_POLYGON, FIDUCIAL, MockStudy
from cobaya_flaglet.conventions.covariance_names import GAUSSIAN, TERMS
from cobaya_flaglet.survey.survey_file import overlay

BASE = {
    "flaglets": {"ell_min": 20, "ell_max": 160, "P": 6},
    "redshifts": {"photoz_sigma": 0.05, "scatter": "about_observed"},
    "fiducial": {**FIDUCIAL, "A_IA": 0.5},
    "galaxies": {"number": 200_000, "nz": {"z0": 0.5, "alpha": 1.5, "z_max": 2.0}},
    "simulation": {"shells": 16, "ell_max": 360},
}
PATCH = {"footprint": {"area": 0.05 * 41253}}
# Thin samples with quiet shapes: these have the noise of about 15 and of 0.3 galaxies per square arcminute.
SIGNAL, NOISE = {"galaxies": {"number": 600_000, "sigma_e": 0.013}}, {"galaxies": {"sigma_e": 0.06}}
LOGNORMAL = {"simulation": {"field": "lognormal"}, "covariance_terms": list(TERMS)}
FINE = {"flaglets": {"ell_min": 60, "ell_max": 1000, "P": 3, "lam": 2}}
SPINS = {
    "observables": ["shear", "convergence", "flexion_f", "flexion_g"],
    "flaglets": {"P": 2, "lam": 2},
    "galaxies": {"number": 50_000, "sigma_e": 0.01, "sigma_kappa": 0.01, "sigma_f": 1.0, "sigma_g": 1.0},
    "simulation": {"shells": 8},
}
DIRECTIONAL = {
    "flaglets": {"P": 3, "lam": 2, "N": 3, "dtheta": [0, 3], "orientations": [0, 90], "cross_scales": True},
    "galaxies": {"sigma_e": 0.015},
}
CUT = {
    "flaglets": {"P": 3, "lam": 2, "ell_min": 16, "ell_max": 128, "dtheta": [0, 2]},
    "galaxies": {"sigma_e": 0.015},
    "position_cut": {"exclude": {"cap": {"ra": 30, "dec": -45, "radius": 5}}},
}


def cases(polygon: Path) -> dict[str, list[dict]]:
    plain = {"footprint": {"polygon": str(polygon)}}
    des = overlay(plain, {"footprint": {"holes": {"number": 400, "radius": 0.6, "seed": 1}}})
    return {
        "des-signal": [des, SIGNAL],
        "des-noise": [des, NOISE],
        "patch-signal": [PATCH, SIGNAL],
        "patch-noise": [PATCH, NOISE],
        "des-lognormal": [des, SIGNAL, LOGNORMAL],
        "patch-lognormal-fine": [
            PATCH,
            SIGNAL,
            LOGNORMAL,
            FINE,
            {"simulation": {"shells": 12, "ell_max": 1024}, "galaxies": {"sigma_e": 0.02}},
        ],
        "spins": [des, SPINS],
        "directional": [des, DIRECTIONAL],
        "position-cut": [plain, CUT],
    }


def surveys(polygon: Path) -> dict[str, dict]:
    return {
        name: reduce(overlay, layers, overlay(BASE, {"simulation": {"seed": seed}}))
        for seed, (name, layers) in enumerate(cases(polygon).items())
    }


def report(study: MockStudy) -> str:
    """With the file's covariance and then, if that has more terms, with the Gaussian one alone."""
    data = study.data
    if len(data.covariance_terms) == 1:
        return study.report()
    alone = MockStudy(data.with_values(data.values, data.covariance_of(GAUSSIAN)), {"EE": study.values["EE"]})
    return f"{study.report()}\n with the Gaussian term alone:\n{alone.report()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(cases(Path()))}; by default all")
    parser.add_argument("-n", "--number", type=int, default=300)
    parser.add_argument("--polygon", type=Path, default=DES_POLYGON, help="the DES footprint's vertices")
    parser.add_argument("--folder", type=Path, help="keep the mocks here, and resume")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name, survey in surveys(arguments.polygon).items():
            if name in (arguments.cases or [name]):
                study = MockStudy.run(survey, arguments.number, (arguments.folder or Path(scratch)) / name)
                print(f"{name}: {arguments.number} mocks\n{report(study)}", flush=True)


if __name__ == "__main__":
    main()
