"""The likelihoods and the null tests on simulated small fields. docs/small-fields.md has the results.

    python -m benchmarks.small_fields bias FOLDER     sigma8 from lognormal mocks, with a wrong fiducial model
    python -m benchmarks.small_fields nulls FOLDER    p-values of pure E modes with a wrong spectrum

What matters is how many modes a field holds, so the fields are enlarged and measured at low multipoles, where
mocks are cheap. Data files and mocks that are in the folder already are used again.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from scipy import stats
from scipy.interpolate import CubicSpline

import cobaya_flaglet
from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet import DataVector
from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.fit.log_likelihood import LogLikelihood
from cobaya_flaglet.fit.null_tests import NullTester
from cobaya_flaglet.inputs.catalogue.writer import write_catalogue
from cobaya_flaglet.lensing import camb_cosmology
from cobaya_flaglet.mocks.catalogues import MockSurvey
from cobaya_flaglet.mocks.measurer import ReferenceData
from cobaya_flaglet.pipeline.measure import measure_catalogue
from cobaya_flaglet.sky.harmonics import alm_multipoles
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.survey_file import Survey, overlay

BASE = {
    "flaglets": {"ell_min": 16, "ell_max": 128, "P": 3, "lam": 2, "mask_ell_max": 200},
    "redshifts": {"photoz_sigma": 0.05, "scatter": "about_observed"},
    "fiducial": FIDUCIAL,
    "covariance_terms": ["gaussian"],
    "footprint": {"cap": {"ra": 0, "dec": 0, "radius": 14}},
    "galaxies": {
        "number": 40_000,
        "sigma_e": 0.026,
        "nz": {"z0": 0.6, "alpha": 1.5, "z_min": 0.1, "z_max": 2},
    },
    "simulation": {"shells": 6, "ell_max": 200},
}
# The changes to BASE, and the true spectrum over the fiducial one as (A, n) in A (ell / 50)^n.
WRONG_SPECTRA = {
    "high-rising": ({}, (3.0, 0.7)),
    "high-falling": ({}, (3.0, -0.5)),
    "low-rising": ({}, (0.3, 0.5)),
    "noisy": ({"galaxies": {"sigma_e": 0.08}}, (3.0, 0.7)),
    "one-bin": ({"flaglets": {"P": 1}}, (3.0, 0.7)),
    "holes": ({"footprint": {"holes": {"number": 25, "radius": 1.5, "seed": 1}}}, (3.0, 0.7)),
}
LOGNORMAL = {
    "flaglets": {"ell_min": 64, "ell_max": 400, "mask_ell_max": 512},
    "covariance_terms": ["gaussian", "super_sample", "connected"],
    "footprint": {"cap": {"radius": 4}},
    "galaxies": {"number": 15_000, "sigma_e": 0.02, "nz": {"z0": 0.3, "z_min": 0.05, "z_max": 1.0}},
    "simulation": {"field": "lognormal", "shells": 12, "ell_max": 512},
}
DEFAULTS = yaml.safe_load(
    (Path(cobaya_flaglet.__file__).parent / "inference/FlagletLikelihood.yaml").read_text()
)
DISTRIBUTIONS = ("gaussian", "hamimeche_lewis")


class Fields:
    """Copies of one field along the equator, which do not touch, so that one universe gives many mocks.

    Every mock has the same galaxies, and is measured with the linear map of one data file.
    """

    def __init__(self, survey, copies, tilt=(1.0, 0.0), seed=7):
        self._survey, self._mock, self._copies = survey, MockSurvey(Survey(survey)), copies
        (galaxies,) = self._mock._drawn(None)
        phi = (galaxies.phi + 2 * np.pi * np.arange(copies)[:, None] / copies).ravel() % (2 * np.pi)
        self._galaxies = replace(galaxies[np.tile(np.arange(len(galaxies)), copies)], phi=phi)
        self._seed, ell = seed, alm_multipoles(self._mock.ell_max).clip(1)
        self._filter = np.sqrt(tilt[0] * (ell / 50) ** tilt[1])

    def universe(self, number, b_modes=0.0):
        """Each copy's galaxies. `b_modes` is the power of added B modes, over that of the E modes."""
        galaxies, fields, rng = self._galaxies, self._mock.fields, np.random.default_rng([self._seed, number])
        z = self._mock._sources.redshifts.draw(rng, galaxies.z, 1.0, np.zeros(len(galaxies)))
        shapes = galaxies.fields["shear"] * np.exp(2j * np.pi * rng.random(len(galaxies)))
        for factor in (1.0, 1j * b_modes**0.5)[: 1 + bool(b_modes)]:
            shapes += (
                factor * fields.evaluate(fields.draw(rng) * self._filter, galaxies.theta, galaxies.phi, z)[0]
            )
        sheared = replace(galaxies, fields={"shear": shapes})
        return [sheared[rows] for rows in np.split(np.arange(len(sheared)), self._copies)]

    def data(self, path, **changes):
        """The data file of one mock, with these changes to the survey file."""
        if not path.exists():
            write_catalogue(catalogue := path.with_suffix(".fits"), self.universe(0)[:1], {}, True)
            plan = Survey(overlay(self._survey, changes) | {"catalogue": {"path": str(catalogue)}})
            measure_catalogue(plan, self._mock.ell_max).save(path)
        return DataVector.load(path)

    def mocks(self, path, data, count, b_modes=0.0):
        """The values of each mode, for each of about `count` further mocks."""
        if not path.exists():
            like, rows = ReferenceData.of(data), []
            for number in range(1, count // self._copies + 1):
                for galaxies in self.universe(number, b_modes):
                    sample = SampleSummary(self._mock.plan.edges, like.mean_edges).run([galaxies])
                    transform = GalaxyTransform(like.statistic, sample).run([galaxies])
                    rows.append(transform.coefficients.data_vectors(like.statistic))
            np.savez(path, **{mode: [row[mode] for row in rows] for mode in data.measurements})
        values = dict(np.load(path))
        return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]


