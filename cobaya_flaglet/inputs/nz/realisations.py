"""A survey's realisations of its n(z): in many tables, in many parts of one file, or in arrays."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory

from astropy.io import fits

from cobaya_flaglet.inputs.nz.distributions import on_common_edges, read_distributions
from cobaya_flaglet.inputs.nz.realisation_arrays import read_array, scatter
from cobaya_flaglet.inputs.tables.formats import (
    binary_format,
    by_numbers,
    is_pattern,
    matching_groups,
    section_paths,
)
from cobaya_flaglet.inputs.tables.opening import reading
from cobaya_flaglet.inputs.tables.stack import name_files
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.progress import progress
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_FEWEST, _FEW = 3, 30

Realisation = tuple[Real, Real]


def read_realisations(section: Section, edges: Real, slices: int) -> list[Realisation]:
    """The redshift edges and the fractions[slice, bin] of each realisation.

    `path`, `hdu` and `group` may be patterns. The other keys are those of `read_distributions`. An array that
    comes without redshifts takes `edges`, which are those of the data's own table.
    """
    section.allow("path", "hdu", "group", "comments", "z", "z_is", "columns", "values")
    paths = section_paths(section)
    if not isinstance(section.get("path"), list | tuple):
        paths.sort(key=by_numbers)
    found: list[Realisation] = []
    tables: list[tuple[str, Realisation]] = []
    for path in progress(paths, "reading n(z)", unit=" files"):
        one = replace(section, values={**section.values, "path": path}, folder=Path())
        if (array := read_array(one, path, edges, slices)) is None:
            tables += _tables_of(one, path)
        elif array[1].ndim == 2:
            tables.append((str(path), array))
        else:
            found += [(array[0], table) for table in array[1]]
    found += _from_tables(section, paths, tables, slices)
    if len(found) < _FEWEST:
        raise section.error(
            "path",
            f"names {name_files(paths)}, which gives {len(found)} realisations. Give a pattern such as "
            "nz_*.txt, a pattern as hdu or group, a qp ensemble, or an array in a NumPy or HDF5 file.",
        )
    if len(found) < _FEW:
        logger.warning(
            f"{name_files(paths)} gives only {len(found)} realisations, so their scatter is poorly known."
        )
    return found


def _from_tables(
    section: Section, paths: Sequence[Path], tables: Sequence[tuple[str, Realisation]], slices: int
) -> list[Realisation]:
    """The realisations in tables of n(z), each of which is usually one realisation of all the slices.

    In HDF5, qp and NumPy files a table may instead hold all realisations of one slice, or of every slice.
    """
    parts = [part for _, part in tables]
    counts = {len(fractions) for _, fractions in parts}
    if counts <= {slices}:
        return parts
    if len(counts) == 1 and all(binary_format(path) in ("hdf5", "numpy") for path in paths):
        (count,) = counts
        if len(parts) == slices and count >= _FEWEST:
            edges, rows = on_common_edges(parts)
            return [(edges, table) for table in rows.reshape(slices, count, -1).swapaxes(0, 1)]
        if len(parts) == 1 and count % slices == 0 and count >= _FEWEST * slices:
            edges, rows = parts[0]
            orders = (
                rows.reshape(-1, slices, rows.shape[1]),
                rows.reshape(slices, -1, rows.shape[1]).swapaxes(0, 1),
            )
            best, other = sorted(orders, key=scatter)
            if slices == 1 or scatter(best) < 0.25 * scatter(other):
                return [(edges, table) for table in best]
    name, count = next((name, len(part[1])) for name, part in tables if len(part[1]) != slices)
    raise InputError(
        f"{name} holds {count} distributions, and the data have {slices} slices. Choose them with "
        f"{section.prefix}columns, or give one file for each slice, with equally many realisations in each."
    )


def _tables_of(section: Section, path: Path) -> Iterator[tuple[str, Realisation]]:
    if is_pattern(section.text("group", "")):
        for group in matching_groups(section, path):
            yield (
                f"{path}[{group}]",
                read_distributions(replace(section, values={**section.values, "group": group})),
            )
        return
    pattern = str(section.get("hdu", "")).upper()
    if not is_pattern(pattern):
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
