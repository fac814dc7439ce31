"""Simulated catalogues."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from cobaya_flaglet.inputs.galaxies import Galaxies
from cobaya_flaglet.inputs.writer import write_catalogue
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.mocks.fields import MockFields
from cobaya_flaglet.pipeline.measure import histogram_redshifts, open_catalogue
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.files import PathLike, check_writable
from cobaya_flaglet.support.observables import SPINS
from cobaya_flaglet.support.slices import slice_index
from cobaya_flaglet.survey.analysis_setup import sources_of
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike, overlay

CHUNK = 2_000_000
LARGEST_ELLIPTICITY = 0.95


class MockSurvey:
    """Universes, numbered from 0, seen by one fixed set of galaxies.

    Their intrinsic shapes are turned at random in each. They are drawn from the `galaxies` section, and trade
    places from one universe to the next; without that section they are the catalogue's own.
    """

    def __init__(self, plan: Survey) -> None:
        self.plan, options = plan, plan.options
        section = plan.settings.section("simulation")
        self.seed = section.integer("seed", 0, at_least=0)
        self._catalogue = None
        if "catalogue" in plan.settings and "galaxies" not in plan.settings:
            self._catalogue = open_catalogue(plan)
            self.histogram, _ = histogram_redshifts(plan, self._catalogue, shared=False)
        else:
            self.histogram = plan.population.histogram()
        plan.redshifts.check(self.histogram.z, self.histogram.weight)
        self._nuisance = nuisance = Nuisance.pick(plan.truth, plan.redshifts.slices)
        z_max = sources_of(plan, self.histogram).z_max
        reach = min(options.ell_max + options.mask_limit, max(1500, 3 * options.ell_max // 2))
        self._fields = MockFields(
            plan.cosmology("truth", z_max),
            {"A_IA": nuisance.A_IA, "eta_IA": nuisance.eta_IA},
            tuple(SPINS[name] for name in plan.observables),
            z_max,
            section.integer("ell_max", reach, at_least=options.ell_max),
            section.integer("shells", 40, at_least=4, at_most=500),
            section.choice("field", ("gaussian", "lognormal"), "gaussian") == "lognormal",
        )

    def universe(self, number: int) -> Iterator[Galaxies]:
        """Its galaxies, a chunk at a time."""
        rng = np.random.default_rng([self.seed, 1, number])
        alm = self._fields.draw(rng)
        redshifts, nuisance = self.plan.redshifts, self._nuisance
        for galaxies in self._catalogue.chunks() if self._catalogue else self._drawn(rng):
            slices = slice_index(redshifts.edges, galaxies.z)
            z = redshifts.model.draw(rng, galaxies.z, nuisance.photoz_scale) + nuisance.dz[slices]
            signals = self._fields.evaluate(alm, galaxies.theta, galaxies.phi, z)
            response = (1 + nuisance.m[slices]) * (1 if galaxies.response is None else galaxies.response)
            fields = {
                name: _turned(rng, galaxies.fields[name]) + signal * (response if name == "shear" else 1)
                for name, signal in zip(self.plan.observables, signals, strict=True)
            }
            yield replace(galaxies, fields=fields)

    def _drawn(self, rng: np.random.Generator) -> Iterator[Galaxies]:
        population, fixed = self.plan.population, np.random.default_rng([self.seed, 0])
        total = round(population.number)
        for start in range(0, total, CHUNK):
            size = min(CHUNK, total - start)
            theta, phi = self.plan.footprint.sample(fixed, size)
            shapes = {name: _intrinsic(fixed, name, sigma, size) for name, sigma in population.sigma.items()}
            galaxies = Galaxies(theta, phi, population.draw(fixed, size), np.ones(size), shapes)
            yield replace(galaxies[rng.permutation(size)], theta=theta, phi=phi)


def _turned(rng: np.random.Generator, shapes: np.ndarray) -> np.ndarray:
    turn = np.exp(2j * np.pi * rng.random(shapes.size))
    return shapes * (turn if np.iscomplexobj(shapes) else np.sign(turn.real))


def _intrinsic(rng: np.random.Generator, name: str, sigma: float, size: int) -> np.ndarray:
    """Gaussian noise, yet to be turned. Ellipticities are cut off below 1, and still have this sigma."""
    if not SPINS[name]:
        return sigma * rng.standard_normal(size)
    share = 1.0  # of the whole Gaussian, that lies within the cut
    if name == "shear" and sigma > LARGEST_ELLIPTICITY / 10:
        # With x = cut^2 / 2 width^2, the variance that is left is cut^2 / 2 (1 / x - 1 / (e^x - 1)).
        x = brentq(lambda x: 1 / x - 1 / np.expm1(x) - 2 * (sigma / LARGEST_ELLIPTICITY) ** 2, 1e-3, 100)
        sigma, share = LARGEST_ELLIPTICITY / np.sqrt(2 * x), -np.expm1(-x)
    return sigma * np.sqrt(-2 * np.log1p(-share * rng.random(size))) + 0j


def simulate(survey: SurveyLike, path: PathLike, *, seed: int | None = None, overwrite: bool = False) -> int:
    """Write a simulated FITS catalogue of a survey file or mapping, and return its number of rows."""
    check_writable(path, overwrite)
    plan = Survey(survey)
    if seed is not None:
        plan = Survey(
            replace(plan.settings, values=overlay(plan.settings.values, {"simulation": {"seed": seed}}))
        )
    mock = MockSurvey(plan)
    chunks = parallel.progress(
        mock.universe(0), "simulating", int(np.ceil(mock.histogram.weight.sum() / CHUNK)), "chunk"
    )
    header = {"ORIGIN": "simulated by cobaya-flaglet", "SEED": mock.seed, "TRUTH": plan.truth}
    return write_catalogue(path, chunks, header, overwrite)
