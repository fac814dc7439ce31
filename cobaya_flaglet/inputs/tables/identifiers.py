"""Columns of ids: which they are, and their values in a form that compares exactly."""

import re
from collections.abc import Sequence

import numpy as np

from cobaya_flaglet.inputs.tables.entries import as_text, tidy_text
from cobaya_flaglet.inputs.tables.table import leaf
from cobaya_flaglet.support.arrays import Index
from cobaya_flaglet.support.errors import InputError

_OF_A_GALAXY = re.compile(
    r"(coadd_?)?(obj(ects?)?|gal(axy)?|source|src|unique|target|cat|u)?_?(ids?|ident|identifier)|seqnr|number"
)
_OF_ANYTHING = re.compile(r".*id|id_.*|(gal(axy)?_|obj(ect)?_|row_?)?(index|idx|name|key)")
_SEPARATOR = b"\x1f"
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


class TextIds(Exception):
    """The ids in one column are not all whole numbers, and must be compared as text."""


def galaxy_ids(names: Sequence[str]) -> list[str]:
    """The columns that are named as a galaxy's id usually is."""
    return [name for name in names if _OF_A_GALAXY.fullmatch(leaf(name))]


def shared_ids(ours: Sequence[str], theirs: Sequence[str]) -> list[tuple[str, str]]:
    """List the columns of ids that have the same name in both tables. Ids of galaxies are preferred."""
    pairs = [(a, b) for a in ours for b in theirs if leaf(a) == leaf(b)]
    usual = [pair for pair in pairs if galaxy_ids(pair)]
    return usual or [pair for pair in pairs if _OF_ANYTHING.fullmatch(leaf(pair[0]))]


def exact_ids(values: np.ndarray, textual: bool, where: str) -> np.ndarray:
    """Ids as bytes if `textual`, and otherwise as 64-bit integers. `where` names the column for messages."""
    if values.dtype.kind == "f":
        limit = 2.0 ** (np.finfo(values.dtype).nmant + 1)
        if (bad := ~(np.abs(values) <= limit) | (values != np.round(values))).any():
            raise InputError(
                f"{where} holds {values[bad][0]}, which is missing, fractional, or too long for a "
                "floating-point number to hold exactly. Give every row its id, as an integer or as text."
            )
        values = values.astype(np.int64)
    if values.dtype.kind not in "biu" and ((values := tidy_text(values)) == "").any():
        raise InputError(f"{where} is empty in some rows. Give every row its id.")
    if textual:
        return np.char.encode(as_text(values))
    if values.dtype.kind != "U":
        return values.astype(np.int64)
    import pyarrow as pa
    import pyarrow.compute as pc

    try:  # pandas writes 12.0 for 12 once a column has held a missing value
        return (
            pc.replace_substring_regex(pa.array(values), r"^(\d{1,15})\.0+$", r"\1").cast("int64").to_numpy()
        )
    except pa.ArrowInvalid:
        raise TextIds from None


def combined_ids(columns: Sequence[np.ndarray]) -> np.ndarray:
    """One id for each row from the `exact_ids` of one or more columns, such as a tile and a number."""
    combined = columns[0]
    for column in columns[1:]:
        combined = np.char.add(np.char.add(combined.astype(bytes), _SEPARATOR), column.astype(bytes))
    return combined if len(columns) == 1 else combined.astype(f"S{np.char.str_len(combined).max(initial=1)}")


def show_id(value: np.generic) -> str:
    """One of the `combined_ids`, for a message."""
    return value.replace(_SEPARATOR, b", ").decode() if isinstance(value, bytes) else str(value)


def bucket_of(ids: np.ndarray, count: int) -> Index:
    """Assign each id to one of `count` buckets, by a hash that spreads any pattern of ids evenly."""
    if ids.dtype.kind == "S":
        letters = ids.view(np.uint8).reshape(len(ids), -1)
        ids = np.zeros(len(ids), np.uint64)
        for column in letters.T[::-1]:  # from the end, so that padding adds nothing
            ids = ids * _MIXER + column
    return ((ids.view(np.uint64) * _MIXER >> np.uint64(32)) % np.uint64(count)).astype(np.int64)
