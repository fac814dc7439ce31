"""Telling a table's format from its first bytes, whatever the file is called."""

from pathlib import Path

from cobaya_flaglet.inputs.table import Table, open_bytes, reading
from cobaya_flaglet.support.errors import InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x93NUMPY": "a NumPy array",
    b"\xfd7zXZ": "an xz archive",
    b"ARROW1": "a Feather file",
    b"<": "a web page or XML",
    b"version https://git-lfs": "a Git LFS pointer",
}


def open_table(path: Path, hdu: int | str | None = None, group: str | None = None) -> Table:
    """The table in a FITS, HDF5, Parquet or text file. `hdu` applies to FITS and `group` to HDF5."""
    with reading(path):
        with open_bytes(path) as file:
            start = file.read(2**12)
        if start.startswith(b"SIMPLE  ="):
            from cobaya_flaglet.inputs.fits_table import FitsTable

            return FitsTable(path, hdu)
        if any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
            from cobaya_flaglet.inputs.hdf5_table import Hdf5Table

            return Hdf5Table(path, group)
        if start.startswith(b"PAR1"):
            from cobaya_flaglet.inputs.parquet_table import ParquetTable

            return ParquetTable(path)
        for magic, kind in _FOREIGN.items():
            if start.startswith(magic):
                raise InputError(f"{path} is {kind}. Give the table as FITS, HDF5, Parquet or CSV.")
        from cobaya_flaglet.inputs.text_table import TextTable

        return TextTable(path)
