"""Finding the line of a text table that names its columns."""

import re
from pathlib import Path

from cobaya_flaglet.inputs.tables.astropy_tables import parse_text
from cobaya_flaglet.inputs.tables.text_fields import SKIPPED, counts_up, is_number, is_word, split
from cobaya_flaglet.support.errors import InputError

ANGLE_UNIT = re.compile(
    r"[\[(]?(deg|degrees?|°|rad|radians?|hours?|hourangle|arcmin|arcsec|[hd]:m:s)[\])]?", re.I
)

_SEXTRACTOR = re.compile(r"#\s+(\d+)\s+(\w+)")
_NUMBERED = re.compile(r"[#%]\s*(?:col(?:umn)?\.?\s*)?\(?(\d+)\s*[:.)=-]\s*([A-Za-z]\w*)", re.I)
_LEAD = re.compile(r"^(col(umn)?s?|fields|format|names|order|param(eter)?s)\s*[:=]\s*", re.I)
_Z = re.compile(r"z|z[_ ]\w+|z(mid|cen|min|low?)|redshift", re.I)


def labels_of(line: str, delimiter: str) -> list[str]:
    line = re.sub(
        r"(?<=\w) +(?=[\[(])", "", line.lstrip("#%/ " if SKIPPED.match(line) else " ")
    )  # "RA [deg]" is one label
    labels = split(_LEAD.sub("", line), delimiter) if _LEAD.sub("", line).strip() else []
    return [label.strip(",;") for label in labels] if delimiter == " " else labels


def is_units(fields: list[str]) -> bool:
    if len(fields) > 2 and all(re.fullmatch(r"\d*[NS]", field) for field in fields):  # RDB's line of types
        return True
    return any(map(ANGLE_UNIT.fullmatch, fields)) and not any(map(is_number, fields))


def listed_labels(lines: list[str], row: list[str]) -> list[str] | None:
    """The labels from a header with a numbered line for each column, as SExtractor writes."""
    described = [line for line in lines if _SEXTRACTOR.match(line)]
    numbers = [int(line[1:].split()[0]) for line in described]
    if numbers[:1] == [1] and numbers == sorted(set(numbers)) and max(2, numbers[-1]) <= len(row):
        try:
            columns = parse_text([*described, " ".join("0" * len(row))], "sextractor").columns.values()
        except ValueError:
            return None
        if len(numbers) > 1:
            return [f"{c.name}[{c.unit}]" if ANGLE_UNIT.fullmatch(str(c.unit)) else c.name for c in columns]
    numbered = {int(found[1]): found[2] for line in lines if (found := _NUMBERED.match(line))}
    if counts_up(list(map(str, numbered))) and len(set(numbered.values())) == len(numbered) == len(row):
        return list(numbered.values())
    return None


def header_above(lines: list[str], delimiter: str, rows: list[list[str]]) -> tuple[int, list[str]] | None:
    """Find the last line above the data that could name the columns, and return it with its labels."""
    width = len(rows[0])
    for i in sorted(range(len(lines)), key=lambda i: (bool(SKIPPED.match(lines[i])), -i)):
        if lines[i].lower().startswith(("sep=", '"sep=')):  # Excel's own note of the delimiter
            continue
        comment = SKIPPED.match(lines[i])
        for separator in dict.fromkeys((delimiter, " ", ",", "\t", ";")) if comment else [delimiter]:
            labels = labels_of(lines[i], separator)
            while len(labels) > width and not labels[-1]:
                labels.pop()
            if len(labels) == width - 1 and not comment and _has_row_labels(lines[i], rows):
                labels.insert(0, "")
            if comment and len(set(labels)) < len(labels):
                continue
            words, numbers = sum(map(is_word, labels)), sum(map(is_number, labels))
            named = (words > numbers and words >= width / 2) or _names_by_number(labels, bool(comment))
            if len(labels) == width and named and not is_units(labels):
                return i, labels
    return None


def _has_row_labels(header: str, rows: list[list[str]]) -> bool:
    """Tell whether the first column is unnamed and labels the rows, as R and pandas write it."""
    first = [row[0] for row in rows]
    is_r = header.startswith('"') and header.rstrip().count('"') == 2 * (len(rows[0]) - 1)
    return len(rows[0]) > 2 and (is_r or counts_up(first) or all(f in header.split() for f in first))


def _unpadded(fields: list[str]) -> list[str]:
    return fields[: max((i for i, field in enumerate(fields, start=1) if field), default=0)]


def _names_by_number(labels: list[str], is_comment: bool = False) -> bool:
    """Whether a header names columns by numbers, as in `z,1,2`, `z,0.3,0.7` or pandas's `,0,1`."""
    labels = _unpadded(labels)
    start = next((i for i, label in enumerate(labels) if is_number(label)), 0)
    names, numbers = labels[:start], labels[start:]
    if not names or not all(map(is_number, numbers)):
        return False
    is_series = counts_up(numbers) and (len(numbers) > 1 or labels == ["", "0"])
    if is_comment and not is_series:  # `# z_min 0.1` is a remark
        return False
    return any(map(_Z.fullmatch, names)) or (is_series and all(not n or n.isidentifier() for n in names))


def may_be_title(lines: list[str], delimiter: str) -> bool:
    """Whether the first of the lines above the data may have a word for each column by chance."""
    plain = all(re.fullmatch(r"[^\s:=]+", label) for label in _unpadded(labels_of(lines[0], delimiter)))
    return len(lines) > 1 or not plain or bool(SKIPPED.match(lines[0]))


def is_header(path: Path, line: int, delimiter: str, rows: list[list[str]], is_titled: bool) -> bool:
    """Whether the first of these `rows`, which has numbers, names the columns, as pandas's `0,1` does."""
    first = _unpadded(rows[0])
    rest = [row[: len(first)] for row in rows[1:]]
    if not rest:
        return False
    if _names_by_number(first):
        return _Z.fullmatch(first[0]) is not None or (
            not is_titled and (is_number(rest[0][0]) or not first[0])
        )
    if len(first) < 2 or not counts_up(first) or (is_titled and delimiter == " "):
        return False
    # A program that writes such a header also writes every entry of a column in one style.
    whole = [{field.lstrip("-").isdecimal() for field in column} for column in zip(*rest, strict=True)]
    if {True, False} in whole or (delimiter == " " and {False} not in whole):
        return False
    if delimiter != " " and first[0] == "0" and {False} in whole and not is_titled:
        return True
    raise InputError(
        f"{path}, line {line} is '{delimiter.join(first[:4])}', which could be a header or the first row. "
        f"If it is a header, remove it; if it is a row, write {first[0]}.0 for {first[0]}."
    )
