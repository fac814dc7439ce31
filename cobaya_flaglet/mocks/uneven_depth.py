"""`simulation.depth`: a survey that finds more galaxies, and more distant ones, where it is deeper."""

from collections.abc import Callable
from dataclasses import dataclass

import healpy as hp
import numpy as np

from cobaya_flaglet.inputs.footprint.coverage import Footprint
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram

SkyFunction = Callable[[Real, Real], Real]
_LIMIT = 3.0  # standard deviations, of the depth and of the redshift


@dataclass(frozen=True, eq=False)
class DepthPattern:
    """A depth that varies over the sky, and its effect on the density of galaxies.

    The density at the observed redshift z is proportional to exp(pattern(theta, phi) * slope(z)). The
    `pattern` is the depth, scaled to unit variance. The `slope` rises with z, so that deeper regions have
    more distant galaxies.
    """

    pattern: SkyFunction
    slope: Callable[[Real], Real]

    @classmethod
    def read(
        cls, section: Section, footprint: Footprint, histogram: RedshiftHistogram, seed: int
    ) -> "DepthPattern":
        section.allow("tile", "map", "z_scatter", "density_scatter")
        if ("tile" in section) == ("map" in section):
            raise section.error("", "needs either `tile`, in degrees, or a HEALPix `map`. Give one of them.")
        shares = histogram.weight / histogram.weight.sum()
        mean = shares @ histogram.z
        width = np.sqrt(shares @ (histogram.z - mean) ** 2).clip(1e-9)

        def scaled(z: Real) -> Real:
            return ((z - mean) / width).clip(-_LIMIT, _LIMIT)

        spread = max(shares @ (scaled(histogram.z) * (histogram.z - mean)), 1e-9)
        tilt = section.number("z_scatter", 0.0, at_least=0, at_most=0.4 * spread) / spread
        level = section.number("density_scatter", 0.0, at_least=0, at_most=0.5)
        if not tilt and not level:
            raise section.error("", "changes nothing. Give it a z_scatter, a density_scatter or both.")
        rng = np.random.default_rng([seed, 2])
        pattern = _tiles(section, rng) if "tile" in section else _standardised_map(section, footprint, rng)
        return cls(pattern, lambda z: level + tilt * scaled(z))

    def chance(self, theta: Real, phi: Real, z: Real) -> Real:
        """Return the probability of keeping a galaxy of observed redshift `z` that is proposed here."""
        slope = self.slope(z)
        return np.exp(self.pattern(theta, phi).clip(-_LIMIT, _LIMIT) * slope - _LIMIT * np.abs(slope))


def _tiles(section: Section, rng: np.random.Generator) -> SkyFunction:
    """Give an independent Gaussian depth to each tile. The tiles are nearly square, and lie in rows."""
    rows = round(180 / section.number("tile", at_least=0.05, at_most=90))
    lengths = np.maximum(np.rint(2 * rows * np.sin(np.pi * (np.arange(rows) + 0.5) / rows)), 1).astype(int)
    starts, depths = np.cumsum(lengths) - lengths, rng.standard_normal(lengths.sum())

    def pattern(theta: Real, phi: Real) -> Real:
        row = (theta / np.pi * rows).astype(int).clip(max=rows - 1)
        return depths[starts[row] + (phi / (2 * np.pi) * lengths[row]).astype(int) % lengths[row]]

    return pattern


def _standardised_map(section: Section, footprint: Footprint, rng: np.random.Generator) -> SkyFunction:
    """Read a map of depth, such as a limiting magnitude, and scale it to unit variance on the footprint."""
    path = section.path("map")
    try:
        values, header = hp.read_map(path, h=True, dtype=np.float64)
    except (OSError, ValueError, KeyError, IndexError, TypeError) as error:
        raise section.error("map", f"names {path}, which is not a HEALPix map in FITS ({error}).") from error
    if (frame := str(dict(header).get("COORDSYS", "C")).upper())[:1] not in "CQ" and not frame.startswith(
        "EQ"
    ):
        raise section.error(
            "map", f"names {path}, whose COORDSYS is {frame}. Rotate it to equatorial coordinates."
        )
    values, nside = np.where(hp.mask_bad(values) | ~np.isfinite(values), np.nan, values), hp.get_nside(values)
    inside = values[hp.ang2pix(nside, *footprint.sample(rng, 100_000))]
    if np.isnan(inside).mean() > 0.05 or not np.nanstd(inside) > 1e-9 * np.abs(np.nanmean(inside)):
        raise section.error(
            "map", f"names {path}, which is constant on the footprint, or does not cover it. Check both."
        )
    values = np.nan_to_num((values - np.nanmean(inside)) / np.nanstd(inside))
    return lambda theta, phi: values[hp.ang2pix(nside, theta, phi)]
