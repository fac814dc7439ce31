"""Writing galaxies to a FITS table, one batch at a time."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from cobaya_flaglet.inputs.catalogue.galaxies import COMPONENTS, Galaxies
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike, atomic_path

_FITS_BLOCK = 2880
_OTHER_FORMATS = {".gz", ".bz2", ".csv", ".txt", ".h5", ".hdf5", ".parquet"}


def write_catalogue(
    path: PathLike, chunks: Iterable[Galaxies], header: Mapping[str, Any], overwrite: bool = False
) -> int:
    """Write a FITS table, and return its number of rows. The file appears only once it is whole.

    The columns are RA and DEC in degrees, Z, those of E1, E2, KAPPA, F1, F2, G1, G2 that the galaxies have,
    W, and R if they have a response. Values in `header` that a FITS card cannot hold are stored as JSON.
    """
    if Path(path).suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"Catalogues are written as plain FITS, which {path} belies. End its name in .fits.")
    with atomic_path(path, overwrite) as partial, partial.open("wb") as file:
        file.write(fits.PrimaryHDU().header.tostring().encode())
        names: list[str] = []
        rows = 0
        for chunk in chunks:
            columns = _columns(chunk)
            if not names:
                names = list(columns)
                file.write(_table_header(names, 0, header))
            table = np.empty(len(chunk), [(name, ">f8") for name in names])
            for name in {*names, *columns}:
                table[name] = columns[name]
            file.write(table.data)
            rows += len(chunk)
        if not rows:
            raise InputError(f"There are no galaxies to write to {path}. Raise their density or the area.")
        file.write(bytes(-file.tell() % _FITS_BLOCK))
        file.seek(_FITS_BLOCK)
        file.write(_table_header(names, rows, header))
    return rows


def _columns(galaxies: Galaxies) -> dict[str, Real]:
    columns = {"RA": np.degrees(galaxies.phi), "DEC": 90 - np.degrees(galaxies.theta), "Z": galaxies.z}
    for field, keys in COMPONENTS.items():
        if (values := galaxies.fields.get(field)) is not None:
            columns.update(zip(map(str.upper, keys), (values.real, values.imag), strict=False))
    columns["W"] = galaxies.weight
    if galaxies.response is not None:
        columns["R"] = galaxies.response
    return columns


def _table_header(names: list[str], rows: int, cards: Mapping[str, Any]) -> bytes:
    columns = [fits.Column(name, "D", unit="deg" if name in ("RA", "DEC") else None) for name in names]
    header = fits.BinTableHDU.from_columns(columns, name="GALAXIES").header
    header["NAXIS2"] = rows
    for key, value in cards.items():
        printable = isinstance(value, str) and value.isascii() and value.isprintable()
        if not (printable or isinstance(value, int | float | np.number)):
            value = json.dumps(value, default=str)
        header[key if len(key) <= 8 else f"HIERARCH {key}"] = value
    return header.tostring().encode()
