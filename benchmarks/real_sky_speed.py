"""A chain's step with the emulator: with TATT alone, and with every effect of the real sky.

    python -m benchmarks.real_sky_speed [FOLDER]

The data and parameters are those of `benchmarks.tatt`. The models take turns, so that they see the same load
on the machine. A FOLDER keeps the data file and the emulator for the next time.
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.likelihood import NAME, SURVEY
from benchmarks.mock_study import FIDUCIAL
from benchmarks.tatt import CALIBRATION, COSMOLOGY, TATT
from cobaya_flaglet import emulate, forecast
from cobaya_flaglet.inference.run_file import load_run, quiet_model

REAL_SKY = {f"{kind}_{n}": 0.1 * n for kind in ("A_IA", "mag") for n in range(1, 6)} | {"reduced_shear": 1.0}
CENTRE = FIDUCIAL | TATT | CALIBRATION | REAL_SKY


def free(names):
    return {name: {"prior": {"min": -5, "max": 5}, "ref": CENTRE[name]} for name in names}


def emulated_run(folder):
    if not (folder / "run.yaml").exists():
        forecast(SURVEY | {"fiducial": FIDUCIAL | TATT}).save(folder / "data.h5", overwrite=True)
        ranges = {
            name: {"prior": {"min": a, "max": b}, "ref": CENTRE[name]} for name, (a, b) in COSMOLOGY.items()
        }
        likelihood = {NAME: {"data_file": str(folder / "data.h5")}}
        run = {"likelihood": likelihood, "theory": {"camb": None}, "params": FIDUCIAL | ranges}
        emulate(run, folder / "run", workers=1)
    return load_run(folder / "run.yaml")


def model_with(run, names, **options):
    likelihood = {NAME: run["likelihood"][NAME] | options}
    return quiet_model(run | {"likelihood": likelihood, "params": run["params"] | free(names)})


def steps(models, count=300):
    """The median CPU milliseconds of each model's whole posterior, when every parameter changes."""
    rng, taken = np.random.default_rng(0), []
    for _ in range(count // 10):
        for model in models:
            for _ in range(10):
                point = {
                    name: CENTRE[name] + 1e-4 * rng.random()
                    for name in model.parameterization.sampled_params()
                }
                start = time.process_time()
                assert np.isfinite(model.logpost(point))
                taken.append(time.process_time() - start)
    return 1e3 * np.median(np.reshape(taken, (-1, len(models), 10)), axis=(0, 2))


def main():
    with TemporaryDirectory() as folder, threadpool_limits(1):
        run = emulated_run(Path(sys.argv[1] if sys.argv[1:] else folder).resolve())
        for label, names in {"sampled": [*TATT, *CALIBRATION], "fixed": [*TATT]}.items():
            tatt, everything = steps(
                [
                    model_with(run, names),
                    model_with(run, [*names, *REAL_SKY], marginalise={"power": {"sigma": 0.025}}),
                ]
            )
            print(
                f"Calibration {label}: {tatt:.1f} ms with TATT, and {everything:.1f} ms with everything, "
                f"{everything / tatt:.2f} times as long"
            )


if __name__ == "__main__":
    main()
