"""The coverage on lognormal mocks to ell = 1000, with and without the non-Gaussian terms. 10 minutes of CPU.

It is the case patch-lognormal-fine of benchmarks.covariance. Drawing a universe takes most of the time, so
each is seen through 12 copies of the survey, which lie about the vertices of an icosahedron and do not touch.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import healpy as hp
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.covariance import report, surveys
from benchmarks.mock_study import MockStudy
from cobaya_flaglet import simulate
from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.mocks.catalogues import MockSurvey
from cobaya_flaglet.mocks.measurer import ReferenceData
from cobaya_flaglet.pipeline.measure import measure_catalogue
from cobaya_flaglet.survey.survey_file import Survey

GOLDEN = (1 + 5**0.5) / 2
VERTICES = [np.roll([0, a, b * GOLDEN], turn) for a in (1, -1) for b in (1, -1) for turn in range(3)]


class Copies(MockSurvey):
    def _drawn(self, shuffler):
        (galaxies,) = super()._drawn(shuffler)
        vectors = hp.ang2vec(galaxies.theta, galaxies.phi)
        turns = [Rotation.align_vectors(vertex, vectors.mean(axis=0))[0] for vertex in VERTICES]
        theta, phi = hp.vec2ang(np.concatenate([turn.apply(vectors) for turn in turns]))
        yield replace(galaxies[np.tile(np.arange(len(galaxies)), len(turns))], theta=theta, phi=phi)


def patches(mock, like, universes):
    """The values of each mode, for each copy in each universe."""
    for number in range(1, universes + 1):
        (galaxies,) = mock.universe(number)
        for rows in np.split(np.arange(len(galaxies)), len(VERTICES)):
            copy = [galaxies[rows]]
            estimator = GalaxyTransform(
                like.statistic, SampleSummary(mock.plan.edges, like.mean_edges).run(copy)
            )
            yield estimator.run(copy).coefficients.data_vectors(like.statistic)


def study(survey, universes):
    with TemporaryDirectory() as folder:
        simulate(survey, path := f"{folder}/catalogue.fits")
        plan = Survey(survey | {"catalogue": {"path": path}})
        data = measure_catalogue(plan, survey["simulation"]["ell_max"])
    rows = list(patches(Copies(Survey(survey), shuffle=False), ReferenceData.of(data), universes))
    return MockStudy(data, {mode: np.array([row[mode] for row in rows]) for mode in data.measurements})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", "--universes", type=int, default=8)
    print(report(study(surveys(Path())["patch-lognormal-fine"], parser.parse_args().universes)))
