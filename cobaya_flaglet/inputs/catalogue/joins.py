"""The `join` key of a catalogue: which other file or group holds a column, and how their rows correspond."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from cobaya_flaglet.inputs.catalogue.join_keys import id_beside, join_keys
from cobaya_flaglet.inputs.catalogue.matching import ID, ROW, RowMatch
from cobaya_flaglet.inputs.catalogue.positions import MAX_SEPARATION, SecondPosition, position_columns
from cobaya_flaglet.inputs.tables.disk_sort import ScratchFile
from cobaya_flaglet.inputs.tables.formats import is_pattern, section_names, section_table, section_tables
from cobaya_flaglet.inputs.tables.identifiers import galaxy_ids, shared_ids
from cobaya_flaglet.inputs.tables.stack import TableStack
from cobaya_flaglet.inputs.tables.table import Table
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_KEYS = ("path", "data", "hdu", "group", "comments", "by", "columns", "unmatched", "max_separation")


def join_sections(catalogue: Section) -> list[Section]:
    """A section for each entry of `join`, which is a mapping, a path, or a list of these."""
    given = catalogue.get("join", [])
    entries = given if isinstance(given, list | tuple) else [given]
    entries = [entry if isinstance(entry, Mapping) else {"path": entry} for entry in entries]
    sections = [replace(catalogue, values={"join": entry}).section("join").allow(*_KEYS) for entry in entries]
    for section in sections:
        if not any(key in section for key in ("path", "data", "hdu", "group")):
            raise section.error(
                "", "needs the path of another file, or a group or hdu of the catalogue's own."
            )
    return sections


def is_separate(join: Section) -> bool:
    """Whether a join names files or a table of its own, and not another part of the catalogue's files."""
    return "path" in join or "data" in join


class Join:
    """Other tables that describe the same galaxies: separate ones, or another part of `beside`'s file."""

    def __init__(self, section: Section, beside: Table) -> None:
        self.section = section
        if is_separate(section):
            self.tables = section_tables(section)
        elif beside.in_memory:
            raise section.error("", "needs a path or data of its own, as the catalogue is not a file.")
        else:
            self.tables = [section_table(section, beside.path)]
        first = self.tables[0]
        if group := section.text("group", None):
            if is_pattern(group):
                raise section.error("group", "cannot be a pattern in a join. Name one group.")
            for table in self.tables:
                table.restrict(group, inside=True)
            if not (first.in_memory or beside.in_memory) and first.path.samefile(beside.path):
                beside.restrict(group, inside=False)
        part = group or (f"HDU {section.get('hdu')}" if "hdu" in section else None)
        self.label = first.path.name if is_separate(section) else str(part)
        self.drops_unmatched = section.choice("unmatched", ("invalid", "drop"), "invalid") == "drop"
        self.claims = [
            self.tables[0].find(name, f"{section.prefix}columns")
            for name in section_names(section, "columns")
        ]
        self.wanted: dict[str, str] = {}  # the name that is asked for, by its key in a block
        self.is_sheared = False  # whether the tables are those of a sheared copy of the galaxies
        self.max_separation = section.number("max_separation", None, above=0)
        if "max_separation" not in section.values:
            self.max_separation = MAX_SEPARATION

    def offers(self, name: str) -> bool:
        found = [column.strip('"') for column in self.tables[0].matches(name)]
        claimed = [part for claim in self.claims for part in (claim, *self.tables[0].elements(claim))]
        return any(column in claimed or not claimed for column in found)

    def is_key(self, name: str) -> bool:
        """Whether `by` matches this column with the catalogue's own of the same name."""
        by = self.section.get("by", [])
        if isinstance(by, Mapping):
            by = [ours for ours, theirs in by.items() if ours == theirs]
        keys = by if isinstance(by, list | tuple) else [by]
        return name.strip('"').lower() in [str(key).lower() for key in keys]

    def take(self, name: str, setting: str) -> str:
        """The key under which blocks will hold this column."""
        key = f"{self.tables[0].find(name, setting)} of {self.label}"
        self.wanted[key] = name
        return key

    def match(
        self, catalogue: Sequence[tuple[Table, str]], store: ScratchFile, positions: Sequence[str]
    ) -> tuple[RowMatch, SecondPosition | None]:
        """The match of the rows, and the positions by which it is checked, if the joined tables have any.

        `catalogue` holds each of its tables, with any one of the columns that are read from it. `positions`
        are the catalogue's names of RA and Dec.
        """
        section, by_row = self.section, self.section.get("by", None) == "row"
        if not self.wanted and (by_row or not self.drops_unmatched):
            raise section.error(
                "",
                f"reads no column from {self.label}. Name one in columns or select; or set unmatched: drop "
                "if it lists the ids of the galaxies to keep.",
            )
        by, setting = join_keys(section, *catalogue[0], self.tables[0], self.label), f"{section.prefix}by"
        ids = {f"{ID}{number or ''}": pair for number, pair in enumerate(by)}
        ours = [
            (
                table,
                {ROW: anchor}
                | {key: id_beside(table, anchor, own, setting) for key, (own, _) in ids.items()},
            )
            for table, anchor in catalogue
        ]
        keys, theirs = self._take_positions(by, positions), []
        for table in self.tables:
            columns = {key: table.find(name, setting) for key, name in self.wanted.items()}
            for key, (_, name) in ids.items():
                anchor = next(iter(columns.values()), None)
                columns[key] = (
                    id_beside(table, anchor, name, setting) if anchor else table.find(f'"{name}"', setting)
                )
            theirs.append((table, columns))
        on_difference: Literal["sort", "warn"] | None = ("warn" if by else None) if by_row else "sort"
        flag = f"no partner in {self.label}"
        match = RowMatch(TableStack(ours), TableStack(theirs), list(self.wanted), flag, on_difference, store)
        if keys is None:
            return match, None
        is_galaxy_id = bool(galaxy_ids([own for own, _ in by]))
        return match, SecondPosition(
            self.label, keys, self.max_separation, lambda: is_galaxy_id or not match.shares_partners
        )

    def _take_positions(self, by: Sequence[tuple[str, str]], usual: Sequence[str]) -> tuple[str, str] | None:
        first = self.tables[0]
        beside = first.matches(next(iter(self.wanted.values())) if self.wanted else by[0][1])
        names = position_columns(first, first.home(beside[0]), usual) if beside else None
        if not (names and self.max_separation):
            return None
        if any(len(table.matches(name)) != 1 for table in self.tables for name in names):
            return None
        return self.take(names[0], "join"), self.take(names[1], "join")