def likelihood(data, **options):
    return LogLikelihood(data, Section(DEFAULTS | {"data_file": "data"} | options))


def sigma8_predictions(data, grid):
    """[sigma8, element], with the other parameters at their fiducial values."""
    nodes, fiducial = np.geomspace(grid[0], grid[-1], 5), data.record["fiducial"]
    nuisance = {name: value for name, value in fiducial.items() if name == "A_IA"}
    params = {name: value for name, value in fiducial.items() if name not in nuisance}
    rows = [
        data.predict(camb_cosmology(params | {"sigma8": x}, data.model.sources.z_max), **nuisance)
        for x in nodes
    ]
    return CubicSpline(np.log(nodes), rows / nodes[:, None] ** 2.5)(np.log(grid)) * grid[:, None] ** 2.5


def posterior(fit, predictions):
    """On the grid of the predictions, with a flat prior."""
    chi2 = np.array([np.sum(fit.residuals(prediction) ** 2) for prediction in predictions])
    weights = np.exp((chi2.min() - chi2) / 2)
    return weights / weights.sum()


def bias(folder):
    fields, truth = Fields(overlay(BASE, LOGNORMAL), 30), FIDUCIAL["sigma8"]
    files = {x: fields.data(folder / f"ln{x}.h5", fiducial={"sigma8": x * truth}) for x in (0.8, 1, 1.2)}
    mocks, grid = fields.mocks(folder / "ln.npz", files[1], 420), np.linspace(0.3, 1.5, 61)
    predictions = sigma8_predictions(files[1], grid)
    print(
        f"{len(mocks)} mocks. fiducial, distribution: bias / error; error; scatter; coverage of 68% and 95%"
    )
    for factor, data in files.items():
        for name in DISTRIBUTIONS:
            fits = (likelihood(data.with_values(mock["EE"]), distribution=name) for mock in mocks)
            weights = np.array([posterior(fit, predictions) for fit in fits])
            means = weights @ grid
            error = np.sqrt(weights @ grid**2 - means**2).mean()
            below = np.array([np.interp(truth, grid, np.cumsum(row) - row / 2) for row in weights])
            print(
                f"{factor * truth:.3f} {name:16}{(means.mean() - truth) / error:+.2f} +- "
                f"{stats.sem(means) / error:.2f}; {error:.3f}; {means.std(ddof=1):.3f};",
                *(f"{np.mean(np.abs(below - 0.5) < level / 2):.2f}" for level in (0.683, 0.954)),
                flush=True,
            )


def fixed_p_value(data, mode, mock):
    """For comparison: the fiducial covariance, and one amplitude for all the leakage."""
    tester, part = NullTester(data), data.measurements[mode]
    residuals = whitener(part.covariance) @ (mock[mode] - tester.amplitude(mock["EE"])[0] * part.expected)
    widening = tester._widening(mode, residuals.size)
    return stats.chi2.sf(residuals @ residuals / widening, residuals.size / widening)


def report(label, data, mocks):
    tester = NullTester(data)
    for mode in ("BB", "EB"):
        tests = [tester.test(mode, mock[mode], mock["EE"]) for mock in mocks]
        p_values, fixed = np.array([x.p_value for x in tests]), [fixed_p_value(data, mode, x) for x in mocks]
        print(
            f"{label:24}{mode} {len(mocks)} mocks: chi2/dof {np.mean([x.chi2 / x.dof for x in tests]):.2f}; "
            f"uniform with p = {stats.kstest(p_values, 'uniform').pvalue:.2g}; below 0.01: "
            f"{np.mean(p_values < 0.01):.1%}, or {np.mean(np.less(fixed, 0.01)):.1%} with the fiducial model",
            flush=True,
        )


def nulls(folder):
    for seed, (name, (changes, tilt)) in enumerate(WRONG_SPECTRA.items(), 100):
        fields = Fields(overlay(BASE, changes), 10, tilt, seed)
        data = fields.data(folder / f"{name}.h5")
        report(name, data, fields.mocks(folder / f"{name}.npz", data, 200))
    # The power against real B modes is compared where both tests are valid: with the fiducial E modes.
    fields = Fields(BASE, 10)
    data = fields.data(folder / "fiducial.h5")
    for share in (0.2, 0.4):
        report(f"B modes of {share} E", data, fields.mocks(folder / f"b{share}.npz", data, 100, share))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("bias", "nulls"))
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    logging.disable(logging.WARNING)
    {"bias": bias, "nulls": nulls}[arguments.part](arguments.folder)
