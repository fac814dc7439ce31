"""The first pass over a catalogue, which finds bad and repeated rows before any long work."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from cobaya_flaglet.estimator.repeats import RepeatFilter
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.reader import Catalogue
from cobaya_flaglet.inputs.catalogue.row_filter import READ
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.survey_file import Survey

logger = logging.getLogger(__name__)

FEWEST_GALAXIES = 10
REPEATED = "repeated"
_ROWS_OF_TEXT = 10**8  # a generous guess, where it would take a pass to know


def mean_edges(plan: Survey) -> Real | None:
    """The edges of the slices whose mean ellipticity and convergence are subtracted."""
    section = plan.settings.section("catalogue")
    if isinstance(section.get("subtract_mean", True), list | tuple):
        return np.array(section.edges("subtract_mean"))
    return plan.redshifts.edges if section.flag("subtract_mean", True) else None


class CheckedCatalogue:
    """The survey's catalogue, or the file `path` read by the same rules, with its `summary` and row `counts`.

    `means` are the edges of the slices that lose their mean. If it is `shared`, each MPI rank reads its own
    rows, and all of them must make it together.
    """

    def __init__(
        self, plan: Survey, means: Real | None, path: Path | None = None, shared: bool = True
    ) -> None:
        section = plan.settings.section("catalogue", required=path is None)
        repeats = section.choice("repeats", ("refuse", "drop", "keep"), "refuse")
        redshifts, z = plan.redshifts, None
        if redshifts.slices == 1 and redshifts.slice_redshifts is not None:  # one n(z) is all that is known
            z = 1.0 if redshifts.one_bin else float(redshifts.edges.mean())
        self._catalogue = Catalogue(section, plan.observables, path, default_z=z)
        self._shared, self.templates = shared, self._catalogue.templates
        if plan.cut and any(template.remove for template in self.templates):
            raise section.error(
                "templates",
                "are fitted to all galaxies, so `remove` would carry a fault from the sky that position_cut "
                "excludes to the sky that it keeps. Leave that region out of the catalogue instead.",
            )
        self.paths, self._filter, dropped = self._catalogue.paths, None, 0
        self.summary = SampleSummary(plan.edges, means)
        if repeats == "drop":
            with self._together():
                found = RepeatFilter(
                    self.chunks("finding repeats"), self._catalogue.rows or _ROWS_OF_TEXT, shared
                )
            self._filter, dropped = found, found.count
        with self._together():
            mine = SampleSummary(plan.edges, means).run(self.chunks("reading")), self._catalogue.counts
        self.counts: Counter[str] = Counter()
        for summary, counts in parallel.gather(mine) if shared else [mine]:
            self.summary.merge(summary)
            self.counts += counts
        self._catalogue.check(self.counts)
        if dropped:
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

    def _together(self) -> AbstractContextManager[None]:
        return parallel.together() if self._shared else nullcontext()

    def chunks(self, label: str = "") -> Iterator[Galaxies]:
        """This rank's galaxies. A shared pass shows its progress, under `label`."""
        chunks = self._read(label) if self._shared else self._catalogue.chunks()
        return self._filter(chunks) if self._filter else chunks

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
        if histogram.mean_response <= 0:
            raise plan.settings.error(
                "catalogue.calibration", "gives a mean response that is not positive. Check it."
            )
