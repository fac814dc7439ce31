"""A chain's step with TATT alignments and the emulator, for the Stage IV data of `benchmarks.likelihood`."""

import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.likelihood import NAME, SLICES, SURVEY
from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet import emulate, forecast
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.inference.run_file import quiet_model

TATT = {"A_IA": 0.7, "eta_IA": -1.7, "A2_IA": -1.36, "eta2_IA": -2.5, "b_TA": 1.0}
COSMOLOGY = {"omch2": (0.08, 0.2), "sigma8": (0.6, 1.0)}
CALIBRATION = dict.fromkeys(SLICES, 0.0) | {"photoz_scale": 1.0}


def step(run, names, centre):
    """The median CPU milliseconds of the whole posterior when these parameters change."""
    model, rng, taken = quiet_model(run), np.random.default_rng(0), []
    sampled = {name: centre[name] for name in model.parameterization.sampled_params()}
    for _ in range(200):
        point = sampled | {name: centre[name] + 1e-4 * rng.random() for name in names}
        start = time.process_time()
        assert np.isfinite(model.logpost(point))
        taken.append(time.process_time() - start)
    return 1e3 * np.median(taken)


def main():
    centre = FIDUCIAL | TATT | CALIBRATION
    ranges = COSMOLOGY | dict.fromkeys(TATT, (-5, 5))
    free = {name: {"prior": {"min": a, "max": b}, "ref": centre[name]} for name, (a, b) in ranges.items()}
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        forecast(SURVEY | {"fiducial": FIDUCIAL | TATT}).save(path := Path(folder) / "data.h5")
        options = {"data_file": str(path), "b_modes": True}
        run = {"likelihood": {NAME: options}, "theory": {"camb": None}, "params": FIDUCIAL | free}
        start = time.process_time()
        ready = emulate(run, Path(folder) / "run", workers=1)
        taken, record = time.process_time() - start, TrainedEmulator.load(Path(folder) / "run.h5").record
        print(f"training: {taken:.0f} s of CPU; chi-squared is off by {record['rms']:.2g} r.m.s.")
        for name, value in CALIBRATION.items():
            ready["params"][name] = {"prior": {"dist": "norm", "loc": value, "scale": 0.003}}
        for b_modes in (False, True):
            ready["likelihood"][NAME] = options | {"b_modes": b_modes}
            nuisance = [*TATT, *CALIBRATION]
            every, fast = (step(ready, names, centre) for names in ([*COSMOLOGY, *nuisance], nuisance))
            print(f"b_modes: {b_modes}. A step: {every:.1f} ms; of nuisance parameters alone, {fast:.1f} ms")


if __name__ == "__main__":
    main()
