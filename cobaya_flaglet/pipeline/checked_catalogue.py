"""The first pass over a catalogue, which finds bad and repeated rows before any long work."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.estimator.repeats import RepeatFilter
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.estimator.shear_response import ShearResponse
from cobaya_flaglet.inputs.catalogue.copy_readers import copy_readers
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.reader import Catalogue, Evidence
from cobaya_flaglet.inputs.catalogue.row_filter import READ
from cobaya_flaglet.inputs.catalogue.sheared_copies import UNSHEARED
from cobaya_flaglet.pipeline.copy_response import measure_response, response_warnings, summed_over_ranks
from cobaya_flaglet.pipeline.copy_warnings import mixed_copies_warning, unused_copies_warning
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.survey_file import Survey

logger = logging.getLogger(__name__)

FEWEST_GALAXIES = 10
REPEATED = "repeated"
_RESPONSES = ("R", "R11", "R_selection", "e_rms")
_ROWS_OF_TEXT = 10**8  # a generous guess, where it would take a pass to know


def mean_edges(plan: Survey) -> Real | None:
    """Return the edges of the slices whose means are subtracted, or None if no means are."""
    section = plan.settings.section("catalogue")
    if isinstance(section.get("subtract_mean", True), list | tuple):
        return np.array(section.edges("subtract_mean"))
    return plan.redshifts.edges if section.flag("subtract_mean", True) else None


class CheckedCatalogue:
    """A catalogue that has been read once and checked, and whose galaxies `chunks` reads again.

    It is the survey's own catalogue, or else the file `path`, read by the same rules. `means` holds the edges
    of the slices whose mean is to be subtracted. If `shared` is true, each MPI rank reads its own rows, and
    all the ranks must construct this object together.

    `summary` describes the sample, and `counts` gives the numbers of rows that were read and left out. If the
    shear response is computed from sheared copies, each galaxy carries it, and `response_record` describes
    it. `warnings` lists the warnings that the data file should keep.
    """

    def __init__(
        self, plan: Survey, means: Real | None, path: Path | None = None, shared: bool = True
    ) -> None:
        section = plan.settings.section("catalogue", required=path is None)
        repeats = section.choice("repeats", ("refuse", "drop", "keep"), "refuse")
        redshifts, z = plan.redshifts, None
        if redshifts.slices == 1 and redshifts.slice_redshifts is not None:  # one n(z) is all that is known
            z = 1.0 if redshifts.one_bin else float(redshifts.edges.mean())
        self._catalogue = Catalogue(section, plan.observables, path, z, redshifts.edges)
        self._shared, self.templates = shared, self._catalogue.templates
        if plan.cut and any(template.remove for template in self.templates):
            raise section.error(
                "templates",
                "are fitted to all galaxies, so `remove` would carry a fault from the sky that position_cut "
                "excludes to the sky that it keeps. Leave that region out of the catalogue instead.",
            )
        self.paths, self.warnings = self._catalogue.paths, list[str]()
        self._response: ShearResponse | None = None
        self.response_record: dict[str, Any] = {}
        readers = copy_readers(self._catalogue) if self._catalogue.step else []
        evidence = self._first_pass(plan, means, repeats == "drop")
        calibration = self._catalogue.rules.section.section("calibration")
        with_response = not any(key in calibration for key in _RESPONSES)
        if mixed := mixed_copies_warning(self._catalogue, evidence, with_response):
            self._warn(mixed)
            self._catalogue = self._catalogue.of_step(UNSHEARED)
            readers = copy_readers(self._catalogue) if with_response else []
            evidence = self._first_pass(plan, means, repeats == "drop")
        self._catalogue.check(self.counts, evidence)
        if dropped := self._filter.count if self._filter else 0:
            self.counts[REPEATED] = dropped
            logger.info("Leaving out %s rows that repeat an earlier one.", f"{dropped:,}")
        if repeats == "refuse" and (count := self.summary.repeats.count):
            raise section.error(
                "",
                f"repeats rows: {'about ' * (self.summary.repeats.halvings > 0)}{count:,} of the "
                f"{self.summary.number:,} galaxies in "
                f"{self.paths[0]}{' and the other files' * (len(self.paths) > 1)} have the position, "
                "redshift and shape of an earlier one, as where tiles overlap. Their shape noise would pass "
                "for signal. Set catalogue.repeats to drop, or to keep if they are distinct galaxies of a "
                "noiseless simulation.",
            )
        self._check(plan)
        if readers:
            self._apply_response(plan, readers)
        elif "shear" in plan.observables and not mixed:
            self._warn(unused_copies_warning(self._catalogue, evidence, plan.redshifts, self.summary, shared))

    def _first_pass(self, plan: Survey, means: Real | None, drop_repeats: bool) -> Evidence:
        """Make the `summary` and the `counts`, and return the reader's further evidence."""
        self._filter: RepeatFilter | None = None
        if drop_repeats:
            with self._together():
                rows = self._catalogue.rows or _ROWS_OF_TEXT
                self._filter = RepeatFilter(self.chunks("finding repeats"), rows, self._shared)
        with self._together():
            mine = SampleSummary(plan.edges, means).run(self.chunks("reading"))
        self.summary = SampleSummary(plan.edges, means)
        for summary in parallel.gather(mine) if self._shared else [mine]:
            self.summary.merge(summary)
        self.counts, evidence = summed_over_ranks(self._catalogue, self._shared)
        return evidence

    def _warn(self, message: str | None) -> None:
        if message:
            logger.warning(message)
            self.warnings.append(message)

    def _apply_response(self, plan: Survey, readers: list[Catalogue]) -> None:
        self._response = response = measure_response(readers, plan.redshifts, self.summary, self._shared)
        self.response_record = response.record(plan.redshifts.nominal(response.basis.z))
        section = self._catalogue.rules.calibration.copies.section
        for warning in response_warnings(section, self.response_record):
            self._warn(warning)
        self.summary.scale_response(response)
        self.paths = list(dict.fromkeys(self.paths + [path for reader in readers for path in reader.paths]))

    def _together(self) -> AbstractContextManager[None]:
        return parallel.together() if self._shared else nullcontext()

    def chunks(self, label: str = "") -> Iterator[Galaxies]:
        """Read this rank's galaxies in batches. In a shared pass, `label` names the progress bar."""
        chunks = self._read(label) if self._shared else self._catalogue.chunks()
        chunks = self._filter(chunks) if self._filter else chunks
        return map(self._with_response, chunks) if self._response else chunks

    def _with_response(self, galaxies: Galaxies) -> Galaxies:
        assert self._response is not None
        own = 1.0 if galaxies.response is None else galaxies.response
        return replace(galaxies, response=own * self._response(galaxies.z))

    def _read(self, label: str) -> Iterator[Galaxies]:
        catalogue = self._catalogue
        with parallel.progress(
            None, label, catalogue.rows and catalogue.rows // parallel.size(), unit=" rows"
        ) as bar:
            for galaxies in catalogue.chunks(parallel.rank(), parallel.size()):
                yield galaxies
                bar.update(catalogue.counts[READ] - bar.n)
            bar.total = catalogue.counts[READ]
            bar.update(bar.total - bar.n)

    def _check(self, plan: Survey) -> None:
        histogram = self.summary.histogram
        if histogram.effective_number < FEWEST_GALAXIES:
            raise plan.settings.error(
                "catalogue",
                f"holds in effect {histogram.effective_number:.3g} galaxies. Check its selection and "
                "weights.",
            )
        whole = np.allclose(histogram.z, histogram.z.round(), rtol=0, atol=1e-9)
        if plan.redshifts.slice_redshifts is None and whole:
            raise plan.settings.error(
                "catalogue",
                "has whole numbers for redshifts. If they label bins, give redshifts.labels and a table.",
            )
        section = self._catalogue.rules.section
        if "shear" in plan.observables:
            labelled, selected = (
                whole or plan.redshifts.labels is not None,
                self.summary.number < self.counts[READ],
            )
            self._catalogue.rules.calibration.check_slices(
                histogram.z, labelled, selected or "select" in section
            )
        if histogram.mean_response <= 0:
            raise plan.settings.error(
                "catalogue.calibration", "gives a mean response that is not positive. Check it."
            )
