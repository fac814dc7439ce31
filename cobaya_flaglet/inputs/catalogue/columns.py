"""Finding the columns that the rules name, in each file of a catalogue and in the tables joined to it."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from cobaya_flaglet.inputs.catalogue.catalogue_settings import ROLES, CatalogueSettings
from cobaya_flaglet.inputs.catalogue.galaxies import COMPONENTS
from cobaya_flaglet.inputs.catalogue.joins import Join, is_separate, join_sections, match_groups
from cobaya_flaglet.inputs.catalogue.matching import ROW, RowMatch
from cobaya_flaglet.inputs.catalogue.row_lists import RowList, rows_section
from cobaya_flaglet.inputs.catalogue.templates import is_template
from cobaya_flaglet.inputs.tables.angle_units import degrees_per_unit
from cobaya_flaglet.inputs.tables.disk_sort import ScratchFile
from cobaya_flaglet.inputs.tables.stack import TableStack, side_by_side
from cobaya_flaglet.inputs.tables.table import Block, Table
from cobaya_flaglet.support.errors import InputError

logger = logging.getLogger(__name__)

_PAIRS = [keys for keys in COMPONENTS.values() if len(keys) == 2]
_INDEX = {role: index for pair in [*_PAIRS, ("c1", "c2")] for index, role in enumerate(pair)}


@dataclass
class CatalogueFile:
    """One file, with the rules' names resolved to the keys of its blocks."""

    table: Table
    joins: list[Join]
    columns: dict[str, str] = field(default_factory=dict)  # by role: ra, dec, z, e1, ..., and the calibration
    tested: list[str] = field(default_factory=list)  # one for each condition of the selection
    own: list[str] = field(default_factory=list)  # those that the table gives row by row
    stated: dict[str, str] = field(default_factory=dict)  # the file's units, by key
    degrees: dict[str, float] = field(default_factory=dict)  # in one unit of ra and of dec
    additions: list[RowMatch | RowList] = field(default_factory=list)
    filters: list[str] = field(
        default_factory=list
    )  # the additions' flags that select, and do not invalidate

    def blocks(self, start: int, stop: int | None, ahead: int) -> Iterator[Block]:
        """`ahead` is the number of rows that will be read from `start` on, in this file and the next."""
        blocks = self.table.blocks(self.own, start, stop)
        for addition in self.additions:
            assert stop is not None
            blocks = side_by_side(blocks, addition.blocks(self.table, start, stop, ahead))
        return blocks

    def has(self, name: str) -> bool:
        return bool(self.table.matches(name)) or any(join.offers(name) for join in self.joins)

    def find(self, name: str, setting: str, role: str = "") -> str:
        """The key of a column. A join that lists it prevails over other tables; positions are ours."""
        if role in _INDEX and not self.has(name) and self._is_pair(name[:-1]) and name[-1] == role[-1]:
            name = name[:-1]
        if role in _INDEX and self._is_pair(name):
            name = f"{name}[{_INDEX[role]}]"
        offers = [join for join in self.joins if join.offers(name)]
        claims, ours = [join for join in offers if join.claims], bool(self.table.matches(name))
        offers = claims or ([] if ours and role in ("ra", "dec") else offers)
        if len(offers) + (ours and not claims) > 1:
            other = offers[1].label if len(offers) > 1 else self.table.path
            raise offers[0].section.error(
                "columns",
                f"is needed, as both {other} and {offers[0].label} have {name} for {setting}. List the "
                "columns to take from the joined table.",
            )
        table = offers[0].tables[0] if offers else self.table
        try:
            column = table.find(name, setting)
        except InputError as error:
            more = [f" {j.label} has: {', '.join(j.claims or j.tables[0].names)}." for j in self.joins]
            raise InputError(f"{error}{''.join(more)}") from None
        key = offers[0].take(name, setting) if offers else column
        self.own += [key] * (not offers)
        self.stated[key] = table.units.get(column.partition("[")[0], "").strip().lower()
        return key

    def _is_pair(self, name: str) -> bool:
        tables = [self.table, *(join.tables[0] for join in self.joins)]
        return any(table.shapes.get(column) == (2,) for table in tables for column in table.matches(name))


