"""The likelihood's share of a step beside CAMB's, for Stage IV data (P = 12, ell up to 2000, exact).

Give it the data file of `benchmarks.measure --ell-max 2000` to time a catalogue, with its masks by redshift.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from cobaya.model import get_model
from threadpoolctl import threadpool_limits

from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet import forecast

NAME = "cobaya_flaglet.FlagletLikelihood"
SURVEY = {
    "preset": "lsst_y10",
    "flaglets": {"ell_min": 20, "ell_max": 2000, "P": 12},
    "redshifts": {"slices": [0, 0.5, 0.75, 1.0, 1.5, 5]},
    "fiducial": FIDUCIAL,
}
SLICES = [f"{name}_{number}" for name in ("m", "dz") for number in range(1, 6)]
START = {"omch2": 0.12, "A_IA": 0.5, "eta_IA": 0.1, "photoz_scale": 1.01} | dict.fromkeys(SLICES, 0.002)
STEPS = {
    "cosmology": ["omch2"],
    "all nuisance parameters": list(START)[1:],
    "alignments alone": ["A_IA", "eta_IA"],
}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if not (path := next(iter(sys.argv[1:]), None)):
            forecast(SURVEY).save(path := Path(folder) / "data.h5")
        info = {
            "likelihood": {NAME: {"data_file": str(path)}},
            "theory": {"camb": None},
            "params": FIDUCIAL | {name: {"prior": {"min": -2, "max": 2}} for name in START},
            "timing": True,
        }
        start = time.perf_counter()
        model = get_model(info)
        print(f"start-up: {time.perf_counter() - start:.2f} s")
    point, rng = dict(START), np.random.default_rng(0)
    model.loglike(point)
    timer = model.likelihood[NAME].timer
    with threadpool_limits(1):
        for label, names in STEPS.items():
            ours, whole = [], []
            for _ in range(8 if label == "cosmology" else 300):
                point |= {name: START[name] + 1e-3 * rng.random() for name in names}
                before, start = timer.time_sum, time.perf_counter()
                model.loglike(point, return_derived=False)
                whole.append(time.perf_counter() - start)
                ours.append(timer.time_sum - before)
            ours, whole = 1e3 * np.median(ours), 1e3 * np.median(whole)
            share = f", {ours / (whole - ours):.2%} of CAMB's time" if label == "cosmology" else ""
            print(f"{label}: ours {ours:.2f} ms of a step of {whole:.2f} ms{share}")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    main()
