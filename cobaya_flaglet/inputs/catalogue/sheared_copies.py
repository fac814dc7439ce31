"""The sheared copies of a metacalibration or metadetection catalogue: their settings, labels and names.

Each galaxy's image was measured again after an artificial shear of +-0.01 in either component. The four
copies, or steps, are called 1p, 1m, 2p and 2m. A catalogue holds them as rows with a column of steps, or
under names that differ from the unsheared ones only by the step, such as `e1_1p` or `mdet/1p/e1`.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.inputs.tables.entries import tidy_text
from cobaya_flaglet.inputs.tables.formats import section_table, section_tables
from cobaya_flaglet.inputs.tables.table import Table, leaf
from cobaya_flaglet.support.arrays import Index
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

KEY = "sheared_copies"
UNSHEARED, ALL_SHEARED = "noshear", "sheared"
STEPS = (UNSHEARED, "1p", "1m", "2p", "2m")
OF_THE_PSF, UNKNOWN = 5, 6  # the further numbers that `steps_of` gives

_SPELLINGS = (r"no[_ ]?shear|unsheared|ns|(?<![^/])00(?![^/])", *(f"(?:sheared_?)?{s}" for s in STEPS[1:]))
_UNSHEARED_WORD = re.compile(r"(?<![a-z0-9])(no_?shear|unsheared|(?<![^/])(00|ns)(?![^/]))(?![a-z0-9])", re.I)
_STEP_COLUMN = re.compile(r".*(step|type|variant|copy).*|(.*_)?(shear(ed)?|mcal|mdet|metacal|metadet(ect)?)")
_MOST_LABELS = 32


class ShearedCopies:
    """The settings under `calibration.sheared_copies`.

    `wanted` is true if the response is to be computed from the copies. `ignored` is true if the key is false
    or null. If the key is absent, neither is true, and the catalogue is only checked for copies.
    """

    def __init__(self, calibration: Section) -> None:
        given = calibration.get(KEY, False)
        self.wanted = given is not False
        self.ignored = KEY in calibration.values and not self.wanted
        self.section = section = replace(
            calibration, values={KEY: {} if isinstance(given, bool) else given}
        ).section(KEY)
        section.allow("shear", "column", "labels", "redshift")
        self.shear: float = section.number("shear", 0.01, above=0, at_most=0.1)
        self.column: str | None = section.text("column", None)
        labels = section.section("labels").allow(*STEPS)
        self._labels = {step: _label(labels.get(step)) for step in STEPS if step in labels}
        if len(set(self._labels.values())) < len(self._labels):
            raise labels.error("", "gives two copies the same label. Correct it.")
        self._spellings = tuple(
            re.escape(self._labels[step]) if step in self._labels else usual
            for step, usual in zip(STEPS, _SPELLINGS, strict=True)
        )

    def steps_of(self, labels: np.ndarray) -> Index:
        """For each entry of a column of steps, its place in `STEPS`, or else `OF_THE_PSF` or `UNKNOWN`."""
        steps, left = np.full(len(labels), UNKNOWN), np.ones(len(labels), bool)
        for _ in range(_MOST_LABELS):
            if not left.any():
                break
            first = left.argmax()
            same = labels == labels[first] if labels[first] == labels[first] else labels != labels
            steps[same], left[same] = self._step_of(_label(labels[first])), False
        return steps

    def _step_of(self, label: str) -> int:
        for step, spelling in enumerate(self._spellings):
            if re.fullmatch(spelling, label):
                return step
        return OF_THE_PSF if re.fullmatch(r"[12][pm]_psf", label) else UNKNOWN

    def step_column(self, table: Table, anchor: str) -> str | None:
        """The column beside `anchor` whose name and first entries show that it holds steps, if any does."""
        for name in table.beside(table.home(anchor)):
            if _STEP_COLUMN.fullmatch(leaf(name)) and name not in table.shapes:
                with suppress(InputError):
                    column = table.find(f'"{name}"', KEY)
                    if (self.steps_of(table.head(column)) < OF_THE_PSF).any():
                        return name
        return None

    def unsheared_group(self, table: Table, name: str) -> str | None:
        """The HDF5 group of the unsheared galaxies, if several groups have a column of this name."""
        homes = [table.home(column) for column in table.matches(name)]
        found = [home.strip("/") for home in homes if re.search(_token(self._spellings[0]), home.lower())]
        return found[0] if len(found) == 1 < len(homes) else None

    def column_of(self, table: Table, column: str, step: str) -> str | None:
        """The name under which the table holds one sheared copy of a column, if it does."""
        quote = '"' * column.startswith('"')
        name, bracket, element = column.strip('"').partition("[")
        full_names = table.full_names()
        if name not in full_names:
            name, bracket, element = column.strip('"'), "", ""
        copies = _copies_by_stem(self._spellings, tuple(full_names.items()))
        copy = copies.get((_stem(self._spellings, full_names.get(name, name)), step))
        return copy and f"{quote}{copy}{bracket}{element}{quote}"

    def section_of(self, section: Section, step: str, keys: tuple[str, ...], beside: Path | None) -> Section:
        """The section with the file, HDU or group of one sheared copy, if that exists, or else unchanged.

        `beside` is the file to look in if the section names none.
        """
        for values in self._respelt(section, step, keys):
            moved = replace(section, values={**section.values, **values})
            with suppress(InputError):
                section_tables(moved) if "path" in moved else section_table(moved, beside)
                return moved
        return section

    def _respelt(self, section: Section, step: str, keys: tuple[str, ...]) -> Iterator[dict[str, Any]]:
        def respelt(value: Any, word: str) -> Any:
            if isinstance(value, list | tuple):
                return [respelt(entry, word) for entry in value]
            text = str(value)
            if not isinstance(value, str | Path) or not (found := list(_UNSHEARED_WORD.finditer(text))):
                return value
            return text[: found[-1].start()] + word + text[found[-1].end() :]

        own = self._labels.get(step, step)
        for word in (own, f"sheared_{own}", own.upper()):
            values = {key: respelt(section.get(key), word) for key in keys if key in section}
            if any(str(value) != str(section.get(key)) for key, value in values.items()):
                yield values


def _label(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:g}"
    return str(tidy_text(np.array([str(value)]))[0]).lower()


def _token(spelling: str) -> str:
    return f"(?<![a-z0-9])(?:{spelling})(?![a-z0-9])"


def _stem(spellings: tuple[str, ...], name: str) -> str:
    """The name without its step, which is the same for all copies of one column."""
    return re.sub(r"[/_.]+", "_", re.sub(_token("|".join(spellings)), "", name.lower())).strip("_")


@lru_cache(16)
def _copies_by_stem(spellings: tuple[str, ...], names: tuple[tuple[str, str], ...]) -> dict[Any, str]:
    return {
        (_stem(spellings, full), step): name
        for step, spelling in zip(STEPS[1:], spellings[1:], strict=True)
        for name, full in names
        if re.search(_token(spelling), full.lower())
    }
