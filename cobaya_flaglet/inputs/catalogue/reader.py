"""A shear catalogue in memory, in one file or in many, streamed as batches of good galaxies."""

import copy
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
from cobaya_flaglet.inputs.catalogue.positions import LARGEST_SHARE
from cobaya_flaglet.inputs.catalogue.row_filter import (
    INVALID,
    NOT_SELECTED,
    OTHER_COPY,
    READ,
    REMEDIES,
    ZERO_WEIGHT,
    RowFilter,
)
from cobaya_flaglet.inputs.catalogue.sentinels import Sentinels
from cobaya_flaglet.inputs.catalogue.sheared_copies import STEPS, UNSHEARED
from cobaya_flaglet.inputs.catalogue.unused_columns import warn_of_unused
from cobaya_flaglet.inputs.tables.angle_units import HOURS_END, warn_of_undeclared
from cobaya_flaglet.inputs.tables.formats import section_tables
from cobaya_flaglet.inputs.tables.stack import name_files, spans
from cobaya_flaglet.inputs.tables.table import rows_in
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

Evidence = Mapping[tuple[str, str], float]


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
        slices: Real | None = None,
    ) -> None:
        """With `path`, relative to the working folder, the same rules read that file instead.

        With `default_z`, the galaxies need no column of redshifts, and without one they all get this.
        `slices` are the edges of the survey's redshift bins, to which lists in the calibration refer.
        """
        if path:
            section = replace(section, values={**section.values, "path": Path(path).absolute(), "data": None})
        self._section = section
        self.rules = rules = CatalogueSettings(section, observables, default_z, slices)
        self.templates = rules.templates
        if "path" not in section and "data" not in section:
            raise section.error(
                "path",
                "is missing. Name a file there or, from Python, give {'data': table} as the catalogue.",
            )
        self._open(UNSHEARED if rules.calibration.copies.wanted and "shear" in observables else None)
        warn_of_unused(rules, self.sources[0])

    def of_step(self, step: str) -> "Catalogue":
        """The same catalogue, read in one of the `STEPS` of its sheared copies or in `ALL_SHEARED` rows."""
        other = copy.copy(self)
        other._open(step)
        return other

    def _open(self, step: str | None) -> None:
        rules, section, self.step = self.rules, self.rules.section, step
        if step and step in STEPS[1:] and "data" not in section:
            section = rules.calibration.copies.section_of(section, step, ("path", "hdu"), None)
        tables = section_tables(section)
        self._label = name_files([table.path for table in tables])
        self.sources = sources = resolve(rules, tables, step, section is not rules.section)
        self._sentinels = Sentinels(rules, sources)
        others = [path for source in sources for addition in source.additions for path in addition.paths]
        self.paths = list(dict.fromkeys([table.path for table in tables] + others))
        self._row_filter = RowFilter(rules, self._sentinels, step)
        stated = [source.stated[source.columns[role]] for source in sources for role in ("ra", "dec")]
        self._doubts_units = "units" not in section and not any(stated)
        known = [s.table.length(s.own) for s in sources if s.table.knows_length]
        self.rows = sum(known) if len(known) == len(sources) else None

    @property
    def counts(self) -> Counter[str]:
        """This rank's rows in the latest pass: read, of zero weight, not selected, and invalid by cause."""
        return self._row_filter.counts

    @property
    def evidence(self) -> Evidence:
        """This rank's further sums in the latest pass, which `RowFilter` describes."""
        return self._row_filter.evidence

    def chunks(self, rank: int = 0, size: int = 1) -> Iterator[Galaxies]:
        """The good galaxies among one of `size` equal runs of rows, in batches of at most `chunk_rows`."""
        watch_units = rank == 0 and self._doubts_units
        extent = np.zeros(2)
        rules, most = self.rules, self.rows and self.rows // size + 1
        for galaxies in chunked(
            self.blocks(rank, size), rules.observables, rules.chunk_rows, most, self.templates
        ):
            if watch_units:
                extent = np.maximum(extent, _extent(galaxies))
                watch_units = extent[0] <= HOURS_END
            yield galaxies
            del galaxies  # or it would be held while the next is filled
        if watch_units and _good_rows(self.counts):
            self._doubts_units = False
            warn_of_undeclared(self._section, self._label, *extent)

    def check(self, counts: Mapping[str, int], evidence: Evidence | None = None) -> None:
        """Refuse a wrong join or calibration, and invalid rows unless they are to be dropped.

        `counts` and `evidence` are summed over the ranks. The latter is this rank's own by default.
        """
        evidence = self.evidence if evidence is None else evidence
        self._check_positions(evidence)
        self._check_rows(counts)
        if weight := evidence.get(("weight", "")):
            means = {key: total / weight for (kind, key), total in evidence.items() if kind == "term"}
            if self.step in (None, UNSHEARED):
                self.rules.calibration.check_means(means)

    def _check_positions(self, evidence: Evidence) -> None:
        for (kind, label), count in evidence.items():
            if kind == "elsewhere" and count:
                compared, example = evidence["compared", label], self._row_filter.examples.get(label)
                message = (
                    f"{count:,.0f} of {compared:,.0f} galaxies in {self._label} are paired with a row of "
                    f"{label} that lies at another position{f': {example}' if example else ''}. Join by an "
                    "id that means the same galaxy in both tables; row order and running numbers often do "
                    f"not. If the positions may differ, raise {self._section.prefix}join.max_separation, in "
                    "arcseconds, or set it to null."
                )
                if count > LARGEST_SHARE * compared:
                    raise InputError(message)
                logger.warning(message)

    def _check_rows(self, counts: Mapping[str, int]) -> None:
        of_copy = "" if self.step in (None, UNSHEARED) else f" (in the {self.step} copy)"
        invalid = {label: count for label, count in counts.items() if label.startswith(INVALID) and count}
        read, good = counts.get(READ, 0), _good_rows(counts)
        summary = f"{sum(invalid.values()):,} of the {read:,} rows of {self._label}{of_copy} are invalid:"
        for label, count in sorted(invalid.items(), key=lambda item: -item[1]):
            example = self._row_filter.examples.get(label)
            remedy = "".join(f" {text}" for cause, text in REMEDIES.items() if cause in label)
            summary += f"\n  {count:,} with {label.removeprefix(INVALID)}"
            summary += f", such as {example}.{remedy}" if example else f".{remedy}"
        prefix = self._section.prefix
        if not good:
            raise InputError(
                f"No galaxy is left of the {read:,} rows of {self._label}{of_copy}: "
                f"{counts.get(ZERO_WEIGHT, 0):,} have zero weight and {counts.get(NOT_SELECTED, 0):,} are "
                f"not selected. Check {prefix}columns and {prefix}select."
                + (f"\n{summary}" if invalid else "")
            )
        if invalid and not self.rules.drop_invalid:
            raise InputError(
                f"{summary}\nCorrect them, cut them with {prefix}select, or set {prefix}drop_invalid: true "
                "to leave them out."
            )
        if invalid:
            logger.warning(f"{summary}\nThey are left out.")

    def blocks(self, rank: int = 0, size: int = 1) -> Iterator[dict[str, Real]]:
        """One pass over the same galaxies as `chunks`, in small blocks of columns named by their roles."""
        self._row_filter, sources = RowFilter(self.rules, self._sentinels, self.step), self.sources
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
    fates = (ZERO_WEIGHT, NOT_SELECTED, INVALID, OTHER_COPY)
    left_out = [count for fate, count in counts.items() if fate.startswith(fates)]
    return counts.get(READ, 0) - sum(left_out)


def _extent(galaxies: Galaxies) -> Real:
    """The largest |RA| and |Dec|, in degrees, or any RA that is too large for radians or hours."""
    if len(galaxies) > 2**10 and (sample := _extent(galaxies[:: 2**10]))[0] > HOURS_END:
        return sample
    ra = np.minimum(galaxies.phi, 2 * np.pi - galaxies.phi)
    return np.degrees([ra.max(), np.abs(np.pi / 2 - galaxies.theta).max()])
