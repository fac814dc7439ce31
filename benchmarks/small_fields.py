"""The likelihoods and the null tests on simulated small fields. docs/small-fields.md has the results.

    python -m benchmarks.small_fields nulls FOLDER    p-values of pure E modes with a wrong spectrum
    python -m benchmarks.small_fields bias FOLDER     sigma8 from lognormal mocks, with a wrong fiducial model

What matters is how many modes a field holds, so the fields are enlarged and measured at low multipoles, where
mocks are cheap. Data files and mocks that are in the folder already are used again.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline

from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet import DataVector
from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.writer import write_catalogue
from cobaya_flaglet.mocks.catalogues import MockSurvey
from cobaya_flaglet.mocks.measurer import ReferenceData
from cobaya_flaglet.pipeline.measure import measure_catalogue
from cobaya_flaglet.sky.harmonics import alm_multipoles
from cobaya_flaglet.survey.survey_file import Survey, overlay

BASE = {
    "flaglets": {"ell_min": 16, "ell_max": 128, "P": 3, "lam": 2, "mask_ell_max": 200},
    "redshifts": {"photoz_sigma": 0.05, "scatter": "about_observed"},
    "fiducial": FIDUCIAL,
    "covariance_terms": ["gaussian"],
    "footprint": {"cap": {"ra": 0, "dec": 0, "radius": 14}},
    "galaxies": {"number": 40_000, "sigma_e": 0.026, "nz": {"z0": 0.6, "alpha": 1.5, "z_min": 0.1, "z_max": 2}},
    "simulation": {"shells": 6, "ell_max": 200},
}
# The changes to BASE, and the true spectrum over the fiducial one as (A, n) in A (ell / 50)^n.
WRONG_SPECTRA = {
    "high-rising": ({}, (3.0, 0.7)),
    "high-falling": ({}, (3.0, -0.5)),
    "low-rising": ({}, (0.3, 0.5)),
    "noisy": ({"galaxies": {"sigma_e": 0.08}}, (3.0, 0.7)),
    "one-bin": ({"flaglets": {"P": 1}}, (3.0, 0.7)),
}
LOGNORMAL = {
    "flaglets": {"ell_min": 64, "ell_max": 400, "mask_ell_max": 512},
    "covariance_terms": ["gaussian", "super_sample", "connected"],
    "footprint": {"cap": {"radius": 4}},
    "galaxies": {"number": 15_000, "sigma_e": 0.02, "nz": {"z0": 0.3, "z_min": 0.05, "z_max": 1.0}},
    "simulation": {"field": "lognormal", "shells": 12, "ell_max": 512},
}


class Fields:
    """Copies of one field that do not touch, along the equator, so that a universe serves many.

    The values of a copy are measured as `measure` does, with the linear map of the first one's data file.
    """

    def __init__(self, survey, copies, tilt=(1.0, 0.0)):
        self.survey, self._mock = survey, MockSurvey(Survey(survey))
        (self._galaxies,) = self._mock._drawn(None)
        ell = alm_multipoles(self._mock.ell_max).clip(1)
        self._filter = np.sqrt(tilt[0] * (ell / 50) ** tilt[1])
        phi = (self._galaxies.phi + 2 * np.pi * np.arange(copies)[:, None] / copies).ravel() % (2 * np.pi)
        self._angles = np.tile(self._galaxies.theta, copies), phi

    def universe(self, number, b_modes=0.0):
        """Each copy's galaxies. `b_modes` is the power of added B modes, over that of the E modes."""
        mock, galaxies, rng = self._mock, self._galaxies, np.random.default_rng([7, number])
        rows = np.tile(np.arange(len(galaxies)), len(self._angles[0]) // len(galaxies))
        z = mock._redshifts.draw(rng, galaxies.z[rows], 1.0, np.zeros(rows.size))
        e = galaxies.fields["shear"][rows] * np.exp(2j * np.pi * rng.random(rows.size))
        for factor in (1.0, 1j * b_modes**0.5)[: 1 + bool(b_modes)]:
            e += factor * mock.fields.evaluate(mock.fields.draw(rng) * self._filter, *self._angles, z)[0]
        every = replace(galaxies[rows], theta=self._angles[0], phi=self._angles[1], fields={"shear": e})
        return [every[part] for part in np.split(np.arange(rows.size), rows.size // len(galaxies))]

    def data(self, path, **changes):
        if not path.exists():
            write_catalogue(path.with_suffix(".fits"), self.universe(0)[:1], {}, True)
            plan = Survey(overlay(self.survey, changes) | {"catalogue": {"path": str(path.with_suffix(".fits"))}})
            measure_catalogue(plan, self._mock.ell_max).save(path)
        return DataVector.load(path)

    def values(self, path, data, count, b_modes=0.0):
        """For each mode, [mock, element]."""
        if not path.exists():
            like, rows, number = ReferenceData.of(data), [], 0
            while len(rows) < count:
                for galaxies in self.universe(number := number + 1, b_modes):
                    sample = SampleSummary(self._mock.plan.edges, like.mean_edges).run([galaxies])
                    transform = GalaxyTransform(like.statistic, sample).run([galaxies])
                    rows.append(transform.coefficients.data_vectors(like.statistic))
            np.savez(path, **{mode: [row[mode] for row in rows] for mode in data.measurements})
        return dict(np.load(path))
