"""Measuring one mock with the radial features and the windows of a data file."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.position_cut import cut_data_vectors, kept_regions
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.lensing.redshifts import Z_STEP
from cobaya_flaglet.mocks.catalogues import MockSurvey
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue
from cobaya_flaglet.pipeline.uneven_survey import UnevenSurvey
from cobaya_flaglet.sky.kept_region import KeptRegion
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.analysis_setup import sources_of
from cobaya_flaglet.survey.survey_file import Survey

_MOST_HELD = 2e7  # galaxies; a larger universe is simulated once for each pass


@dataclass(frozen=True, eq=False)
class ReferenceData:
    """The parts of a data file that are needed to measure mocks like it.

    `mean_edges` are the edges of the slices whose mean was subtracted. `expected` holds the fiducial
    prediction of each mode if that allows for the positions of the data's own galaxies, and is otherwise
    None.
    """

    statistic: Statistic
    mean_edges: Real | None
    expected: dict[str, Real] | None

    @classmethod
    def of(cls, data: DataVector) -> "ReferenceData":
        means = data.record.get("means")
        expected = {mode: part.expected for mode, part in data.measurements.items()}
        return cls(
            data.model.statistic,
            np.array(means["z_edges"]) if means else None,
            expected if data.model.mask_terms else None,
        )


class MockMeasurer:
    """Measures the data vector, without a covariance, of a simulated universe or of another catalogue.

    Call it with the number of a universe, or with the path of a catalogue.

    The data's prediction allows for where its galaxies lie, so the scatter that comes from having other
    galaxies must not enter its covariance. If a mock has other galaxies, the expectation for its own masks is
    therefore subtracted, and that for the data's masks is added.
    """

    def __init__(self, plan: Survey, like: ReferenceData) -> None:
        self.plan, self._like = plan, like

    @cached_property
    def mock(self) -> MockSurvey:
        return MockSurvey(self.plan, shuffle=self._like.expected is None)

    @cached_property
    def _regions(self) -> list[KeptRegion]:
        cut, kernels = self.plan.cut, angular_kernels(self.plan.options)
        return list(kept_regions(cut, self._like.statistic, kernels).values()) if cut else []

    def __call__(self, task: int | Path) -> dict[str, Real]:
        edges = self._like.mean_edges
        if not isinstance(task, int):
            catalogue = CheckedCatalogue(self.plan, edges, task, shared=False)
            return self._measure(catalogue.summary, catalogue.chunks(), True, np.inf)
        mock = self.mock
        held = list(mock.universe(task)) if mock.number <= _MOST_HELD else None
        sample = SampleSummary(self.plan.edges, edges).run(held or mock.universe(task))
        return self._measure(sample, held or mock.universe(task), bool(mock.clustering), mock.ell_max)

    def _measure(
        self, sample: SampleSummary, chunks: Iterable[Galaxies], other_galaxies: bool, band_limit: float
    ) -> dict[str, Real]:
        plan, statistic, target = self.plan, self._like.statistic, self._like.expected
        if plan.cut:
            coefficients = GalaxyTransform(statistic, sample, noise_maps=True).run(chunks).coefficients
            return cut_data_vectors(statistic, self._regions, coefficients)
        if not (other_galaxies and target):
            return GalaxyTransform(statistic, sample).run(chunks).coefficients.data_vectors(statistic)
        transform = GalaxyTransform(statistic, sample, plan.options.mask_limit).run(chunks)
        cells = sample.histogram.binned(Z_STEP, np.union1d(plan.edges, statistic.basis.bin_edges))
        sources = sources_of(plan, cells)
        own = UnevenSurvey(statistic, cells, transform.mask, transform.depth, band_limit).theory_vector(
            sources
        )
        cosmology, values = (
            plan.cosmology("fiducial", sources.z_max),
            transform.coefficients.data_vectors(statistic),
        )
        return values | {
            mode: values[mode] - own(cosmology, plan.fiducial, mode) + target[mode] for mode in target
        }
