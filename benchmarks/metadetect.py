"""How well the response from sheared copies calibrates a simulated catalogue that is cut on signal-to-noise.

The galaxies are no images. Each has an intrinsic ellipticity that is sheared exactly, by the true shear and
then by the artificial one. Its measured shape is diluted, the more so at high redshift. Its signal-to-noise,
weight and photometric redshift all depend on its sheared shape, so every selection responds to shear.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
from astropy.table import Table
from scipy.stats import norm, qmc

from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue
from cobaya_flaglet.survey.survey_file import Survey

STEPS = {"noshear": 0, "1p": 0.01, "1m": -0.01, "2p": 0.01j, "2m": -0.01j}
SHEAR = 0.02 - 0.015j
LAYOUTS = ("rows", "groups", "columns")


def sheared(e, g):
    return (e + g) / (1 + np.conj(g) * e)


def simulate_copies(log2_pairs, seed=0, quiet=True):
    """The columns of each step. `quiet` galaxies are quasi-random, in pairs of opposite ellipticity."""
    rng = np.random.default_rng(seed)
    if quiet:
        u = np.tile(qmc.Sobol(4, seed=seed).random_base2(log2_pairs), (2, 1)).T
        u[1, u.shape[1] // 2 :] += 0.5
    else:
        u = rng.random((4, 2 ** (log2_pairs + 1)))
    intrinsic = np.tanh(0.27 * np.sqrt(-2 * np.log1p(-u[0]))) * np.exp(2j * np.pi * u[1])
    brightness, z = 11 * np.exp(0.5 * norm.ppf(u[2].clip(1e-9, 1 - 1e-9))), 0.2 + 1.6 * u[3] ** 1.5
    ra, dec = rng.uniform(20, 60, z.size), rng.uniform(-50, -10, z.size)
    copies = {}
    for step, applied in STEPS.items():
        e = sheared(sheared(intrinsic, SHEAR), applied)
        snr, measured = brightness * (1 - 0.3 * np.abs(e) ** 2), (0.9 - 0.15 * z) * e
        copies[step] = {
            "ra": ra + 3e-6 * rng.normal(size=z.size),
            "dec": dec,
            "z": z * (1 + 0.05 * np.abs(e) ** 2),
            "e1": measured.real,
            "e2": measured.imag,
            "weight": 1 / (1 + (5 / snr) ** 2),
            "snr": snr,
        }
    return copies


def write_copies(copies, layout, folder):
    """Write one layout, and return the keys of `catalogue` for it. Only `columns` keeps faint galaxies."""
    path = Path(folder) / f"{layout}.{'h5' if layout == 'groups' else 'fits'}"
    found = {step: {k: v[own["snr"] > 7] for k, v in own.items()} for step, own in copies.items()}
    if layout == "groups":
        with h5py.File(path, "w") as file:
            file.update({f"mdet/{step}/{k}": v for step, own in found.items() for k, v in own.items()})
        return {"path": str(path), "group": "mdet/noshear"}
    if layout == "rows":
        columns = {name: np.concatenate([own[name] for own in found.values()]) for name in found["noshear"]}
        columns["mdet_step"] = np.repeat(
            np.array(list(found), "S"), [len(own["z"]) for own in found.values()]
        )
    else:
        columns = {
            f"{k}_{step}".removesuffix("_noshear"): v for step in copies for k, v in copies[step].items()
        }
    Table(columns, copy=False).write(path, overwrite=True)
    return {"path": str(path)}


def checked(catalogue, **survey):
    """The catalogue after its first pass, with a cut on signal-to-noise and the copies' response."""
    usual = {
        "columns": {"weight": "weight"},
        "select": {"snr": {"min": 10}},
        "calibration": {"sheared_copies": True},
    }
    base = {"flaglets": {"ell_max": 64}, "redshifts": {"photoz_sigma": 0}, "fiducial": FIDUCIAL}
    return CheckedCatalogue(Survey(base | survey | {"catalogue": usual | catalogue}), None)


def shear_bias(catalogue, z_min=0.0, z_max=np.inf):
    """The calibrated mean shape over the true shear, less 1, for the galaxies in a range of redshift."""
    shapes = response = 0.0
    for galaxies in catalogue.chunks():
        weight = galaxies.weight * (galaxies.z > z_min) * (galaxies.z <= z_max)
        shapes, response = shapes + weight @ galaxies.fields["shear"], response + weight @ galaxies.response
    return (shapes / response / SHEAR).real - 1


def bias_without_selection_response(copies):
    """The same if the response is taken only from the shapes of the galaxies that the unsheared cut keeps."""
    own = copies["noshear"]
    weight = own["weight"] * (own["snr"] >= 10)
    change = sum(copies[f"{n}p"][f"e{n}"] - copies[f"{n}m"][f"e{n}"] for n in "12") / 2
    return (weight @ (own["e1"] + 1j * own["e2"]) / (weight @ change / 0.02) / SHEAR).real - 1


def main():
    copies = simulate_copies(19)
    print(f"Without the selection part the shear is off by {bias_without_selection_response(copies):+.2%}.")
    with tempfile.TemporaryDirectory() as folder:
        for layout in LAYOUTS:
            settings, start = write_copies(copies, layout, folder), time.process_time()
            catalogue = checked(settings)
            seconds, record = time.process_time() - start, catalogue.response_record
            thirds = [shear_bias(catalogue, *ends) for ends in ((0, 0.5), (0.5, 1.1), (1.1, 9))]
            print(
                f"{layout}: R = {record['mean']:.4f} +- {record['error']:.4f}; the shear is off by "
                f"{shear_bias(catalogue):+.3%}, and by {', '.join(f'{x:+.2%}' for x in thirds)} in three "
                f"ranges of redshift; {seconds:.1f} CPU s for {catalogue.summary.number:,} galaxies"
            )
        records = [
            checked(write_copies(simulate_copies(13, seed, False), "groups", folder)).response_record
            for seed in range(60)
        ]
        ratio = np.std([x["mean"] for x in records], ddof=1) / np.mean([x["error"] for x in records])
        print(f"Over {len(records)} random catalogues, the response scatters by {ratio:.2f} times its error.")
        for size in (16, 18):
            settings = write_copies(simulate_copies(size), "rows", folder) | {"chunk_rows": 10_000}
            tracemalloc.start()
            checked(settings)
            print(
                f"Peak for {5 * 2 ** (size + 1):,} copies: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
            )
            tracemalloc.stop()


if __name__ == "__main__":
    main()
