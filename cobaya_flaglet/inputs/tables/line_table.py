"""What the tables with one line of text for each row share."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from cobaya_flaglet.inputs.tables.opening import reading
from cobaya_flaglet.inputs.tables.table import Block, Table, trim


class LineTable(Table):
    """A table with one line of text for each row. Rows can be counted and skipped without parsing them."""

    knows_length = False
    _rows: int | None = None

    @abstractmethod
    def _batches(self) -> Iterator[list[str]]:
        """The lines that hold data."""

    @abstractmethod
    def _parse(self, lines: list[str], names: Sequence[str]) -> Block: ...

    def _length(self, names: Sequence[str]) -> int:
        if self._rows is None:
            with reading(self.path):
                self._rows = sum(map(len, self._batches()))
        return self._rows

    def _blocks(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Block]:
        for batch in trim(({"": np.array(lines, object)} for lines in self._batches()), start, stop):
            yield self._parse(batch[""].tolist(), names)
