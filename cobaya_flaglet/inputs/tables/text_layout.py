"""Working out, from its first lines, how a text table is laid out."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from cobaya_flaglet.inputs.tables import text_header
from cobaya_flaglet.inputs.tables.entries import DEGREES
from cobaya_flaglet.inputs.tables.opening import open_text, yaml_columns
from cobaya_flaglet.inputs.tables.text_fields import EMPTY, MISSING, SKIPPED, is_number, split
from cobaya_flaglet.support.errors import InputError

_NAME_WITH_UNIT = re.compile(r"(.+?)\s*[\[(]([^\[(]*)[\])]")
_SAMPLE_ROWS = 500


@dataclass(frozen=True)
class TextLayout:
    """How a text table is laid out.

    A `delimiter` of " " stands for any white space. `above` holds the lines that come before the data.
    """

    delimiter: str
    decimal_comma: bool
    names: list[str]
    units: dict[str, str]
    shapes: dict[str, tuple[int, ...]]
    above: list[str]
    header: str | None
    has_row_labels: bool
    numeric: list[int]  # the columns that hold numbers
    filled: int  # the number of columns, without those that only a delimiter at the end of each line makes


def detect_layout(path: Path, comments: bool) -> TextLayout:
    """Work out a text table's layout from its first lines.

    If `comments` is false, a line that starts like a comment is taken as a row, provided that it holds the
    numbers of one.
    """
    with open_text(path) as file:
        lines = list(_head(file))
    content = {i: line for i, line in enumerate(lines) if not (SKIPPED if comments else EMPTY).match(line)}
    remedy = " If its rows start with #, set comments: false." * (len(content) < len(lines) / 2)
    if not content:
        raise InputError(f"{path} has no rows. Check that it is the right file.{remedy}")
    if any("\0" in line or len(line) > csv.field_size_limit() for line in content.values()):
        raise InputError(f"{path} is not a table. Give it as FITS, HDF5, Parquet or text.")
    delimiter = max(";\t|, ", key=lambda d: _score([split(line, d, comments) for line in content.values()]))
    rows = {i: split(line, delimiter, comments) for i, line in content.items()}
    numbers = {i: [field for field in row if _is_value(field)] for i, row in rows.items()}
    most = max(map(len, numbers.values()))
    if not most:
        raise InputError(
            f"{path} has no rows of numbers. Give a table as FITS, HDF5, Parquet or text.{remedy}"
        )
    data = [i for i in rows if len(numbers[i]) > most / 2]
    width = Counter(len(rows[i]) for i in data).most_common(1)[0][0]
    body = [rows[i] for i in data if len(rows[i]) == width]
    sample = "".join(field for i in data for field in numbers[i])

    # Without a header, a faulty first row must not pass for a title.
    at, skip = None, min(data[0], next(i for i in rows if numbers[i] and len(rows[i]) == width))
    listed = text_header.listed_labels(lines[: data[0]], body[0])
    found = None if listed else text_header.header_above(lines[: data[0]], delimiter, body)
    if not listed and rows[data[0]] is body[0]:
        is_titled = text_header.may_be_title(lines[found[0] : data[0]], delimiter) if found else False
        if (is_titled or not found) and text_header.is_header(path, data[0] + 1, delimiter, body, is_titled):
            found = data[0], body[0]
    labels = listed or [""] * width
    if found:
        at, labels = found
        skip = at + 1
    names, units = _names_and_units(labels)
    for i in range(skip, data[0]) if found else []:
        if text_header.is_units(fields := text_header.labels_of(lines[i], delimiter)):
            skip = i + 1
            if len(fields) == width and any(map(text_header.ANGLE_UNIT.fullmatch, fields)):
                units.update(zip(names, (field.strip("[]()") for field in fields), strict=True))
    while skip < data[0] and SKIPPED.match(lines[skip]):
        skip += 1
    shapes: dict[str, tuple[int, ...]] = {}
    if lines[0].startswith("# %ECSV"):
        units, shapes = yaml_columns(
            [line[2:].rstrip("\n") for line in lines[1:skip] if line.startswith("# ")]
        )
    return TextLayout(
        delimiter,
        sample.count(",") > sample.count("."),
        names,
        units,
        shapes,
        lines[:skip],
        None if at is None or all(map(is_number, labels)) else lines[at],
        bool(found) and labels[0] in ("", "Unnamed: 0") and any(row[0] for row in body),
        [i for i in range(width) if all(is_number(row[i]) for row in body)],
        1 + max(i for i in range(width) if labels[i] or any(row[i] for row in body)),
    )


def _head(file: io.TextIOWrapper) -> Iterator[str]:
    rows = 0
    for line in islice(file, 100 * _SAMPLE_ROWS):
        yield line
        rows += not SKIPPED.match(line)
        if rows == _SAMPLE_ROWS:
            return


def _is_value(field: str) -> bool:
    """A number, or an angle such as 12 30 00 between other delimiters."""
    return is_number(field) or (
        field.count(" ") == 2 and ":" not in field and is_number(field.replace(" ", ":"))
    )


def _score(rows: list[list[str]]) -> float:
    """How well a delimiter splits the lines into rows of numbers of one width."""
    scores: dict[int, float] = {}
    for row in rows:
        if numbers := sum(map(_is_value, row)):
            good = numbers + sum(field.lower() in MISSING for field in row)
            # A lone "1,5" is more likely two numbers than one.
            scores[len(row)] = scores.get(len(row), 0) + (good / len(row) if len(row) > 1 else 0.01)
    return max(scores.values(), default=0)


def _names_and_units(labels: list[str]) -> tuple[list[str], dict[str, str]]:
    names, units = [], {}
    for position, label in enumerate(labels, start=1):
        with_unit = _NAME_WITH_UNIT.fullmatch(label)
        if with_unit and with_unit[2].lower() in DEGREES and (with_unit[2] != "h" or "ra" in label.lower()):
            label, units[with_unit[1]] = with_unit[1], with_unit[2]
        names.append(label or f"col{position}")
    return names, units
