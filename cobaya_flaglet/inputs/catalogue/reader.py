"""A shear catalogue in memory, in one file or in many, streamed as batches of good galaxies."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cobaya_flaglet.inputs.catalogue.catalogue_settings import CatalogueSettings
from cobaya_flaglet.inputs.catalogue.chunking import chunked
from cobaya_flaglet.inputs.catalogue.columns import resolve
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.row_filter import (
    INVALID,
    NOT_SELECTED,
    READ,
    REMEDIES,
    ZERO_WEIGHT,
    RowFilter,
)
from cobaya_flaglet.inputs.tables.angle_units import HOURS_END, warn_of_undeclared
from cobaya_flaglet.inputs.tables.formats import section_tables
from cobaya_flaglet.inputs.tables.stack import name_files, spans
from cobaya_flaglet.inputs.tables.table import rows_in
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)


class Catalogue:
    """The `catalogue` section of a survey file. Files and columns are checked on construction.

    `rows` is the number of rows in all files, good or not, or None for text, where it takes a pass to know.
    `paths` lists every file that is read: those of `path`, then the joined ones and the list of rows.
    """

    def __init__(
        self,
        section: Section,
        observables: Sequence[str] = ("shear",),
        path: PathLike | None = None,
        default_z: float | None = None,
    ) -> None:
        """With `path`, relative to the working folder, the same rules read that file instead.

        With `default_z`, the galaxies need no column of redshifts, and without one they all get this.
        """
        if path:
            section = replace(section, values={**section.values, "path": Path(path).absolute(), "data": None})
        self._section = section
        self._rules = rules = CatalogueSettings(section, observables, default_z)
        self.templates = rules.templates
        if "path" not in section and "data" not in section:
            raise section.error(
                "path",
                "is missing. Name a file there or, from Python, give {'data': table} as the catalogue.",
            )
        tables = section_tables(rules.section)
        self._label = name_files([table.path for table in tables])
        self._sources = sources = resolve(rules, tables)
        others = [path for source in sources for addition in source.additions for path in addition.paths]
        self.paths = list(dict.fromkeys([table.path for table in tables] + others))
        self._row_filter = RowFilter(rules)
        stated = [source.stated[source.columns[role]] for source in sources for role in ("ra", "dec")]
        self._doubts_units = "units" not in section and not any(stated)
        known = [s.table.length(s.own) for s in sources if s.table.knows_length]
        self.rows = sum(known) if len(known) == len(sources) else None

    @property
    def counts(self) -> Counter[str]:
        """This rank's rows in the latest pass: read, of zero weight, not selected, and invalid by cause."""
        return self._row_filter.counts

    def chunks(self, rank: int = 0, size: int = 1) -> Iterator[Galaxies]:
        """The good galaxies among one of `size` equal runs of rows, in batches of at most `chunk_rows`."""
        self._row_filter = RowFilter(self._rules)
        watch_units = rank == 0 and self._doubts_units
        extent = np.zeros(2)
        rules, most = self._rules, self.rows and self.rows // size + 1
        for galaxies in chunked(
            self._pieces(rank, size), rules.observables, rules.chunk_rows, most, self.templates
        ):
            if watch_units:
                extent = np.maximum(extent, _extent(galaxies))
                watch_units = extent[0] <= HOURS_END
            yield galaxies
            del galaxies  # or it would be held while the next is filled
        if watch_units and _good_rows(self.counts):
            self._doubts_units = False
            warn_of_undeclared(self._section, self._label, *extent)

    def check(self, counts: Mapping[str, int]) -> None:
        """Refuse invalid rows, unless they are to be dropped. `counts` are summed over the ranks."""
        invalid = {label: count for label, count in counts.items() if label.startswith(INVALID) and count}
        read, good = counts.get(READ, 0), _good_rows(counts)
        summary = f"{sum(invalid.values()):,} of the {read:,} rows of {self._label} are invalid:"
        for label, count in sorted(invalid.items(), key=lambda item: -item[1]):
            example = self._row_filter.examples.get(label)
            remedy = "".join(f" {text}" for cause, text in REMEDIES.items() if cause in label)
            summary += f"\n  {count:,} with {label.removeprefix(INVALID)}"
            summary += f", such as {example}.{remedy}" if example else f".{remedy}"
        prefix = self._section.prefix
        if not good:
            raise InputError(
                f"No galaxy is left of the {read:,} rows of {self._label}: {counts.get(ZERO_WEIGHT, 0):,} "
                f"have zero weight and {counts.get(NOT_SELECTED, 0):,} are not selected. "
                f"Check {prefix}columns and {prefix}select." + (f"\n{summary}" if invalid else "")
            )
        if invalid and not self._rules.drop_invalid:
            raise InputError(
                f"{summary}\nCorrect them, cut them with {prefix}select, or set {prefix}drop_invalid: true "
                "to leave them out."
            )
        if invalid:
            logger.warning(f"{summary}\nThey are left out.")

    def _pieces(self, rank: int, size: int) -> Iterator[dict[str, Real]]:
        sources = self._sources
        share: list[tuple[int, int, int | None]] = [(index, 0, None) for index in range(len(sources))]
        ahead = 0
        if size > 1 or any(source.additions for source in sources):
            lengths = [source.table.length(source.own) for source in sources]
            first, last = (sum(lengths) * index // size for index in (rank, rank + 1))
            share, ahead = list(spans(lengths, first, last)), last - first
        for index, start, stop in share:
            for block in sources[index].blocks(start, stop, ahead):
                yield self._row_filter(sources[index], block, start)
                start, ahead = start + rows_in(block), ahead - rows_in(block)


def _good_rows(counts: Mapping[str, int]) -> int:
    left_out = [n for key, n in counts.items() if key.startswith((ZERO_WEIGHT, NOT_SELECTED, INVALID))]
    return counts.get(READ, 0) - sum(left_out)


def _extent(galaxies: Galaxies) -> Real:
    """The largest |RA| and |Dec|, in degrees, or any RA that is too large for radians or hours."""
    if len(galaxies) > 2**10 and (sample := _extent(galaxies[:: 2**10]))[0] > HOURS_END:
        return sample
    ra = np.minimum(galaxies.phi, 2 * np.pi - galaxies.phi)
    return np.degrees([ra.max(), np.abs(np.pi / 2 - galaxies.theta).max()])
