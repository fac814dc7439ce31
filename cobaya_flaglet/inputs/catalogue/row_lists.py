"""The `rows` key of a catalogue: a list of row numbers as the selection, as DES publishes its sample."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from cobaya_flaglet.inputs.catalogue.presets import PRESET_ROWS
from cobaya_flaglet.inputs.catalogue.sheared_copies import ShearedCopies
from cobaya_flaglet.inputs.tables.entries import as_numbers, show
from cobaya_flaglet.inputs.tables.formats import section_table
from cobaya_flaglet.inputs.tables.stack import TableStack
from cobaya_flaglet.inputs.tables.table import BLOCK_ROWS, Block, Table
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)


def _table_of(rows: Section, catalogue: Table) -> Table:
    if "path" in rows:
        return section_table(rows)
    return catalogue if catalogue.in_memory else section_table(rows, catalogue.path)


def rows_section(catalogue: Section, table: Table) -> Section | None:
    """The key in its long form, {path, hdu, group, column, first}, with what the preset knows."""
    given, usual = catalogue.get("rows", None), PRESET_ROWS.get(catalogue.get("preset", None))
    if usual and "rows" not in catalogue.values:
        if table.matches(usual):
            logger.info(f"The sample is the rows that {usual} lists in {table.path}.")
            given = usual
        elif "select" not in catalogue:
            logger.warning(
                f"{table.path} has no {usual}, so the survey's own selection is not applied. Name its list "
                f"in {catalogue.prefix}rows, or write 'rows: null' if that is meant."
            )
    if given is None:
        return None
    if isinstance(given, str | Path):
        is_file = isinstance(given, Path) or (catalogue.folder / Path(given).expanduser()).is_file()
        given = {"path" if is_file else "column": given}
    if not isinstance(given, Mapping):
        raise catalogue.error(
            "rows", "must name a file, or a dataset of the catalogue, that lists row numbers."
        )
    section = replace(catalogue, values={"rows": given}).section("rows")
    section.allow("path", "hdu", "group", "column", "first")
    if usual and _table_of(section, table).matches(usual):
        return replace(section, values={"first": 0, "column": usual, **given})
    return section


class RowList:
    """Flags the rows of `own` that are listed. The list is in the section's `path`, or else in `beside`."""

    flag = " listed"

    def __init__(self, section: Section, own: TableStack, beside: Table) -> None:
        self._section, self._own = section, own
        self._table = table = _table_of(section, beside)
        self.paths = [table.path]
        self._first = section.integer("first", None, at_least=0, at_most=1)
        names = [name for name in table.names if name != table.row_labels]
        if "column" not in section and len(names) > 1:
            raise section.error(
                "column", f"must name the row numbers in {table.path}. {suggestion('', names)}"
            )
        self._column = table.find(section.text("column", names[0]), section.prefix.rstrip("."))

    def follow(self, copies: ShearedCopies, step: str) -> bool:
        """Change to the list of one sheared copy, such as `select_1p`, and return whether there is one."""
        moved = copies.section_of(self._section, step, ("path", "hdu"), self._table.path)
        if moved is not self._section:
            self._table = _table_of(moved, self._table)
            self.paths = [self._table.path]
        column = copies.column_of(self._table, self._column, step)
        self._column = self._table.find(column or self._column, self._section.prefix.rstrip("."))
        return bool(column) or moved is not self._section

    def blocks(self, table: Table, start: int, stop: int, ahead: int) -> Iterator[Block]:
        bits, base = self._listed
        start, stop = (self._own.offset(table) + base + row for row in (start, stop))
        for first in range(start, stop, BLOCK_ROWS):
            last = min(first + BLOCK_ROWS, stop)
            flags = np.unpackbits(bits[first // 8 : last // 8 + 1], bitorder="little").view(bool)
            yield {self.flag: flags[first % 8 :][: last - first]}

    @cached_property
    def _listed(self) -> tuple[np.ndarray, int]:
        """One bit for each number from 0 to the number of rows, and the number of the first row."""
        rows, where = sum(self._own.lengths), f"{self._table.path}: '{self._column}'"
        least, most = (0, rows) if self._first is None else (self._first, rows - 1 + self._first)
        bits = np.zeros(rows // 8 + 1, np.uint8)
        for block in self._table.blocks([self._column]):
            numbers = as_numbers(block[self._column])
            if (bad := ~((least <= numbers) & (numbers <= most)) | (numbers != np.round(numbers))).any():
                raise InputError(
                    f"{where} holds {show(block[self._column][bad][0])}, but the rows of {self._own.label} "
                    f"are numbered {least} to {most}. Check {self._section.prefix}first; join a list of ids."
                )
            listed = np.sort(numbers.astype(np.int64))
            byte, bit = listed >> 3, (1 << (listed & 7)).astype(np.uint8)
            if (twice := (bits[byte] & bit > 0) | np.append(listed[1:] == listed[:-1], False)).any():
                raise InputError(
                    f"{where} lists row {listed[twice][0]} twice. List each row once; for a column of "
                    "flags use select, with a join if it is in another file."
                )
            np.add.at(bits, byte, bit)
        has_zero, has_last = bool(bits[0] & 1), bool(bits[-1] >> (rows & 7) & 1)
        if self._first is None and has_zero == has_last:
            raise self._section.error(
                "first",
                f"is needed, as {where} does not show how it counts. Write rows: {{..., first: 0}} if "
                "from 0, as Python does, or first: 1 if from 1, as FITS, TOPCAT and R do.",
            )
        return bits, int(has_last) if self._first is None else self._first
