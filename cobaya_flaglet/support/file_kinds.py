"""Recognising what a file is, for the message when one kind of file is given in place of another."""

import codecs
import re
from collections.abc import Iterable

HEAD_BYTES = 2**18
SURVEY_FILE, RUN_FILE = "a survey file", "a Cobaya run file"

_BY_MAGIC = {
    b"SIMPLE  =": "a FITS file, such as a catalogue",
    b"PAR1": "a Parquet table, such as a catalogue",
    b"\x89HDF\r\n\x1a\n": "an HDF5 file, such as a data file or a catalogue",
    b"\x1f\x8b": "a compressed file",
    b"BZh9": "a compressed file",
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\x93NUMPY": "a NumPy array",
    b"<?xml": "an XML file, such as a VOTable",
    b"version https://git-lfs": "a Git LFS pointer, without the file's content",
}
_BY_KEY = {
    SURVEY_FILE: {"flaglets", "catalogue", "fiducial", "redshifts", "footprint", "galaxies"},
    RUN_FILE: {"likelihood", "theory", "params", "sampler", "post"},
}


def decoded(head: bytes, errors: str = "replace") -> str:
    """Decode bytes as UTF-16 if a byte-order mark says so, and otherwise as UTF-8."""
    wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return head.decode("utf-16" if wide else "utf-8-sig", errors)


def kind_by_keys(keys: Iterable[object]) -> str | None:
    """SURVEY_FILE or RUN_FILE, if these top-level keys are of one and not of the other."""
    present = set(keys)
    kinds = [kind for kind, own in _BY_KEY.items() if own & present]
    return kinds[0] if len(kinds) == 1 else None


def kind_unless_yaml(head: bytes) -> str | None:
    """What a file with these first bytes is, unless it could be YAML settings."""
    for magic, kind in _BY_MAGIC.items():
        if head.startswith(magic):
            return kind
    rows = [line for line in decoded(head).splitlines() if line.strip() and not line.lstrip().startswith("#")]
    if len(rows) > 1 and not any(re.search(r":(\s|$)|^\s*\{|^[A-Za-z_]+\s*[:=]|\0", row) for row in rows):
        return "a text table, such as a catalogue"
    return None


def kind_of(head: bytes) -> str | None:
    """What a file with these first bytes is, if that can be told."""
    return kind_unless_yaml(head) or kind_by_keys(re.findall(r"(?m)(?:^|\")(\w+)\"?:", decoded(head)))
