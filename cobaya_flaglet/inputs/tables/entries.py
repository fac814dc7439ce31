"""The entries of a column, as numbers, as text or as angles."""

import math
import re
import unicodedata
from typing import Any

import numpy as np

from cobaya_flaglet.inputs.tables.opening import OR_LATIN_1
from cobaya_flaglet.support.arrays import Real

DEGREES = {  # in one of each unit
    **dict.fromkeys(("deg", "degree", "degrees", "°", "d:m:s", "dms"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), math.degrees(1)),
    **dict.fromkeys(("hourangle", "hour", "hours", "hr", "h", "h:m:s", "hms"), 15.0),
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
}
SEXAGESIMAL = re.compile(
    r"(?P<sign>[-+\u2212]?)(?P<whole>\d{1,3})(?P<mark>[:hd° ]) *(?P<minutes>[0-5]?\d(\.\d*)?)"
    r"(?:[:m'′ ] *(?P<seconds>[0-5]?\d(\.\d*)?|60(\.0*)?)(?:s|\"|″|'')?|[m'′])?"
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))
_TRUTHS = {"true": 1.0, "t": 1.0, "false": 0.0, "f": 0.0}


class Unreadable(str):
    """Text that looks like a number but may be another, as 1.234 may among decimal commas."""

    def __float__(self) -> float:
        return math.nan


def as_numbers(values: np.ndarray) -> Real:
    """A column as native floats, with NaN for each entry that is neither a number nor true or false."""
    if values.dtype.kind in "biuf":
        return np.ascontiguousarray(values, np.float64)
    return np.array([as_number(entry) for entry in values.tolist()], float)


def as_number(entry: Any) -> float:
    try:
        return float(entry)
    except (TypeError, ValueError):
        return _TRUTHS.get(str(entry).lower(), np.nan)


def as_text(values: np.ndarray) -> np.ndarray:
    """A column as strings, of which the missing are empty."""
    if values.dtype.kind == "U":
        return values
    entries = [None if isinstance(entry, Unreadable) else entry for entry in values.tolist()]
    return np.array(["" if entry is None or entry != entry else str(entry) for entry in entries], str)


def tidy_text(values: np.ndarray) -> np.ndarray:
    """Like `as_text`, but entries that look alike are equal.

    Spaces around an entry and invisible characters are removed, a no-break space within it becomes a plain
    one, and accents take their composed form.
    """
    text = as_text(values)
    text = np.ascontiguousarray(text, text.dtype.newbyteorder("="))
    if text.view(np.uint32).max(initial=0) > 127:
        entries = (unicodedata.normalize("NFC", entry.translate(_INVISIBLE)) for entry in text.tolist())
        text = np.array([re.sub(r"\s", " ", entry) for entry in entries], str)
    return np.char.strip(text)


def decoded(stored: np.ndarray) -> np.ndarray:
    """Bytes as text without its padding. They are read as UTF-8, or as Latin-1 if they are not that."""
    try:
        return np.char.strip(stored.astype(str))
    except UnicodeDecodeError:
        return np.char.strip(np.char.decode(stored, "utf-8", OR_LATIN_1))


def as_degrees(values: np.ndarray, unit: float, colon_unit: float) -> Real:
    """Angles from plain numbers, in `unit` degrees each, or from sexagesimal text."""
    if values.dtype.kind in "biuf":
        return as_numbers(values) if unit == 1 else as_numbers(values) * unit
    degrees = as_numbers(values) * unit
    for row in np.flatnonzero(np.isnan(degrees)):
        degrees[row] = sexagesimal(str(values[row]), colon_unit)
    return degrees


def sexagesimal(text: str, colon_unit: float) -> float:
    """Degrees from 12h30m00s or -5d30m, or from 12:30:00 in `colon_unit` degrees each. Otherwise NaN."""
    if not (found := SEXAGESIMAL.fullmatch(text.strip())):
        return np.nan
    unit = {"h": 15.0, "d": 1.0, "°": 1.0}.get(found["mark"], colon_unit)
    size = unit * (int(found["whole"]) + float(found["minutes"]) / 60 + float(found["seconds"] or 0) / 3600)
    if size > 360:
        return np.nan
    return size if found["sign"] in ("", "+") else -size


def blanked(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The column with NaN, or empty text, where it is `missing`."""
    return np.where(missing, "" if values.dtype.kind == "U" else np.nan, values) if missing.any() else values


def show(value: Any) -> str:
    """One entry of a column, for a message."""
    return f"{value:g}" if isinstance(value, int | float | np.number) else repr(str(value))
