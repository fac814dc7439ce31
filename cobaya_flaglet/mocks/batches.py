"""Measuring many mocks in the same way as one data file, for a covariance or for a validation."""

import logging
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.datafile.storage import write_mock
from cobaya_flaglet.inputs.tables.formats import section_paths
from cobaya_flaglet.inputs.tables.memory_table import without_tables
from cobaya_flaglet.mocks.measurer import MockMeasurer, ReferenceData
from cobaya_flaglet.mocks.recipes import digest, files_digest, is_current, recipe_of
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike, check_writable
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike

logger = logging.getLogger(__name__)

_measurers: dict[str, MockMeasurer] = {}  # so that each process sets up once per batch


def _measure_one(
    batch: str, settings: Section, like: ReferenceData, job: tuple[int | Path, Path, str]
) -> None:
    if batch not in _measurers:
        _measurers.clear()
        _measurers[batch] = MockMeasurer(Survey(settings), like)
    task, path, recipe = job
    write_mock(path, _measurers[batch](task), like.statistic.fingerprint, recipe, overwrite=True)


@parallel.together()
def measure_mocks(
    survey: SurveyLike, like: DataVector, folder: PathLike, mocks: int | Sequence[PathLike]
) -> list[Path]:
    """Measure many mock catalogues in the same way as the data, and write a small file for each.

    The likelihood's option ``mocks`` estimates a covariance from these files. Mocks that are already in
    the folder are kept, so an interrupted batch resumes. A mock is measured again if a file that it was
    made from has changed.

    The work is shared between the MPI ranks, or else between worker processes. The workers import the
    calling script, so make this call under ``if __name__ == "__main__":``.

    Parameters
    ----------
    survey : str, path or mapping
        The path of a survey file, or a dictionary with the same keys. Its ``flaglets``, ``observables``,
        ``redshifts`` and ``position_cut`` must be those with which `like` was made.
    like : DataVector
        The data, whose radial features and windows are used for every mock. It cannot be a forecast with
        ``covariance: fsky``.
    folder : str or path
        Where to write the files, which are called ``mock_00001.h5``, ``mock_00002.h5``, and so on.
    mocks : int, or sequence of str or path
        The number of universes to simulate, as the survey's ``truth`` and ``simulation`` describe them.
        Or the paths of your own catalogues, which are read by the rules of its ``catalogue`` section.

    Returns
    -------
    list of pathlib.Path
        The file of each mock, in order, including those that were already there.

    Raises
    ------
    InputError
        If the survey's settings differ from the data's, or the folder holds mocks of other settings.
    """
    plan, statistic = Survey(survey), like.model.statistic
    if like.record["settings"].get("covariance") == "fsky":
        raise InputError("The data were forecast without a mask, unlike any mock. Use covariance: mask.")
    for key in ("flaglets", "observables", "redshifts", "position_cut", *["footprint"] * bool(plan.cut)):
        if digest(_setting(plan.settings.values, key)) != digest(_setting(like.record["settings"], key)):
            raise plan.settings.error(key, "differs from the settings of the data file. Make them the same.")
    tasks: list[int | Path] = (
        [*range(1, mocks + 1)] if isinstance(mocks, int | np.integer) else [Path(name) for name in mocks]
    )
    if not tasks:
        raise InputError("No mocks were asked for. Give a positive number, or some catalogues.")
    with parallel.together():
        _check_catalogues(plan, like, [task for task in tasks if isinstance(task, Path)])
        reads_catalogue = isinstance(tasks[0], int) and "galaxies" not in plan.settings
        settings, tables = _settings_and_tables(plan, reads_catalogue, isinstance(tasks[0], Path))
        settings_files = files_digest(settings, reads_catalogue, tables)
        jobs = [
            (task, Path(folder) / f"mock_{number:05d}.h5", recipe_of(settings, task, settings_files))
            for number, task in enumerate(tasks, 1)
        ]
        check_writable(jobs[0][1], overwrite=True)
        left = [job for job in jobs if not is_current(*job, statistic.fingerprint)]
    needed = plan.settings if tables else settings
    measure_one = partial(_measure_one, secrets.token_hex(), needed, ReferenceData.of(like))
    # Worker processes would each need a copy of a table in memory, so its mocks are made in this one.
    parallel.map_tasks(measure_one, left, "mocks", workers=1 if tables else None)
    return [path for _, path, _ in jobs]


def _settings_and_tables(plan: Survey, reads_catalogue: bool, reads_joins: bool) -> tuple[Section, object]:
    """Return the settings without their tables in memory, and fingerprints of those that mocks will read."""
    own = plan.settings.section("catalogue").values
    read = own if reads_catalogue else {"join": own.get("join")} if reads_joins else {}
    described = without_tables(read, fingerprints=True)
    settings = replace(plan.settings, values=plan.recorded_settings)
    return settings, described if described != without_tables(read) else None


def _check_catalogues(plan: Survey, like: DataVector, paths: list[Path]) -> None:
    """Refuse a blinded survey's own catalogue as a mock, and warn that mocks keep any leakage.

    Mocks are never blinded, and no templates are removed from them.
    """
    if paths and any(entry["removed"] for entry in like.record.get("templates", {}).values()):
        logger.warning(
            "Templates were removed from the data, but are not from mocks. Give mocks with no leakage."
        )
    own = set()
    if paths and (like.blinded or plan.blind):
        with suppress(InputError):  # the survey's own catalogue need not be on this machine
            own = {path.resolve() for path in section_paths(plan.settings.section("catalogue"))}
    for path in [path for path in paths if path.resolve() in own]:
        raise InputError(f"{path} is the blinded survey's own catalogue. Leave it out of the mocks.")


def _setting(settings: Mapping[str, Any], key: str) -> Any:
    """Return one section of the settings, in a form that can be compared with the data file's.

    The default `scatter` is spelt out, so that a survey file which later states it still matches its data.
    """
    return {"scatter": "about_observed", **settings[key]} if key == "redshifts" else settings.get(key, "")
