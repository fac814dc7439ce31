"""Simulated catalogues."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from cobaya_flaglet.conventions.observables import SPINS
from cobaya_flaglet.conventions.slices import slice_index
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.writer import write_catalogue
from cobaya_flaglet.lensing.nuisance import Nuisance, makes_b_modes
from cobaya_flaglet.mocks.fields import MockFields
from cobaya_flaglet.mocks.positions import Clustering, place
from cobaya_flaglet.mocks.uneven_depth import DepthPattern
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.files import PathLike, check_writable
from cobaya_flaglet.survey.analysis_setup import sources_of
from cobaya_flaglet.survey.population import check_simulated_number
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike, overlay

CHUNK = 2_000_000
LARGEST_ELLIPTICITY = 0.95


class MockSurvey:
    """A simulated survey, in which one fixed set of galaxies sees any number of random universes.

    The universes are numbered from 0, and in each the galaxies' intrinsic shapes are rotated at random. The
    galaxies are drawn from the survey's `galaxies` section, or are the catalogue's own if there is no such
    section. If they cluster, each universe gives them new positions.

    With `shuffle`, the galaxies of a survey of even depth swap positions from one universe to the next, so
    that on average they have the same mask at all redshifts.
    """

    def __init__(self, plan: Survey, shuffle: bool = False) -> None:
        self.plan, options = plan, plan.options
        section = plan.settings.section("simulation")
        self.seed = section.integer("seed", 0, at_least=0)
        self._catalogue = None
        if "catalogue" in plan.settings and "galaxies" not in plan.settings:
            for key in ("clustering", "depth"):
                if key in section:
                    raise section.error(
                        key, "cannot move the galaxies of a catalogue. Remove it, or add `galaxies`."
                    )
            self._catalogue = CheckedCatalogue(plan, None, shared=False)
            self.histogram = self._catalogue.summary.histogram
            self.number = self._catalogue.summary.number
        else:
            check_simulated_number(plan.settings.section("galaxies"), plan.population.number)
            self.histogram = plan.population.histogram()
            self.number = round(plan.population.number)
        plan.redshifts.check(self.histogram.z, self.histogram.weight)
        self._nuisance = nuisance = Nuisance.pick(plan.truth, plan.redshifts.slices)
        self._sources = sources_of(plan, self.histogram)
        z_max = self._sources.z_max
        reach = min(options.ell_max + options.mask_limit, max(1500, 3 * options.ell_max // 2))
        cosmo, spins = plan.cosmology("truth", z_max), tuple(SPINS[name] for name in plan.observables)
        self.ell_max = section.integer("ell_max", reach, at_least=options.ell_max)
        grid = z_max, self.ell_max, section.integer("shells", 40, at_least=4, at_most=500)
        lognormal = section.choice("field", ("gaussian", "lognormal"), "gaussian") == "lognormal"
        keywords, with_matter = nuisance.shared_keywords, "clustering" in section
        self._slice_values = nuisance.galaxy_weights if 2 in spins else {}
        self.fields = MockFields(cosmo, keywords, spins, *grid, lognormal, with_matter, [*self._slice_values])
        self._b_modes = None
        if 2 in spins and makes_b_modes(plan.truth):
            aligned = [name for name in self._slice_values if name == "nz_IA"]
            self._b_modes = MockFields(cosmo, keywords | {"mode": "BB"}, (2,), *grid, weighted=aligned)
        self._depth = self.clustering = None
        if "depth" in section:
            self._depth = DepthPattern.read(
                section.section("depth"), plan.footprint, self.histogram, self.seed
            )
        if "clustering" in section and self.fields.slabs:
            self.clustering = Clustering(section.section("clustering"), plan.footprint, self.fields.slabs)
        self._shuffle = shuffle and not self._depth

    def universe(self, number: int) -> Iterator[Galaxies]:
        """Yield the galaxies of one universe, with their lensed shapes, a chunk at a time."""
        rng = np.random.default_rng([self.seed, 1, number])
        slabs, clustering, densities = self.fields.slabs, self.clustering, []
        matter = slabs.draw(rng) if slabs else None
        alm = self.fields.draw(rng, matter)
        if clustering and slabs and matter is not None:
            other = np.random.default_rng([self.seed, 3, number])
            densities = clustering.densities(matter if clustering.follows_matter else slabs.draw(other))
        del matter
        b_alm = self._b_modes.draw(rng) if self._b_modes else np.empty(0, complex)
        redshifts, nuisance = self.plan.redshifts, self._nuisance
        for galaxies in (
            self._catalogue.chunks()
            if self._catalogue
            else self._drawn(rng if self._shuffle and number else None)
        ):
            slices = slice_index(redshifts.edges, galaxies.z)
            z = self._sources.redshifts.draw(rng, galaxies.z, nuisance.photoz_scale, nuisance.dz[slices])
            if clustering:
                theta, phi = clustering.place(rng, densities, z, galaxies.z, self._depth)
                galaxies = replace(galaxies, theta=theta, phi=phi)
            values = [self._sources.interpolate(x, galaxies.z, slices) for x in self._slice_values.values()]
            signals = _signals(self.fields, alm, galaxies, z, values)
            if self._b_modes:  # a B mode is an E mode with every shape turned by 45 degrees
                turned = 1j * _signals(self._b_modes, b_alm, galaxies, z, values)[0]
                signals[self.plan.observables.index("shear")] += turned
            response = (1 + nuisance.m[slices]) * (1 if galaxies.response is None else galaxies.response)
            fields = {
                name: _turned(rng, galaxies.fields[name]) + signal * (response if name == "shear" else 1)
                for name, signal in zip(self.plan.observables, signals, strict=True)
            }
            yield replace(galaxies, fields=fields)

    def _drawn(self, shuffler: np.random.Generator | None) -> Iterator[Galaxies]:
        population, fixed = self.plan.population, np.random.default_rng([self.seed, 0])
        for start in range(0, self.number, CHUNK):
            size = min(CHUNK, self.number - start)
            z = population.draw(fixed, size)
            theta, phi = (
                np.zeros((2, size))
                if self.clustering
                else place(fixed, self.plan.footprint.sample, z, self._depth)
            )
            shapes = {name: _intrinsic(fixed, name, sigma, size) for name, sigma in population.sigma.items()}
            galaxies = Galaxies(theta, phi, z, np.ones(size), shapes)
            yield (
                replace(galaxies[shuffler.permutation(size)], theta=theta, phi=phi) if shuffler else galaxies
            )


def _signals(
    fields: MockFields, alm: Complex, galaxies: Galaxies, z: Real, values: list[Real]
) -> list[np.ndarray]:
    """Evaluate each observable at the galaxies, whose true redshifts are `z`.

    Each of the further `weighted` fields is multiplied by the galaxies' `values`, and added to the shear.
    """
    signals = fields.evaluate(alm, galaxies.theta, galaxies.phi, z)
    for field, value in zip(signals[fields.observables :], values, strict=False):
        signals[fields.spins.index(2)] += value * field
    return signals[: fields.observables]


def _turned(rng: np.random.Generator, shapes: np.ndarray) -> np.ndarray:
    turn = np.exp(2j * np.pi * rng.random(shapes.size))
    return shapes * (turn if np.iscomplexobj(shapes) else np.sign(turn.real))


def _intrinsic(rng: np.random.Generator, name: str, sigma: float, size: int) -> np.ndarray:
    """Draw Gaussian intrinsic shapes, which `_turned` then rotates at random.

    Ellipticities are cut off at LARGEST_ELLIPTICITY. Their Gaussian is widened so that the r.m.s. per
    component is still `sigma`.
    """
    if not SPINS[name]:
        return sigma * rng.standard_normal(size)
    share = 1.0  # of the whole Gaussian, that lies within the cut
    if name == "shear" and sigma > LARGEST_ELLIPTICITY / 10:
        # With x = cut^2 / 2 width^2, the variance that is left is cut^2 / 2 (1 / x - 1 / (e^x - 1)).
        x = brentq(lambda x: 1 / x - 1 / np.expm1(x) - 2 * (sigma / LARGEST_ELLIPTICITY) ** 2, 1e-3, 100)
        sigma, share = LARGEST_ELLIPTICITY / np.sqrt(2 * x), -np.expm1(-x)
    return sigma * np.sqrt(-2 * np.log1p(-share * rng.random(size))) + 0j


def simulate(survey: SurveyLike, path: PathLike, *, seed: int | None = None, overwrite: bool = False) -> int:
    """Simulate a shear catalogue, and write it as a FITS table.

    The galaxies are lensed by a random field of the survey's `truth` model, or of its `fiducial` model if it
    has no `truth`. The section ``simulation`` says how that field is made.

    Parameters
    ----------
    survey : str, path or mapping
        The path of a survey file, or a dictionary with the same keys. The galaxies are drawn from its
        sections ``galaxies`` and ``footprint``. If it has a ``catalogue`` and no ``galaxies``, that
        catalogue's own galaxies are given new shapes.
    path : str or path
        The FITS file to write. Its columns are RA and DEC in degrees, the observed redshift Z, the weight W,
        and the observables, such as E1 and E2 for the shear.
    seed : int, optional
        The seed of the random numbers, in place of ``simulation.seed``.
    overwrite : bool
        Whether to replace a file that already exists.

    Returns
    -------
    int
        The number of galaxies that were written.

    Examples
    --------
    >>> from cobaya_flaglet import simulate
    >>> survey = {
    ...     "preset": "lsst_y10",
    ...     "galaxies": {"number": 1000},
    ...     "flaglets": {"ell_min": 10, "ell_max": 30, "P": 3},
    ...     "fiducial": {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "ns": 0.965, "As": 2.1e-9},
    ...     "simulation": {"ell_max": 60, "shells": 8},
    ... }
    >>> simulate(survey, "simulated.fits", seed=1)
    1000
    """
    check_writable(path, overwrite)
    plan = Survey(survey)
    if seed is not None:
        plan = Survey(
            replace(plan.settings, values=overlay(plan.settings.values, {"simulation": {"seed": seed}}))
        )
    mock = MockSurvey(plan)
    chunks = parallel.progress(mock.universe(0), "simulating", int(np.ceil(mock.number / CHUNK)), "chunk")
    header = {"ORIGIN": "simulated by cobaya-flaglet", "SEED": mock.seed, "TRUTH": plan.truth}
    return write_catalogue(path, chunks, header, overwrite)
