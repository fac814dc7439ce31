"""Time and memory of reading a catalogue in each format and of a join, and the speed of footprints.

python -m benchmarks.catalogue_reading [ROWS]

ROWS (default 1e7) applies to FITS, which takes 48 bytes of temporary disk each; other formats get fewer.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.reader import Catalogue
from cobaya_flaglet.support.settings import Section

BATCH = 10**5


def write_files(folder: Path, rows: int) -> list[Path]:
    from astropy.table import Table

    from cobaya_flaglet.inputs.catalogue.writer import write_catalogue

    u = np.random.default_rng(0).random((6, BATCH))
    batch = Galaxies(np.pi * u[0], 2 * np.pi * u[1], u[2], 1 + u[3], {"shear": u[4] + 1j * u[5]})
    write_catalogue(folder / "cat.fits", [batch] * (rows // BATCH), {})
    table = Table(Table.read(folder / "cat.fits", memmap=True)[: 10**7], dtype=["f8"] * 6)
    table.meta.clear()
    table.write(folder / "cat.hdf5", path="galaxies", serialize_meta=True)
    table.write(folder / "cat.parquet")
    np.savetxt(folder / "cat.csv", table[: 10**6].as_array(), "%.8g", ",", header=",".join(table.colnames))
    table["id"] = np.arange(len(table))
    table["id", "RA", "DEC", "E1", "E2", "W"].write(folder / "shapes.fits")
    table["id", "Z"][np.random.default_rng(0).permutation(len(table))].write(folder / "pz.fits")
    return [folder / f"cat.{ending}" for ending in ("fits", "hdf5", "parquet", "csv")]


def cpu_seconds(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def one_pass(path: Path) -> str:
    catalogue = Catalogue(Section({"path": path}))
    rows, seconds = cpu_seconds(lambda: sum(len(chunk) for chunk in catalogue.chunks()))
    peak = peak_bytes()
    return (
        f"{path.suffix:9}{rows:12,} rows {seconds:6.2f} s {1e7 * seconds / rows:6.2f} s per 1e7 rows, "
        f"peak {peak / 1e6:.0f} MB, {peak / path.stat().st_size:.2f} of the file"
    )


def joined(folder: Path, rows: int) -> str:
    """Redshifts from a second file, whose rows are shuffled."""
    catalogue = Catalogue(Section({"path": folder / "shapes.fits", "join": folder / "pz.fits"}))
    first, second = (cpu_seconds(lambda: sum(map(len, catalogue.chunks())))[1] for _ in range(2))
    peak = peak_bytes() / 1e6
    return f"joined   {rows:12,} rows {first:6.2f} s, then {second:.2f} s a pass, peak {peak:.0f} MB"


def footprints() -> None:
    from cobaya_flaglet.inputs.footprint.coverage import read_footprint

    angle = np.linspace(0, 2 * np.pi, 600, endpoint=False)
    outline = (40 + 8 * np.sin(7 * angle))[:, None] * np.transpose([np.cos(angle), np.sin(angle)])
    polygon = {"polygon": outline.tolist()}
    holes = {**polygon, "holes": {"number": 300, "radius": 0.5}}
    for name, settings in {"cap": {"area": 5000}, "polygon": polygon, "with holes": holes}.items():
        footprint = read_footprint(Section(settings))
        points, sampling = cpu_seconds(footprint.sample, np.random.default_rng(0), 10**7)
        _, coverage = cpu_seconds(footprint.coverage, *points)
        _, mapping = cpu_seconds(footprint.healpix_map, 1024)
        print(
            f"{name:11} 1e7 points: sample {sampling:.1f} s, coverage {coverage:.1f} s; map {mapping:.1f} s"
        )


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    rows = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**7
    with tempfile.TemporaryDirectory() as folder:
        for path in in_fresh_process(write_files, Path(folder), rows):
            print(in_fresh_process(one_pass, path))
        print(in_fresh_process(joined, Path(folder), min(rows, 10**7)))
    footprints()


if __name__ == "__main__":
    main()
