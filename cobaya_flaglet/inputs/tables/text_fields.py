"""Splitting a line of a text table into fields, and telling numbers from words."""

import csv
import re

from cobaya_flaglet.inputs.tables.entries import SEXAGESIMAL

EMPTY = re.compile(r"""[\s,;|"=+\x1a-]*$""")  # an empty row, or a rule under the header
_ERROR = re.compile(r"#(N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?)")  # as a spreadsheet writes one
SKIPPED = re.compile(rf"""\s*"?((?!{_ERROR.pattern})#|%|//)|{EMPTY.pattern}""")  # a comment, or empty
MISSING = ("", "na", "n/a", "#n/a", "null", "none", "--")

_NUMBER = re.compile(r"[-+\u2212]?((\d+[.,]?\d*|[.,]\d+)([ed][-+\u2212]?\d+)?|nan|inf|infinity)", re.I)


def split(line: str, delimiter: str, comments: bool = True) -> list[str]:
    """Split a line into its fields. A `delimiter` of " " stands for any white space."""
    line = squeeze(line, comments) if delimiter == " " else line.rstrip("\n")
    return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def squeeze(line: str, comments: bool = True) -> str:
    """The line with single spaces between its fields, and without a comment at its end."""
    return " ".join((line.partition(" #")[0] if comments else line).split())


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field) or (" " not in field and SEXAGESIMAL.fullmatch(field)))


def is_word(field: str) -> bool:
    is_missing = field.lower() in MISSING or _ERROR.fullmatch(field)
    return any(map(str.isalnum, field)) and not is_missing and not is_number(field)


def counts_up(fields: list[str]) -> bool:
    """Whether the fields are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(fields == list(map(str, range(first, first + len(fields)))) for first in (0, 1))
