"""Telling a table's format from its first bytes, whatever the file is called."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from cobaya_flaglet.inputs.tables import astropy_tables
from cobaya_flaglet.inputs.tables.memory_table import memory_table
from cobaya_flaglet.inputs.tables.opening import open_bytes, open_text, reading
from cobaya_flaglet.inputs.tables.table import Table
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.file_kinds import RUN_FILE, SURVEY_FILE, kind_of
from cobaya_flaglet.support.settings import Section

_HDF5 = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\xfd7zXZ": "an xz archive",
    b"ARROW1": "a Feather file",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"<": "a web page or XML",
    b"version https://git-lfs": "a Git LFS pointer",
}
_REGIONS = re.compile(r"^\s*(\d+ polygons\s*$|polygon( \d+ )?\(|# Region file|circle\(|box\()", re.M)
_IPAC = re.compile(r"(\\.*\n|\s*\n)*\|.*\|\s*\n(\|.*\|\s*\n){0,3} +[^|\n]*(\n|$)")


def binary_format(path: Path) -> str | None:
    """The file's format: fits, hdf5, parquet, numpy or votable, or None for text."""
    with reading(path), open_bytes(path) as file:
        start = file.read(2**12)
    for kind, found in {
        "fits": start.startswith(b"SIMPLE  ="),
        "hdf5": any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)),
        "parquet": start.startswith(b"PAR1"),
        "numpy": start.startswith(b"\x93NUMPY") or (start.startswith(b"PK") and b".npy" in start[:300]),
        "votable": re.match(rb"(?s)\W*<.*<(\w+:)?VOTABLE", start.replace(b"\0", b"")[:2000]),
    }.items():
        if found:
            return kind
    for magic, kind in _FOREIGN.items():
        if start.startswith(magic):
            raise InputError(f"{path} is {kind}. Give the table as FITS, HDF5, Parquet or CSV.")
    return None


def open_table(
    path: Path, hdu: int | str | None = None, group: str | None = None, comments: bool = True
) -> Table:
    """The table in a file. `hdu` applies to FITS and VOTable, `group` to HDF5 and `comments` to text."""
    with reading(path):
        match binary_format(path):
            case "fits":
                from cobaya_flaglet.inputs.tables.fits_table import fits_table

                return fits_table(path, hdu)
            case "hdf5":
                from cobaya_flaglet.inputs.tables.hdf5_table import Hdf5Table

                return Hdf5Table(path, group)
            case "parquet":
                from cobaya_flaglet.inputs.tables.parquet_table import ParquetTable

                return ParquetTable(path)
            case "numpy":
                return astropy_tables.numpy_table(path)
            case "votable":
                return astropy_tables.vo_table(path, hdu)
        return _text_table(path, comments)


def _text_table(path: Path, comments: bool) -> Table:
    from cobaya_flaglet.inputs.tables.text_table import TextTable

    with open_text(path) as file:
        start = file.read(2**17)
    lines = [line for line in start.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    is_yaml = sum(": " in line or line.endswith(":") for line in lines) > len(lines) / 2
    if is_yaml and (kind := kind_of(start.encode())) in (SURVEY_FILE, RUN_FILE):
        raise InputError(f"{path} is {kind}, and not a table. Check the path.")
    if _REGIONS.search(start[: 2**12]):
        raise InputError(
            f"{path} is a mangle or DS9 region file. Evaluate it at the centres of HEALPix pixels, as "
            "pymangle or regions can, and give that as a map; or list a polygon's vertices, one to a line."
        )
    if start.lstrip().startswith(("\\", "|")) and _IPAC.match(start):
        return astropy_tables.IpacTable(path)
    if re.search(r"^Byte-by-byte Description", start, re.I | re.M):
        return astropy_tables.cds_table(path)
    return TextTable(path, comments)


def section_table(section: Section, path: Path | None = None) -> Table:
    """The table that the keys path, hdu, group and comments describe."""
    options = section.get("hdu", None), section.text("group", None), section.flag("comments", True)
    return open_table(path or section.path("path"), *options)


def section_tables(section: Section) -> list[Table]:
    """The table in memory under `data`, or else one for each file of `path` and each match of `group`."""
    if "data" in section:
        return [memory_table(section)]
    if not is_pattern(section.text("group", "")):
        return [section_table(section, path) for path in section_paths(section)]
    return [table for path in section_paths(section) for table in _group_tables(section, path)]


def is_pattern(name: str) -> bool:
    return bool(set("*?[") & set(name))


def matching_groups(section: Section, path: Path) -> list[str]:
    """The groups of an HDF5 file that match the pattern in the key `group`, in the order of their numbers."""
    from cobaya_flaglet.inputs.tables.hdf5_table import Hdf5Table

    table = open_table(path)
    if not (isinstance(table, Hdf5Table) and (groups := table.groups(section.text("group")))):
        raise section.error("group", f"matches no HDF5 group of {path}. Give each group's whole path.")
    return sorted(groups, key=by_numbers)


def _group_tables(section: Section, path: Path) -> Iterator[Table]:
    from cobaya_flaglet.inputs.tables.hdf5_table import Hdf5Table

    for group in matching_groups(section, path):
        with reading(path):
            table = Hdf5Table(path, group)
        table.add_group_numbers()
        yield table


def section_names(section: Section, key: str) -> list[str]:
    """The columns that a key names, singly or in a list. A whole number is a name too."""
    names = section.get(key, [])
    names = names if isinstance(names, list | tuple) else [names]
    if not all(type(name) in (str, int) for name in names):
        raise section.error(key, f"is {section.get(key)!r}, but must be a column name or a list of them.")
    return list(map(str, names))


def section_paths(section: Section) -> list[Path]:
    """The files that `path` names: one, a list, patterns, whose matches are sorted, or folders of Parquet."""
    entries = section.get("path")
    paths: list[Path] = []
    for entry in entries if isinstance(entries, list | tuple) and entries else [entries]:
        if not isinstance(entry, str | os.PathLike):
            raise section.error("path", f"holds {entry!r}, but must be a file, a pattern or a list of them.")
        path = section.folder / Path(entry).expanduser()
        matches = [path]
        if not path.exists():
            names = glob.glob(os.path.expanduser(entry), root_dir=section.folder, recursive=True)
            matches = [section.folder / name for name in sorted(names)]
        found = [match for match in matches if match.is_file()]
        found = found or [part for match in matches if match.is_dir() for part in _parts(section, match)]
        if not found:
            raise section.error("path", f"names {path}, but there is no such file. Check the path.")
        paths += found
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise section.error("path", f"names {path} twice, which would double its galaxies. Remove one.")
    return paths


def _parts(section: Section, folder: Path) -> list[Path]:
    """The parts of a Parquet table in the order of their numbers, without the writer's own records."""
    parts = []
    for path in folder.rglob("*"):
        if path.is_file() and not any(name.startswith((".", "_")) for name in path.relative_to(folder).parts):
            with reading(path), path.open("rb") as file:
                if file.read(4) != b"PAR1":
                    raise section.error(
                        "path",
                        f"names the folder {folder}, where {path.name} is not a Parquet part. "
                        f"Give a pattern such as {path.parent / ('*' + path.suffix)}.",
                    )
            parts.append(path)
    return sorted(parts, key=by_numbers)


def by_numbers(name: object) -> str:
    """A key that sorts names by the numbers in them, so that part2 comes before part10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), str(name))
