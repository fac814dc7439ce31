"""The `galaxies` section of a survey file: the sample that is simulated or forecast."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.inputs.distributions import read_distributions
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.photoz import MAX_REDSHIFT, RedshiftSettings
from cobaya_flaglet.survey.redshift_histogram import FINE_STEP, RedshiftHistogram

ARCMIN2_PER_STERADIAN = (60 * 180 / np.pi) ** 2
NOISE_KEYS = {
    "shear": "sigma_e",
    "convergence": "sigma_kappa",
    "flexion_f": "sigma_f",
    "flexion_g": "sigma_g",
}
GALAXY_KEYS = ("density", "number", "nz", *NOISE_KEYS.values())


@dataclass(frozen=True, eq=False)
class Population:
    """`number` galaxies, a fraction `share` of them spread evenly over each [low, high] in observed redshift.

    `sigma` is the intrinsic scatter of each observable, per component.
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
        low, high, share = _read_nz(section.section("nz", required=True), redshifts)
        used = share > 0
        return cls(number, sigma, low[used], high[used], share[used] / share.sum())

    def histogram(self) -> RedshiftHistogram:
        count = self.number * self.share
        return RedshiftHistogram((self.low + self.high) / 2, count, count, count, float(self.high.max()))

    def draw(self, rng: np.random.Generator, number: int) -> Real:
        """Observed redshifts."""
        cell = rng.choice(self.share.size, number, p=self.share)
        return rng.uniform(self.low[cell], self.high[cell])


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


def _read_nz(section: Section, redshifts: RedshiftSettings) -> tuple[Real, Real, Real]:
    if "fractions" in section:
        fractions = np.array(section.allow("fractions").numbers("fractions", above=0))
        if fractions.size != redshifts.slices or redshifts.slice_redshifts is None:
            raise section.error("fractions", "needs one number for each distribution in redshifts.table.")
        middles = (redshifts.edges[1:] + redshifts.edges[:-1]) / 2
        z = middles if redshifts.labels is None else redshifts.labels
        return z, z, fractions
    if "path" in section:
        edges, table = read_distributions(section)
        if len(table) != 1:
            raise section.error("path", f"holds {len(table)} distributions. Choose one with `columns`.")
        fine = (
            np.arange(np.floor(edges[0] / FINE_STEP), np.ceil(edges[-1] / FINE_STEP) + 1).clip(0) * FINE_STEP
        )
        return fine[:-1], fine[1:], np.diff(np.interp(fine, edges, np.append(0, np.cumsum(table))))
    section.allow("z0", "alpha", "beta", "z_min", "z_max", "path", "fractions")
    z_min = section.number("z_min", 0.0, at_least=0)
    z_max = section.number("z_max", above=z_min + 2 * FINE_STEP, at_most=MAX_REDSHIFT)
    fine = np.arange(round(z_min / FINE_STEP), round(z_max / FINE_STEP) + 1) * FINE_STEP
    x = (fine[1:] + fine[:-1]) / 2 / section.number("z0", above=0)
    log_density = section.number("beta", 2.0, at_least=0) * np.log(x) - x ** section.number("alpha", above=0)
    return fine[:-1], fine[1:], np.exp(log_density - log_density.max())
