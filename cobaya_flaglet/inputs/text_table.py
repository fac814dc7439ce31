"""CSV and white-space tables. Lines are tidied here, and parsed by pyarrow."""

import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cobaya_flaglet.inputs.table import Block, Table, reading, trim
from cobaya_flaglet.inputs.text_layout import MISSING, SKIPPED, detect_layout, open_text, split
from cobaya_flaglet.support.errors import InputError

_BLOCK_CHARACTERS = 2**22
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[-+]?\d)")
_WORDS = {"true": 1.0, "t": 1.0, "false": 0.0, "f": 0.0} | dict.fromkeys(MISSING, np.nan)


class TextTable(Table):
    """Columns without a name are called col1, col2, and so on."""

    knows_length = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self._layout = detect_layout(path)
        self.names, self.units = self._layout.names, self._layout.units
        self._length: int | None = None

    def matches(self, name: str) -> list[str]:
        by_position = {f"col{i}": column for i, column in enumerate(self.names, start=1)}
        return super().matches(name) or ([by_position[name]] if name in by_position else [])

    def length(self, names: Sequence[str]) -> int:
        if self._length is None:
            with reading(self.path):
                self._length = sum(map(len, self._batches()))
        return self._length

    def _blocks(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Block]:
        lines = ({"": np.array(batch, object)} for batch in self._batches())
        for batch in trim(lines, start, stop):
            yield self._parse(batch[""].tolist(), names)

    def _batches(self) -> Iterator[list[str]]:
        """The lines that hold data. A header that comes again, as in joined files, is passed over."""
        header, skipped = self._layout.header, SKIPPED.match
        with open_text(self.path) as file:
            list(islice(file, self._layout.skip))
            while lines := file.readlines(_BLOCK_CHARACTERS):
                yield [line for line in lines if line != header and not skipped(line)]

    def _parse(self, lines: list[str], names: Sequence[str]) -> Block:
        delimiter = self._layout.delimiter
        if delimiter == " ":
            text = "\n".join([" ".join(line.partition(" #")[0].split()) for line in lines])
        else:
            text = "".join(lines)
        keys = {name: str(self.names.index(name)) for name in names}
        try:
            table = pyarrow.csv.read_csv(
                io.BytesIO(f"{text}\n".encode()),
                pyarrow.csv.ReadOptions(
                    column_names=list(map(str, range(len(self.names)))), use_threads=False
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(keys.values(), pa.string()), include_columns=keys.values()
                ),
            )
        except pa.ArrowInvalid as error:
            raise self._ragged(lines) from error
        if len(table) != len(lines):
            raise self._ragged(lines)
        return {name: self._convert(pc.utf8_trim_whitespace(table[key])) for name, key in keys.items()}

    def _ragged(self, lines: list[str]) -> InputError:
        width = len(self.names)
        for line in lines:
            count = len(split(line, self._layout.delimiter))
            if count != width or line.count('"') % 2:
                with open_text(self.path) as file:
                    number = next(i for i, other in enumerate(file, start=1) if other == line)
                problem = f"{count} values where the table has {width}" if count != width else "an open quote"
                return InputError(
                    f"{self.path}, line {number} has {problem}: {line.strip()[:80]!r}. "
                    "Complete that line, or put # before it."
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
    number = number.lower().strip('"').replace("\u2212", "-")
    try:
        return _WORDS[number] if number in _WORDS else float(_FORTRAN_EXPONENT.sub("e", number))
    except ValueError:
        return text
