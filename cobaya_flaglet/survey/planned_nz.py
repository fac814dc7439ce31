"""`galaxies.nz` of a survey file, as a formula or a table."""

import numpy as np

from cobaya_flaglet.inputs.nz.distributions import read_distributions
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.redshift_histogram import FINE_STEP

MAX_REDSHIFT = 20.0


def read_nz(section: Section) -> tuple[Real, Real]:
    """Return the edges of fine cells of redshift, and each cell's share of the galaxies."""
    edges, amounts = _table(section) if "path" in section else _smail(section)
    return edges, amounts.clip(0) / amounts.clip(0).sum()


def _table(section: Section) -> tuple[Real, Real]:
    edges, table = read_distributions(section)
    if len(table) != 1:
        raise section.error("path", f"holds {len(table)} distributions. Choose one with `columns`.")
    fine = np.arange(np.floor(edges[0] / FINE_STEP), np.ceil(edges[-1] / FINE_STEP) + 1).clip(0) * FINE_STEP
    return fine, np.diff(np.interp(fine, edges, np.append(0, np.cumsum(table))))


def _smail(section: Section) -> tuple[Real, Real]:
    """Evaluate the Smail distribution, z^beta exp[-(z / z0)^alpha], in fine cells of redshift."""
    section.allow("z0", "alpha", "beta", "z_min", "z_max", "path", "fractions")
    z_min = section.number("z_min", 0.0, at_least=0)
    z_max = section.number("z_max", above=z_min + 2 * FINE_STEP, at_most=MAX_REDSHIFT)
    fine = np.arange(round(z_min / FINE_STEP), round(z_max / FINE_STEP) + 1) * FINE_STEP
    x = (fine[1:] + fine[:-1]) / 2 / section.number("z0", above=0)
    log_density = section.number("beta", 2.0, at_least=0) * np.log(x) - x ** section.number("alpha", above=0)
    return fine, np.exp(log_density - log_density.max())
