"""Working out, from its first lines, how a text table is laid out."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from cobaya_flaglet.inputs.table import open_bytes, yaml_units
from cobaya_flaglet.support.errors import InputError

# A comment (but not a spreadsheet's #N/A), an empty row, or a rule under the header.
SKIPPED = re.compile(r"""\s*"?(#(?!N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?)|%|//)|[\s,;|"=+\x1a-]*$""")
MISSING = ("", "na", "n/a", "#n/a", "null", "none", "--")

_NUMBER = re.compile(r"[-+\u2212]?((\d+[.,]?\d*|[.,]\d+)([ed][-+\u2212]?\d+)?|nan|inf|infinity)", re.I)
_NAME_WITH_UNIT = re.compile(r"(.+?)\s*[\[(]([^\[(]*)[\])]")
_ANGLE_UNIT = re.compile(r"[\[(]?(deg|degrees?|rad|radians?)[\])]?", re.I)
_SEXTRACTOR = re.compile(r"#\s+(\d+)\s+(\w+)")
_SAMPLE_ROWS = 500


@dataclass(frozen=True)
class Layout:
    """`delimiter` is " " for any white space. The data start after `skip` lines."""

    delimiter: str
    decimal_comma: bool
    names: list[str]
    units: dict[str, str]
    skip: int
    header: str | None


def open_text(path: Path) -> io.TextIOWrapper:
    """The file's lines, in UTF-8, UTF-16 or UTF-32. Other code pages can only garble labels."""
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
    return io.TextIOWrapper(file, encoding, errors="replace")


def split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.partition(" #")[0].split()) if delimiter == " " else line.rstrip("\n")
    return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def detect_layout(path: Path) -> Layout:
    with open_text(path) as file:
        lines = list(_head(file))
    content = {i: line for i, line in enumerate(lines) if not SKIPPED.match(line)}
    if not content:
        raise InputError(f"{path} has no rows. Check that it is the right file.")
    if any("\0" in line or len(line) > csv.field_size_limit() for line in content.values()):
        raise InputError(f"{path} is not a table. Give it as FITS, HDF5, Parquet or text.")
    delimiter = max(";\t|, ", key=lambda d: _score([split(line, d) for line in content.values()]))
    rows = {i: split(line, delimiter) for i, line in content.items()}
    numbers = {i: [field for field in row if _NUMBER.fullmatch(field)] for i, row in rows.items()}
    most = max(map(len, numbers.values()))
    if not most:
        raise InputError(f"{path} has no rows of numbers. Give a table as FITS, HDF5, Parquet or text.")
    data = [i for i in rows if len(numbers[i]) > most / 2]
    width = Counter(len(rows[i]) for i in data).most_common(1)[0][0]
    sample = "".join(field for i in data for field in numbers[i])
    decimal_comma = sample.count(",") > sample.count(".")

    at, labels = _header(lines[: data[0]], delimiter, width)
    names, units = [], {}
    for position, label in enumerate(labels, start=1):
        with_unit = _NAME_WITH_UNIT.fullmatch(label)
        is_angle = with_unit and _ANGLE_UNIT.fullmatch(with_unit[2])
        names.append(with_unit[1] if with_unit and is_angle else label or f"col{position}")
        if with_unit and is_angle:
            units[names[-1]] = with_unit[2]
    # Without a header, a faulty first row must not pass for a title.
    skip = min(data[0], next(i for i in rows if numbers[i] and len(rows[i]) == width))
    if at is not None:
        skip = at + 1
        for i in range(at + 1, data[0]):
            if _is_units(fields := _labels(lines[i], delimiter)):
                skip = i + 1
                if len(fields) == width:
                    units.update(zip(names, (field.strip("[]()") for field in fields), strict=True))
    if lines[0].startswith("# %ECSV"):
        units = yaml_units([line[2:].rstrip("\n") for line in lines[1:skip] if line.startswith("# ")])
    return Layout(delimiter, decimal_comma, names, units, skip, None if at is None else lines[at])


def _head(file: io.TextIOWrapper) -> Iterator[str]:
    rows = 0
    for line in islice(file, 100 * _SAMPLE_ROWS):
        yield line
        rows += not SKIPPED.match(line)
        if rows == _SAMPLE_ROWS:
            return


def _score(rows: list[list[str]]) -> float:
    """How well a delimiter splits the lines into rows of numbers of one width."""
    scores: dict[int, float] = {}
    for row in rows:
        if numbers := sum(bool(_NUMBER.fullmatch(field)) for field in row):
            good = numbers + sum(field.lower() in MISSING for field in row)
            # A lone "1,5" is more likely two numbers than one.
            scores[len(row)] = scores.get(len(row), 0) + (good / len(row) if len(row) > 1 else 0.01)
    return max(scores.values(), default=0)


def _labels(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"(?<=\w) +(?=[\[(])", "", line.lstrip("#%/ "))  # "RA [deg]" is one label
    return split(line, delimiter) if line.strip() else []


def _is_units(fields: list[str]) -> bool:
    return any(map(_ANGLE_UNIT.fullmatch, fields)) and not any(map(_NUMBER.fullmatch, fields))


def _header(lines: list[str], delimiter: str, width: int) -> tuple[int | None, list[str]]:
    """Which of the lines above the data names the columns, and the names: the last that fits."""
    numbered = {int(found[1]): found[2] for line in lines if (found := _SEXTRACTOR.match(line))}
    if list(numbered) == list(range(1, width + 1)):
        return None, list(numbered.values())
    for i in sorted(range(len(lines)), key=lambda i: (bool(SKIPPED.match(lines[i])), -i)):
        comment = SKIPPED.match(lines[i])
        for separator in dict.fromkeys((delimiter, " ", ",")) if comment else [delimiter]:
            labels = _labels(lines[i], separator)
            while len(labels) > width and not labels[-1]:
                labels.pop()
            if comment and len(set(labels)) < len(labels):
                continue
            numbers = sum(bool(_NUMBER.fullmatch(label)) for label in labels)
            words = sum(any(map(str.isalnum, label)) and label.lower() not in MISSING for label in labels)
            words -= numbers
            if len(labels) == width and words > numbers and words >= width / 2 and not _is_units(labels):
                return i, labels
    return None, [""] * width
