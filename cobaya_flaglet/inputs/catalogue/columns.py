"""Finding the columns that the rules name, in each file of a catalogue and in the tables joined to it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from cobaya_flaglet.inputs.catalogue.catalogue_settings import ROLES, SUBTRACTED, CatalogueSettings
from cobaya_flaglet.inputs.catalogue.galaxies import COMPONENTS
from cobaya_flaglet.inputs.catalogue.joins import Join, is_separate, join_sections, label_apart, match_groups
from cobaya_flaglet.inputs.catalogue.matching import ROW, RowMatch
from cobaya_flaglet.inputs.catalogue.positions import SecondPosition, position_columns
from cobaya_flaglet.inputs.catalogue.row_lists import RowList, rows_section
from cobaya_flaglet.inputs.catalogue.selection import RowCondition
from cobaya_flaglet.inputs.catalogue.sheared_copies import ALL_SHEARED, STEPS, ShearedCopies
from cobaya_flaglet.inputs.catalogue.templates import is_template
from cobaya_flaglet.inputs.tables.angle_units import degrees_per_unit
from cobaya_flaglet.inputs.tables.disk_sort import ScratchFile
from cobaya_flaglet.inputs.tables.stack import TableStack, side_by_side
from cobaya_flaglet.inputs.tables.table import Block, Table
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

_PAIRS = [keys for keys in COMPONENTS.values() if len(keys) == 2]
_INDEX = {role: index for pair in [*_PAIRS, ("c1", "c2")] for index, role in enumerate(pair)}


@dataclass
class CatalogueFile:
    """One file of a catalogue, with the key under which its blocks of rows hold each column that is read.

    With a `step` such as 1p, each column is replaced by its sheared copy, where the file has one.
    """

    table: Table
    joins: list[Join]
    copies: ShearedCopies
    step: str | None = None
    is_sheared: bool = False  # whether the whole table is that of the sheared copy
    columns: dict[str, str] = field(default_factory=dict)  # by role: ra, dec, z, e1, ..., and the calibration
    tested: list[tuple[RowCondition, str]] = field(default_factory=list)  # the selection, with its keys
    own: list[str] = field(default_factory=list)  # those that the table gives row by row
    origins: dict[str, list[tuple[Table, str]]] = field(default_factory=dict)  # where each key is read
    unsheared: list[str] = field(default_factory=list)  # the keys, and the list of rows, that have no copy
    step_column: str | None = None  # the key of the column that tells sheared rows from unsheared ones
    stated: dict[str, str] = field(default_factory=dict)  # the file's units, by key
    degrees: dict[str, float] = field(default_factory=dict)  # in one unit of ra and of dec
    additions: list[RowMatch | RowList] = field(default_factory=list)  # they add columns to each block
    filters: list[str] = field(default_factory=list)  # their flags that select rows, without an error
    second_positions: list[SecondPosition] = field(default_factory=list)

    def blocks(self, start: int, stop: int | None, ahead: int) -> Iterator[Block]:
        """Rows `start` to `stop` with their joined columns. `ahead` counts the rows to come, in all files."""
        blocks = self.table.blocks(self.own, start, stop)
        for addition in self.additions:
            assert stop is not None
            blocks = side_by_side(blocks, addition.blocks(self.table, start, stop, ahead))
        return blocks

    def has(self, name: str) -> bool:
        return bool(self.table.matches(name)) or any(join.offers(name) for join in self.joins)

    def knows(self, name: str, role: str) -> bool:
        """Like `has`, but E1 may also be the first part of a column of pairs E."""
        return self.has(name) or (role in _INDEX and self._is_pair(name[:-1]))

    def find(self, name: str, setting: str, role: str = "") -> str:
        """The key of a column. A join that lists it in `columns` prevails over other tables.

        Otherwise only one table may have it, but for positions, steps and the ids of a join, which are taken
        from the catalogue's own table.
        """
        if role in _INDEX and not self.has(name) and self._is_pair(name[:-1]) and name[-1] == role[-1]:
            name = name[:-1]
        if role in _INDEX and self._is_pair(name):
            name = f"{name}[{_INDEX[role]}]"
        offers = [join for join in self.joins if join.offers(name)]
        claims, ours = [join for join in offers if join.claims], bool(self.table.matches(name))
        offers = claims or ([] if ours and role in ("ra", "dec", "step") else offers)
        offers = [join for join in offers if not (ours and not claims and join.is_key(name))]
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
        copy = self.copies.column_of(table, column, self.step) if self.step else None
        if copy:
            name, column = copy, table.find(copy, setting)
        key = offers[0].take(name, setting) if offers else column
        if self.step and not copy and not (offers[0] if offers else self).is_sheared:
            self.unsheared.append(key)
        self.origins[key] = [(t, t.find(name, setting)) for t in (offers[0].tables if offers else [table])]
        self.own += [key] * (not offers)
        self.stated[key] = table.units.get(column.partition("[")[0], "").strip().lower()
        return key

    def _is_pair(self, name: str) -> bool:
        tables = [self.table, *(join.tables[0] for join in self.joins)]
        return any(table.shapes.get(column) == (2,) for table in tables for column in table.matches(name))


def resolve(
    rules: CatalogueSettings, tables: Sequence[Table], step: str | None = None, is_sheared: bool = False
) -> list[CatalogueFile]:
    """Find every column in every file, and set up the joins and the list of rows.

    `step` asks for one sheared copy, or for `ALL_SHEARED` rows. `is_sheared` says that `tables` are its own.
    """
    copies, renamed = rules.calibration.copies, step if step in STEPS[1:] else None
    sections = join_sections(rules.section)

    def join_of(section: Section, table: Table) -> Join:
        keys = ("path", "hdu", "group")
        moved = copies.section_of(section, renamed, keys, table.path) if renamed else section
        join = Join(moved, table)
        join.is_sheared = moved is not section or (is_sheared and not is_separate(section))
        return join

    shared, sources = [join_of(section, tables[0]) for section in sections if is_separate(section)], []
    for table in tables:
        joins = shared + [join_of(section, table) for section in sections if not is_separate(section)]
        label_apart(joins)
        sources.append(CatalogueFile(table, joins, copies, renamed, is_sheared))
    names = dict(rules.names)
    if "columns" not in rules.section and any(source.has("W") for source in sources):
        names["weight"] = "W"
    if rules.z_is_optional and not any(source.has(names["z"]) for source in sources):
        del names["z"]
    store, positions = ScratchFile(), (names["ra"], names["dec"])
    for source in sources:
        _find_columns(rules, source, names)
    if "shear" in rules.observables and not renamed and not copies.ignored:
        _find_step_column(sources, drop_conditions=step == ALL_SHEARED)
    for source in sources:
        _add_second_positions(source, positions)
        source.own, matches = match_groups(source.table, source.own, store, quiet=bool(renamed))
        source.additions += matches
    _match_joins(sources, shared, positions, store)
    _add_row_lists(rules, sources)
    return sources


def _match_joins(
    sources: Sequence[CatalogueFile], shared: Sequence[Join], positions: Sequence[str], store: ScratchFile
) -> None:
    """The `shared` joins serve all files, and each other join is with a part of one file."""
    joined = [(join, sources) for join in shared]
    joined += [(join, [source]) for source in sources for join in source.joins[len(shared) :]]
    for join, users in joined:
        match, position = join.match([(source.table, source.own[0]) for source in users], store, positions)
        for source in users:
            source.additions.append(match)
            source.filters += [match.flag] * join.drops_unmatched
            if position and position.keys[0] != source.columns["ra"]:
                source.second_positions.append(position)


def _add_row_lists(rules: CatalogueSettings, sources: Sequence[CatalogueFile]) -> None:
    if (listed := rows_section(rules.section, sources[0].table)) is None:
        return
    for users in [sources] if "path" in listed else [[source] for source in sources]:
        rows = RowList(listed, TableStack([(s.table, {ROW: s.own[0]}) for s in users]), users[0].table)
        has_no_copy = users[0].step is not None and not rows.follow(users[0].copies, users[0].step)
        for source in users:
            source.unsheared += [rows.flag] * has_no_copy
            source.additions.insert(0, rows)
            source.filters.insert(0, rows.flag)


def _find_columns(rules: CatalogueSettings, source: CatalogueFile, names: Mapping[str, str]) -> None:
    section, columns, problems = rules.section, source.columns, []
    for role, name in names.items():
        try:
            group = "" if is_template(role) else "columns." if role in ROLES else "calibration."
            columns |= _find_role(rules, source, role, name, f"{section.prefix}{group}{role}")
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
        if home := source.copies.unsheared_group(source.table, names["ra"]):
            advice += f" These are sheared copies: set {section.prefix}group to {home}."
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
    source.tested = [(test, source.find(test.column, f"{section.prefix}select")) for test in rules.selection]
    if not source.own:
        raise section.error("path", f"names {source.table.path}, from which no column is read. Check join.")
    stated = {role: (columns[role], source.stated[columns[role]]) for role in ("ra", "dec")}
    source.degrees = degrees_per_unit(section, source.table.path, stated)


def _find_role(
    rules: CatalogueSettings, source: CatalogueFile, role: str, name: str, setting: str
) -> dict[str, str]:
    """The key of a role's column or, if it is a difference of two columns, the keys of both."""
    part = role.rpartition(".")[2]
    pairs = rules.differences(role) if role in rules.names and not source.knows(name, part) else []
    known = [sum(source.knows(column, part) for column in pair) for pair in pairs]
    if not any(known):
        return {role: source.find(name, setting, part)}
    rules.refuse_doubtful_sign(role, setting)
    first, second = (source.find(column, setting, part) for column in pairs[known.index(max(known))])
    if first == second:
        raise InputError(f"{rules.section.source}: {setting} subtracts '{first}' from itself. Correct it.")
    return {role: first, role + SUBTRACTED: second}


