"""CSV and white-space tables. Lines are tidied here, and parsed by pyarrow."""

import io
import json
import logging
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cobaya_flaglet.inputs.tables.entries import Unreadable
from cobaya_flaglet.inputs.tables.line_table import LineTable
from cobaya_flaglet.inputs.tables.opening import open_text, reading
from cobaya_flaglet.inputs.tables.table import Block
from cobaya_flaglet.inputs.tables.text_fields import (
    EMPTY,
    SKIPPED,
    counts_up,
    is_number,
    is_word,
    split,
    squeeze,
)
from cobaya_flaglet.inputs.tables.text_layout import detect_layout
from cobaya_flaglet.support.errors import InputError

logger = logging.getLogger(__name__)

_BLOCK_CHARACTERS = 2**22
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[-+]?\d+$)")


class TextTable(LineTable):
    """A table of delimited text. Columns without a name are called col1, col2, and so on."""

    def __init__(self, path: Path, comments: bool = True) -> None:
        super().__init__(path)
        self._layout = layout = detect_layout(path, comments)
        self.names, self.units, self.shapes = layout.names[: layout.filled], layout.units, layout.shapes
        self.remarks = "".join(line for line in layout.above if line != layout.header)
        self.row_labels = self.names[0] if layout.has_row_labels else None
        self._comments, self._warned = comments, False

    def _named(self, name: str) -> list[str]:
        by_position = {f"col{i}": column for i, column in enumerate(self.names, start=1)}
        return super()._named(name) or ([by_position[name]] if name in by_position else [])

    def _verbatim(self, name: str) -> str:
        return f'"{name}"'

    def gaps(self) -> list[int]:
        with reading(self.path), open_text(self.path) as file:
            is_row = np.array([self._is_row(line) for line in islice(file, len(self._layout.above), None)])
        return sorted(set(np.cumsum(is_row)[~is_row].tolist()) - {0, int(is_row.sum())})

    def _is_row(self, line: str) -> bool:
        """Tell whether a line holds data. A repeated header, as in files that were concatenated, does not."""
        if line == self._layout.header:
            return False
        return not SKIPPED.match(line) or (not self._comments and self._has_row_numbers(line))

    def _has_row_numbers(self, line: str) -> bool:
        if EMPTY.match(line) or len(line) > 10**5:
            return False
        fields = split(line, self._layout.delimiter, self._comments)
        if len(fields) != len(self._layout.names):
            return False
        numbers = [fields[i] for i in self._layout.numeric if i]
        if any(map(is_word, numbers)):
            return False
        return any(map(is_number, numbers)) and not counts_up([fields[0].lstrip("# "), *fields[1:]])

    def _batches(self) -> Iterator[list[str]]:
        doubtful = [line for line in self._layout.above if not self._is_row(line)]
        doubtful = [line for line in doubtful if line != self._layout.header and self._has_row_numbers(line)]
        count, header, skipped = len(doubtful), self._layout.header, SKIPPED.match
        with open_text(self.path) as file:
            list(islice(file, len(self._layout.above)))
            while lines := file.readlines(_BLOCK_CHARACTERS):
                rows = [
                    line for line in lines if line != header and (not skipped(line) or self._is_row(line))
                ]
                if len(rows) < len(lines) and self._comments:
                    found = [line for line in lines if skipped(line) and self._has_row_numbers(line)]
                    count, doubtful = count + len(found), doubtful[:1] + found
                yield rows
        if count and not self._warned:
            self._warned = True
            logger.warning(
                f"{self.path}: {count:,} lines that look like rows are passed over as comments, such as "
                f"{doubtful[0].strip()[:60]!r}. If they are rows, set comments: false."
            )

    def _parse(self, lines: list[str], names: Sequence[str]) -> Block:
        delimiter = self._layout.delimiter
        text = (
            "\n".join([squeeze(line, self._comments) for line in lines])
            if delimiter == " "
            else "".join(lines)
        )
        keys = {name: str(self.names.index(name if name in self.names else name[1:-1])) for name in names}
        try:
            table = pyarrow.csv.read_csv(
                io.BytesIO(f"{text}\n".encode()),
                pyarrow.csv.ReadOptions(
                    column_names=list(map(str, range(len(self._layout.names)))), use_threads=False
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(keys.values(), pa.string()), include_columns=set(keys.values())
                ),
            )
        except pa.ArrowInvalid as error:
            raise self._ragged(lines) from error
        if len(table) != len(lines):
            raise self._ragged(lines)
        texts = {name: pc.utf8_trim(pc.utf8_trim_whitespace(table[key]), '"') for name, key in keys.items()}
        return {name: self._decode(name, column) for name, column in texts.items()}

    def _decode(self, name: str, texts: Any) -> np.ndarray:
        if name in self.shapes:
            missing = np.full(self.shapes[name], np.nan)
            return np.array([json.loads(text) if text else missing for text in texts.to_pylist()], float)
        return self._convert(texts) if name in self.names else np.array(texts.to_pylist(), str)

    def _ragged(self, lines: list[str]) -> InputError:
        width = len(self._layout.names)
        for line in lines:
            count = len(split(line, self._layout.delimiter, self._comments))
            if count != width or line.count('"') % 2:
                with open_text(self.path) as file:
                    number = next(i for i, other in enumerate(file, start=1) if other == line)
                problem = f"{count} values where the table has {width}" if count != width else "an open quote"
                return InputError(
                    f"{self.path}, line {number} has {problem}: {line.strip()[:80]!r}. "
                    + (
                        "If its # starts no comment, set comments: false."
                        if " #" in line
                        else "Complete that line, or put # before it."
                    )
                )
        return InputError(f"{self.path} has rows of uneven length. Save it again as plain CSV.")

    def _convert(self, texts: Any) -> np.ndarray:
        """Integers or floats if all entries are, and otherwise objects, with text left as it is."""
        numbers = texts
        if self._layout.decimal_comma:
            # Beside decimal commas, the point in 1.234 may mark thousands: such an entry stays text.
            numbers = pc.replace_substring(pc.replace_substring(texts, ".", "?"), ",", ".")
        for kind in (pa.int64(), pa.float64()):
            try:
                pc.cast(numbers[:1], kind)
                return pc.cast(numbers, kind).to_numpy()
            except pa.ArrowInvalid:
                continue
        return np.array(list(map(_entry, numbers.to_pylist(), texts.to_pylist())), object)


def _entry(number: str, text: str) -> float | str:
    try:
        return float(_FORTRAN_EXPONENT.sub("e", number.lower().replace("\u2212", "-")) or "nan")
    except ValueError:
        if ":" in text:
            return text.replace(",", ".")
        return Unreadable(text) if "?" in number else text
