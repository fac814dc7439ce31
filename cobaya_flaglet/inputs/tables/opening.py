"""Opening the user's files, whether packed, locked or damaged."""

import bz2
import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cobaya_flaglet.support.errors import InputError

OR_LATIN_1 = "cobaya_flaglet_latin_1"  # as `errors` of a decoder: bytes that are not UTF-8 are Latin-1


def _as_latin_1(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error(OR_LATIN_1, _as_latin_1)


def yaml_columns(lines: Sequence[str]) -> tuple[dict[str, str], dict[str, tuple[int, ...]]]:
    """Units, and the shapes of arrays, from the YAML that astropy stores in ECSV, HDF5 and Parquet files."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        columns = get_header_from_yaml(lines)["datatype"]
    except (YamlParseError, KeyError, TypeError) as error:
        raise ValueError("its description of the columns is not valid YAML") from error
    sizes = {column["name"]: re.findall(r"[\[,](\d+)", column.get("subtype", "")) for column in columns}
    units = {column["name"]: str(column["unit"]) for column in columns if "unit" in column}
    return units, {name: tuple(map(int, shape)) for name, shape in sizes.items() if shape}


def open_bytes(path: Path) -> Any:
    """The file's bytes, unpacked if it is gzip or bzip2, whatever its name."""
    with path.open("rb") as file:
        magic = file.read(3)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    return bz2.open(path) if magic == b"BZh" else path.open("rb")


def open_text(path: Path) -> io.TextIOWrapper:
    """The file's lines, in UTF-8, UTF-16, UTF-32 or Latin-1. Other code pages can only garble labels."""
    file = open_bytes(path)
    start = file.read(200)
    file.seek(0)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif start.count(0) > len(start) / 3:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    return io.TextIOWrapper(file, encoding, errors=OR_LATIN_1 if encoding == "utf-8-sig" else "replace")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what the libraries raise on a damaged file into an InputError."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error) as error:
        if "already open for write" in str(error):
            raise InputError(f"{path} is still being written. Close the program that has it open.") from error
        raise InputError(
            f"Cannot read {path}: {str(error).rstrip('. ')}. If it is cut short or damaged, copy it again."
        ) from error