def label_apart(joins: Sequence[Join]) -> None:
    """Number the joins that have the label of an earlier one, since their columns are keyed by it."""
    for number, join in enumerate(joins):
        if join.label in [earlier.label for earlier in joins[:number]]:
            join.label += f" (join {number + 1})"


def match_groups(
    table: Table, names: Sequence[str], store: ScratchFile, quiet: bool = False
) -> tuple[list[str], list[RowMatch]]:
    """The columns that are read row by row, and a match for each HDF5 group whose ids must be compared."""
    groups = defaultdict(list)
    for name in dict.fromkeys(names):
        groups[table.home(name)].append(name)
    own, matches = groups.pop(table.home(names[0])), []
    for home, columns in groups.items():
        ours, theirs = (_nearest_ids(table, table.home(name), name) for name in (own[0], columns[0]))
        named_alike = shared_ids(ours, theirs)
        pairs = named_alike or [(a, b) for a in galaxy_ids(ours) for b in galaxy_ids(theirs)]
        if not pairs or pairs[0][0] == pairs[0][1]:
            if bool(galaxy_ids(ours)) != bool(galaxy_ids(theirs)) and not quiet:
                logger.warning(
                    f"{table.path}: {columns[0]} is paired with {own[0]} by row, as only one of their groups "
                    f"has ids. If that is right, settle it with join: {{group: {home[1:]}, by: row}}."
                )
            own += columns
            continue
        stacks = (
            TableStack([(table, {ID: pairs[0][0]})]),
            TableStack([(table, {ID: pairs[0][1]} | {name: name for name in columns})]),
        )
        matches.append(
            RowMatch(*stacks, columns, f"no partner in {home}", "sort" if named_alike else "refuse", store)
        )
    return own, matches


def _nearest_ids(table: Table, home: str, name: str) -> list[str]:
    """The columns of ids as long as `name` in its group, or else in the nearest group above that has any."""
    beside = [other for other in table.beside(home) if table.length([other]) == table.length([name])]
    ids = [other for other in beside if other not in table.shapes and shared_ids([other], [other])]
    return ids if ids or not home else _nearest_ids(table, home.rpartition("/")[0], name)
