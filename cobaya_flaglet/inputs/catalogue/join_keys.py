"""The key `by` of a join: the columns whose values identify a galaxy in both tables."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cobaya_flaglet.inputs.tables.entries import as_text
from cobaya_flaglet.inputs.tables.formats import section_names
from cobaya_flaglet.inputs.tables.identifiers import shared_ids
from cobaya_flaglet.inputs.tables.table import BLOCK_ROWS, Table, leaf
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_PART_OF_A_SURVEY = re.compile(
    "tile|field|tract|patch|pointing|cell|slice|chip|ccd|exp|brick|region|pix|step"
)
_RUNNING_NUMBER = re.compile("(obj(ect)?_?|running_?)?(number|num|nr|seqnr)")


def join_keys(section: Section, ours: Table, anchor: str, theirs: Table, label: str) -> list[tuple[str, str]]:
    """Our name and their name of each column of ids. `anchor` is any column that is read from our table.

    A join by row needs none, but has the one column of ids that both tables share, if there is one.
    """
    given = section.get("by", None)
    if isinstance(given, Mapping) and given:
        names = section_names(replace(section, values={"by": [*given, *given.values()]}), "by")
        return list(zip(names[: len(given)], names[len(given) :], strict=True))
    by = section_names(section, "by")
    if given == "row" or not by:
        pairs = shared_ids(ours.beside(ours.home(anchor)), theirs.names)
        if not by and len(pairs) != 1:
            raise section.error(
                "by",
                f"is needed for {label}. Name the column of ids, as {{ours: theirs}} if its names differ, or "
                "write by: row if both list the same galaxies in the same order.",
            )
        return pairs[:1]
    if len(by) == 2 and not _are_two_keys(section, by, ours, theirs):
        return [(by[0], by[1])]
    return [(name, name) for name in by]


def _are_two_keys(section: Section, by: list[str], ours: Table, theirs: Table) -> bool:
    """Whether [a, b] names two columns of both tables, and not our name and theirs of a single column."""
    has = [[bool(table.matches(name)) for name in by] for table in (ours, theirs)]
    is_tile = bool(_PART_OF_A_SURVEY.search(leaf(by[0])))
    if by[0].lower() == by[1].lower():
        return False
    if not np.all(has):  # a tile and a running number are two keys, even if a table lacks one of them
        return is_tile and bool(_RUNNING_NUMBER.fullmatch(leaf(by[1]))) and any(map(all, has))
    second = as_text(theirs.head(theirs.find(f'"{by[1]}"', f"{section.prefix}by"), BLOCK_ROWS))
    if np.unique(second).size < second.size or is_tile:
        return True
    logger.warning(
        f"{section.prefix}by matches {by[0]} of {ours.path} with {by[1]} of {theirs.path}, though each has "
        f"both columns. Write by: {{{by[0]}: {by[1]}}} if that is meant, or by: {{{by[0]}: {by[0]}, "
        f"{by[1]}: {by[1]}}} to join on both."
    )
    return False


def id_beside(table: Table, anchor: str, name: str, setting: str) -> str:
    """The column of ids with this name, taken from the HDF5 group of the column `anchor` if that has one."""
    home = table.home(anchor)
    near = [column for column in table.matches(name) if table.home(column) == home]
    if not near and "/" not in name:
        near = [column for column in table.beside(home) if leaf(column) == leaf(name)]
    return table.find(f'"{near[0] if len(near) == 1 else name}"', setting)
