"""A shear catalogue in one file or many, streamed as batches of good galaxies."""

import glob
import logging
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cobaya_flaglet.inputs.chunking import chunked
from cobaya_flaglet.inputs.formats import open_table
from cobaya_flaglet.inputs.galaxies import Galaxies
from cobaya_flaglet.inputs.rules import Rules, Source
from cobaya_flaglet.inputs.screening import INVALID, NOT_SELECTED, READ, REMEDIES, ZERO_WEIGHT, Screen
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_HOURS = (23.9, 24.0)  # where RA in hours ends, for a survey that crosses zero


class Catalogue:
    """The `catalogue` section of a survey file. Files and columns are checked on construction.

    `rows` is the number of rows in all files, good or not, or None for text, where it takes a pass to know.
    """

    def __init__(
        self, section: Section, observables: Sequence[str] = ("shear",), path: PathLike | None = None
    ) -> None:
        """With `path`, relative to the working folder, the same rules read that file instead."""
        if path:
            section = replace(section, values={**section.values, "path": Path(path).absolute()})
        self._section = section
        self._rules = rules = Rules(section, observables)
        self.paths = _paths(section)
        self._sources = rules.resolve([open_table(path, rules.hdu, rules.group) for path in self.paths])
        self._screen = Screen(rules)
        self._warned = False
        known = [s.table.length(s.names) for s in self._sources if s.table.knows_length]
        self.rows = sum(known) if len(known) == len(self._sources) else None

    @property
    def counts(self) -> Counter[str]:
        """This rank's rows in the latest pass: read, of zero weight, not selected, and invalid by cause."""
        return self._screen.counts

    def chunks(self, rank: int = 0, size: int = 1) -> Iterator[Galaxies]:
        """The good galaxies among one of `size` equal runs of rows, in batches of at most `chunk_rows`."""
        self._screen = Screen(self._rules)
        watch_units = rank == 0 and not self._warned and all(s.units_assumed for s in self._sources)
        extent = np.zeros(2)
        rules, most = self._rules, self.rows and self.rows // size + 1
        for galaxies in chunked(self._pieces(rank, size), rules.observables, rules.chunk_rows, most):
            if watch_units:
                extent = np.maximum(extent, _extent(galaxies))
                watch_units = extent[0] <= _HOURS[1]
            yield galaxies
            del galaxies  # or it would be held while the next is filled
        if watch_units and _good_rows(self.counts):
            self._warn_of_units(*extent)

    def check(self, counts: Mapping[str, int]) -> None:
        """Refuse invalid rows, unless they are to be dropped. `counts` are summed over the ranks."""
        invalid = {label: count for label, count in counts.items() if label.startswith(INVALID) and count}
        read, good = counts.get(READ, 0), _good_rows(counts)
        summary = f"{sum(invalid.values()):,} of the {read:,} rows of {self._label} are invalid:"
        for label, count in sorted(invalid.items(), key=lambda item: -item[1]):
            example = self._screen.examples.get(label)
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

    @property
    def _label(self) -> str:
        more = len(self.paths) - 1
        return f"{self.paths[0]} and {more} more file{'s' * (more > 1)}" if more else str(self.paths[0])

    def _warn_of_units(self, ra: float, dec: float) -> None:
        """`ra` and `dec` are the largest sizes of each, when read as degrees."""
        self._warned = True
        if ra < 6.29 and dec < 1.58:
            doubt = "radians: |RA| stays below 6.29 and |Dec| below 1.58"
        elif ra > _HOURS[0]:
            doubt = "hours of RA, which stops just short of 24"
        else:
            return
        logger.warning(
            f"The positions in {self._label} are read as degrees, but could be {doubt}. "
            f"Settle it by setting {self._section.prefix}units to deg, rad or hours."
        )

    def _pieces(self, rank: int, size: int) -> Iterator[dict[str, Real]]:
        for source, start, stop in self._share(rank, size):
            for block in source.table.blocks(source.names, start, stop):
                yield self._screen(source, block, start)
                start += len(block[source.names[0]])

    def _share(self, rank: int, size: int) -> list[tuple[Source, int, int | None]]:
        """The rows of each file that fall to this rank."""
        if size == 1:
            return [(source, 0, None) for source in self._sources]
        lengths = [source.table.length(source.names) for source in self._sources]
        first, last = (sum(lengths) * index // size for index in (rank, rank + 1))
        share: list[tuple[Source, int, int | None]] = []
        for source, length in zip(self._sources, lengths, strict=True):
            if max(first, 0) < min(last, length):
                share.append((source, max(first, 0), min(last, length)))
            first, last = first - length, last - length
        return share


def _good_rows(counts: Mapping[str, int]) -> int:
    left_out = [n for key, n in counts.items() if key.startswith((ZERO_WEIGHT, NOT_SELECTED, INVALID))]
    return counts.get(READ, 0) - sum(left_out)


def _extent(galaxies: Galaxies) -> Real:
    """The largest |RA| and |Dec|, in degrees, or any RA that is too large for radians or hours."""
    if len(galaxies) > 2**10 and (sample := _extent(galaxies[:: 2**10]))[0] > _HOURS[1]:
        return sample
    ra = np.minimum(galaxies.phi, 2 * np.pi - galaxies.phi)
    return np.degrees([ra.max(), np.abs(np.pi / 2 - galaxies.theta).max()])


def _paths(section: Section) -> list[Path]:
    """The files that `path` names: one, a list, or patterns, whose matches are sorted."""
    entries = section.get("path")
    paths: list[Path] = []
    for entry in entries if isinstance(entries, list | tuple) and entries else [entries]:
        if not isinstance(entry, str | os.PathLike):
            raise section.error("path", f"holds {entry!r}, but must be a file, a pattern or a list of them.")
        path = section.folder / Path(entry).expanduser()
        if path.is_dir():
            raise section.error("path", f"names the folder {path}. Give a pattern such as {path / '*.fits'}.")
        found = [path]
        if not path.is_file():
            names = glob.glob(os.path.expanduser(entry), root_dir=section.folder, recursive=True)
            found = [section.folder / name for name in sorted(names) if (section.folder / name).is_file()]
        if not found:
            raise section.error("path", f"names {path}, but there is no such file. Check the path.")
        paths += found
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise section.error("path", f"names {path} twice, which would double its galaxies. Remove one.")
    return paths