def resolve(rules: CatalogueSettings, tables: Sequence[Table]) -> list[CatalogueFile]:
    """Find every column in every file, and set up the joins and the list of rows."""
    sections = join_sections(rules.section)
    shared = [Join(section, tables[0]) for section in sections if is_separate(section)]
    sources = [
        CatalogueFile(t, shared + [Join(s, t) for s in sections if not is_separate(s)]) for t in tables
    ]
    names = dict(rules.names)
    if "columns" not in rules.section and any(source.has("W") for source in sources):
        names["weight"] = "W"
    if rules.z_is_optional and not any(source.has(names["z"]) for source in sources):
        del names["z"]
    store = ScratchFile()
    for source in sources:
        _find_columns(rules, source, names)
        source.own, matches = match_groups(source.table, source.own, store)
        source.additions += matches
    _warn_of_unused(rules, sources[0])
    anchors = [(source.table, source.own[0]) for source in sources]
    joined = [(join, sources, join.match(anchors, store)) for join in shared]
    for source, anchor in zip(sources, anchors, strict=True):
        joined += [(join, [source], join.match([anchor], store)) for join in source.joins[len(shared) :]]
    for join, users, match in joined:
        for source in users:
            source.additions.append(match)
            source.filters += [match.flag] * join.drops_unmatched
    if (listed := rows_section(rules.section, tables[0])) is not None:
        for users in [sources] if "path" in listed else [[source] for source in sources]:
            rows = RowList(listed, TableStack([(s.table, {ROW: s.own[0]}) for s in users]), users[0].table)
            for source in users:
                source.additions.insert(0, rows)
                source.filters.insert(0, rows.flag)
    return sources


def _find_columns(rules: CatalogueSettings, source: CatalogueFile, names: Mapping[str, str]) -> None:
    section, columns, problems = rules.section, source.columns, []
    for role, name in names.items():
        try:
            group = "" if is_template(role) else "columns." if role in ROLES else "calibration."
            columns[role] = source.find(name, f"{section.prefix}{group}{role}", role.rpartition(".")[2])
        except InputError as error:
            problems.append((f"{role} ('{name}')", error))
    if problems:
        others = ", ".join(label for label, _ in problems[1:])
        advice = f" Also not found: {others}." if others else ""
        if "z" in names and not source.has(names["z"]):
            advice += (
                " Every galaxy needs a redshift or a bin label, unless redshifts.table holds a single n(z). "
                f"If another file has them, name it in {section.prefix}join."
            )
        raise InputError(f"{problems[0][1]}{advice}")
    for first, second in [("ra", "dec"), *_PAIRS]:
        if first in columns and columns[first] == columns[second]:
            raise section.error(
                "columns", f"reads both {first} and {second} from '{columns[first]}'. Correct one."
            )
    for role in filter(is_template, columns):
        twin = role.removesuffix(".e2") + ".e1"
        if columns[role] in (columns["e1"], columns["e2"], columns.get(twin)):
            raise section.error(role, f"reads '{columns[role]}', which another component has. Correct it.")
    source.tested = [source.find(test.column, f"{section.prefix}select") for test in rules.selection]
    if not source.own:
        raise section.error("path", f"names {source.table.path}, from which no column is read. Check join.")
    stated = {role: (columns[role], source.stated[columns[role]]) for role in ("ra", "dec")}
    source.degrees = degrees_per_unit(section, source.table.path, stated)


def _warn_of_unused(rules: CatalogueSettings, source: CatalogueFile) -> None:
    """Of columns that look as if they should change the result."""
    table, section = source.table, rules.section
    unused = [name for guess in ("W", "weight", "weights") for name in table.matches(guess)]
    unused += [guess for guess in ("W", "weight", "weights") if source.has(guess)]
    if unused and "weight" not in source.columns and "weight" not in section.section("columns").values:
        logger.warning(
            f"{table.path} has a column '{unused[0]}', but the galaxies are read with equal weights. "
            f"Add 'weight: {unused[0]}' to columns, or 'weight: null' if that is meant."
        )
    ends = ("_mask", "_masked", "_flag", "_flags", "_valid")
    guesses = ["mask", "masked", *(name + end for name in source.columns.values() for end in ends)]
    known = [column for name in section.section("select").values for column in table.matches(str(name))]
    for mask in dict.fromkeys(name for guess in guesses for name in table.matches(guess)):
        if mask not in known:
            logger.warning(
                f"{table.path} has a column '{mask}', which is not applied. Give it a condition in "
                f"{section.prefix}select, or '{mask}: null' there if every row is meant."
            )
