"""A survey's realisations of its n(z): many tables, many extensions of one FITS file, or one array."""

import glob
import logging
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits

from cobaya_flaglet.inputs.nz.distributions import read_distributions
from cobaya_flaglet.inputs.tables.opening import reading
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.progress import progress
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_FEWEST, _FEW = 3, 30

Realisation = tuple[Real, Real]


def read_realisations(section: Section, edges: Real, slices: int) -> list[Realisation]:
    """The edges and the fractions[slice, bin] of each. An array has no redshifts, and takes `edges`.

    `path` and `hdu` may be patterns. The other keys are those of `read_distributions`.
    """
    path = section.folder / Path(str(section.get("path"))).expanduser()
    if path.suffix == ".npy":
        found = _from_array(section.allow("path").path("path"), edges, slices)
    else:
        found = list(progress(_from_tables(section, path, slices), "reading n(z)", unit=" tables"))
    if len(found) < _FEWEST:
        raise section.error(
            "path",
            f"names {path}, which gives {len(found)} realisations. Give a pattern such as nz_*.txt, a FITS "
            "file with a pattern as hdu, or a .npy array.",
        )
    if len(found) < _FEW:
        logger.warning("%s gives only %d realisations, so their scatter is poorly known.", path, len(found))
    return found


def _from_array(path: Path, edges: Real, slices: int) -> list[Realisation]:
    with reading(path):
        values = np.load(path, allow_pickle=False)
    if np.shape(values)[1:] != (slices, edges.size - 1) or values.dtype.kind not in "iuf":
        raise InputError(
            f"{path} has the shape {np.shape(values)}. Save dn/dz as [realisation, {slices}, "
            f"{edges.size - 1}], for the slices and the rows of the data's own table."
        )
    amounts = values * np.diff(edges)
    if not (np.isfinite(amounts).all() and (amounts.sum(axis=2) > 0).all()):
        raise InputError(f"{path} holds an n(z) that is zero throughout, or not finite. Remove it.")
    return [(edges, table / table.sum(axis=1, keepdims=True)) for table in amounts]


def _from_tables(section: Section, pattern: Path, slices: int) -> Iterator[Realisation]:
    paths = [pattern] if pattern.is_file() else sorted(map(Path, glob.glob(str(pattern))))
    for path in paths:
        one = replace(section, values={**section.values, "path": path}, folder=Path())
        for name, (edges, table) in _tables_of(one, path):
            if len(table) != slices:
                raise InputError(
                    f"{name} holds {len(table)} distributions, and the data have {slices} slices. Choose "
                    f"them with {section.prefix}columns."
                )
            yield edges, table


def _tables_of(section: Section, path: Path) -> Iterator[tuple[str, Realisation]]:
    pattern = str(section.get("hdu", "")).upper()
    if not set("*?[") & set(pattern):
        yield str(path), read_distributions(section)
        return
    # Each extension is read from a copy: to find it by name would scan all the others' headers each time.
    with reading(path), fits.open(path) as hdus, TemporaryDirectory() as folder:
        for hdu in hdus:
            if fnmatchcase(hdu.name.upper(), pattern):
                name, copy = f"{path}[{hdu.name}]", Path(folder) / "nz.fits"
                hdu.writeto(copy, overwrite=True, output_verify="ignore")
                values = {**section.values, "path": copy, "hdu": None}
                try:
                    yield name, read_distributions(replace(section, values=values))
                except InputError as error:
                    raise InputError(str(error).replace(str(copy), name)) from error
