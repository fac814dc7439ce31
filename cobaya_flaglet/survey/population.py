"""The `galaxies` section of a survey file: the sample that is simulated or forecast."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from cobaya_flaglet.lensing.redshifts import Z_STEP, ScatteredRedshifts
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.photoz import RedshiftSettings
from cobaya_flaglet.survey.planned_nz import MAX_REDSHIFT, read_nz
from cobaya_flaglet.survey.redshift_histogram import FINE_STEP, RedshiftHistogram

ARCMIN2_PER_STERADIAN = (60 * 180 / np.pi) ** 2
NOISE_KEYS = {
    "shear": "sigma_e",
    "convergence": "sigma_kappa",
    "flexion_f": "sigma_f",
    "flexion_g": "sigma_g",
}
GALAXY_KEYS = ("density", "number", "nz", *NOISE_KEYS.values())
MOST_SIMULATED = 1e11
_TAIL = 1e-5  # the share of scattered galaxies, at either end, that is left out


@dataclass(frozen=True, eq=False)
class Population:
    """The galaxies of a planned survey.

    There are `number` of them. The fraction `share[i]` is spread evenly between the observed redshifts
    `low[i]` and `high[i]`. `sigma` is the intrinsic scatter of each observable, per component.
    """

    number: float
    sigma: dict[str, float]
    low: Real
    high: Real
    share: Real

    @classmethod
    def read(
        cls, section: Section, area: float, observables: tuple[str, ...], redshifts: RedshiftSettings
    ) -> "Population":
        number, sigma = read_noise(section, area, observables)
        low, high, share = _observed_nz(section.section("nz", required=True), redshifts)
        used = share > 0
        return cls(number, sigma, low[used], high[used], share[used] / share[used].sum())

    def histogram(self) -> RedshiftHistogram:
        count = self.number * self.share
        return RedshiftHistogram((self.low + self.high) / 2, count, count, count, float(self.high.max()))

    def draw(self, rng: np.random.Generator, number: int) -> Real:
        """Draw the observed redshifts of `number` galaxies."""
        cell = rng.choice(self.share.size, number, p=self.share)
        return rng.uniform(self.low[cell], self.high[cell])


def check_simulated_number(section: Section, number: float) -> None:
    """Refuse more galaxies than a simulation could draw one by one. A forecast has no such limit."""
    if number > MOST_SIMULATED:
        raise section.error(
            "number" if "number" in section else "density",
            f"asks for {number:.3g} galaxies, and a simulation takes at most {MOST_SIMULATED:.0e}. Lower it, "
            "and lower sigma_e by the square root of the same factor to keep the noise.",
        )


def read_noise(section: Section, area: float, observables: tuple[str, ...]) -> tuple[float, dict[str, float]]:
    """The number of galaxies on `area` steradians, and their intrinsic scatter."""
    if ("density" in section) == ("number" in section):
        raise section.error("", "needs either density, per square arcminute, or number. Give one of them.")
    number = section.number("number", None, at_least=10)
    section.number("sigma_e", None, at_most=0.45)
    return (
        number or section.number("density", above=0) * area * ARCMIN2_PER_STERADIAN,
        {name: section.number(NOISE_KEYS[name], at_least=0) for name in observables},
    )


def _observed_nz(section: Section, redshifts: RedshiftSettings) -> tuple[Real, Real, Real]:
    """The lower and upper edges of cells in observed redshift, and their shares."""
    if "fractions" in section:
        fractions = np.array(section.allow("fractions").numbers("fractions", above=0))
        if fractions.size != redshifts.slices or redshifts.slice_redshifts is None:
            raise section.error("fractions", "needs one number for each distribution in redshifts.table.")
        middles = (redshifts.edges[1:] + redshifts.edges[:-1]) / 2
        z = middles if redshifts.labels is None else redshifts.labels
        return z, z, fractions
    if not redshifts.about_true:
        edges, share = read_nz(section)
        return edges[:-1], edges[1:], share
    edges, share = _scattered(redshifts.with_true_nz(*read_nz(section)), *redshifts.edges[[0, -1]])
    if share.sum() < 100 * _TAIL:
        raise redshifts.section.error("slices", "hold next to none of galaxies.nz. Widen them.")
    return edges[:-1], edges[1:], share


def _scattered(model: ScatteredRedshifts, low: float, high: float) -> tuple[Real, Real]:
    """Fine cells of observed redshift between `low` and `high`, and their shares of all galaxies."""
    probe = np.linspace(0, MAX_REDSHIFT, 101)
    last = probe[model.share_above(probe) > _TAIL][-1] + probe[1]
    coarse = np.arange(0, last + Z_STEP, Z_STEP)
    edges = FINE_STEP * np.arange(round(last / FINE_STEP) + 1)
    above = PchipInterpolator(coarse, model.share_above(coarse))
    shares = above(edges)
    edges = edges.clip(edges[shares > 1 - _TAIL][-1], edges[shares > _TAIL][-1]).clip(low, high)
    return edges, -np.diff(above(edges))