def _find_step_column(sources: Sequence[CatalogueFile], drop_conditions: bool) -> None:
    """With `drop_conditions`, `select` no longer tests that column, so that it keeps the sheared rows too."""
    first = sources[0]
    copies, setting = first.copies, f"{first.copies.section.prefix}column"
    name = copies.column or copies.step_column(first.table, first.own[0])
    if name and (copies.wanted or all(source.table.matches(name) for source in sources)):
        for source in sources:
            source.step_column = key = source.find(f'"{name}"', setting, "step")
            if drop_conditions:
                source.tested = [
                    pair for pair in source.tested if pair[1].replace('"', "") != key.replace('"', "")
                ]


def _add_second_positions(source: CatalogueFile, usual: Sequence[str]) -> None:
    """Read RA and Dec in each HDF5 group that is used, and in the table itself if a join replaces them."""
    table, ra = source.table, source.columns["ra"]
    for home in dict.fromkeys(map(table.home, source.own)):
        is_ours = ra in source.own and table.home(ra) == home
        if not is_ours and (names := position_columns(table, home, usual)):
            tolerances = [join.max_separation for join in source.joins if ra in join.wanted]
            if all(tolerances):
                source.own += names
                source.second_positions.append(SecondPosition(home or table.path.name, names, *tolerances))
