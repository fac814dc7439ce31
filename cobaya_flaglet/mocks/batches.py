"""Many mocks, measured through the linear map of one data file, for a covariance or a validation."""

import hashlib
import json
import secrets
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.datafile.storage import read_mock, write_mock
from cobaya_flaglet.estimator.coefficients import Estimator
from cobaya_flaglet.estimator.position_cut import cut_data_vectors, kept_regions
from cobaya_flaglet.inputs.galaxies import Galaxies
from cobaya_flaglet.mocks.catalogues import MockSurvey
from cobaya_flaglet.pipeline.measure import histogram_redshifts, open_catalogue
from cobaya_flaglet.sky.kept_region import KeptRegion
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike, check_writable
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike


class MockMeasurer:
    """The values, and nothing else, of simulated universes or of other catalogues."""

    def __init__(self, plan: Survey, statistic: Statistic) -> None:
        self.plan, self.statistic = plan, statistic

    @cached_property
    def mock(self) -> MockSurvey:
        return MockSurvey(self.plan)

    @cached_property
    def _regions(self) -> list[KeptRegion]:
        cut, kernels = self.plan.cut, angular_kernels(self.plan.options)
        return list(kept_regions(cut, self.statistic, kernels).values()) if cut else []

    def __call__(self, task: int | Path) -> dict[str, Real]:
        if isinstance(task, int):
            return self._measure(self.mock.universe(task), self.mock.histogram)
        catalogue = open_catalogue(self.plan, task)
        return self._measure(catalogue.chunks(), histogram_redshifts(self.plan, catalogue, shared=False)[0])

    def _measure(self, chunks: Iterable[Galaxies], histogram: RedshiftHistogram) -> dict[str, Real]:
        if not self.plan.cut:
            return Estimator(self.statistic, histogram).run(chunks).coefficients.data_vectors(self.statistic)
        estimator = Estimator(self.statistic, histogram, mask_ell_max=1).run(chunks)
        return cut_data_vectors(self.statistic, self._regions, estimator.coefficients)


_measurers: dict[str, MockMeasurer] = {}  # so that each process sets up once per batch


def _measure_one(
    batch: str, settings: Section, statistic: Statistic, job: tuple[int | Path, Path, str]
) -> None:
    if batch not in _measurers:
        _measurers.clear()
        _measurers[batch] = MockMeasurer(Survey(settings), statistic)
    task, path, recipe = job
    write_mock(path, _measurers[batch](task), statistic.fingerprint, recipe)


def measure_mocks(
    survey: SurveyLike, like: DataVector, folder: PathLike, mocks: int | Sequence[PathLike]
) -> list[Path]:
    """Measure `mocks`, a number of simulated universes or a list of catalogues, as `like` was measured.

    Each goes into a small file in `folder`. Those already there are kept, so a killed batch resumes. The work
    is shared between MPI ranks, or between fresh processes, which import the calling script.
    """
    plan, statistic = Survey(survey), like.model.statistic
    if like.record["settings"].get("covariance") == "fsky":
        raise InputError("The data were forecast without a mask, unlike any mock. Use covariance: mask.")
    for key in ("flaglets", "observables", "redshifts", "position_cut", *["footprint"] * bool(plan.cut)):
        if _digest(plan.settings.values.get(key, "")) != _digest(like.record["settings"].get(key, "")):
            raise plan.settings.error(key, "differs from the settings of the data file. Make them the same.")
    tasks: list[int | Path] = (
        [*range(1, mocks + 1)] if isinstance(mocks, int | np.integer) else [Path(name) for name in mocks]
    )
    if not tasks:
        raise InputError("No mocks were asked for. Give a positive number, or some catalogues.")
    jobs = [
        (task, Path(folder) / f"mock_{number:05d}.h5", _digest([plan.settings.values, task]))
        for number, task in enumerate(tasks, 1)
    ]
    with parallel.together():
        check_writable(jobs[0][1], overwrite=True)
        left = [job for job in jobs if not job[1].exists()]
        for _, path, recipe in jobs:
            if path.exists() and read_mock(path, statistic.fingerprint)[1] != recipe:
                raise InputError(
                    f"{path} was made from other settings or another catalogue. Choose a new folder."
                )
    parallel.map_tasks(partial(_measure_one, secrets.token_hex(), plan.settings, statistic), left, "mocks")
    return [path for _, path, _ in jobs]


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]
