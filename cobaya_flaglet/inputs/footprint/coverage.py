"""The part of the sky that a planned or simulated survey covers."""

from collections.abc import Callable
from functools import cached_property

import healpy as hp
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from cobaya_flaglet.inputs.footprint.mask_files import read_mask
from cobaya_flaglet.inputs.footprint.outlines import read_polygon
from cobaya_flaglet.inputs.footprint.pixel_mask import MAX_NSIDE, children
from cobaya_flaglet.inputs.footprint.regions import Cap, SkyRegion, cap_area, cap_radius, offset, unit_vectors
from cobaya_flaglet.inputs.tables.angle_units import section_angle
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

_KINDS = ("map", "polygon", "cap", "area")
FOOTPRINT_KEYS = (*_KINDS, "holes")
_SQUARE_DEGREE = np.radians(1) ** 2
_BATCH = 2**17


class Holes:
    """Discs of one angular radius, which may overlap."""

    def __init__(self, theta: Real, phi: Real, radius: float) -> None:
        self.theta, self.phi, self.radius = theta, phi, radius
        self._tree = KDTree(unit_vectors(theta, phi))
        self._chord = 2 * np.sin(radius / 2)
        # Most directions are far from every hole, and a coarse map settles those without the tree.
        self._nside = min(_nside_resolving(radius), 512)
        self._near = np.zeros(12 * self._nside**2, bool)
        for centre in self._tree.data:
            self._near[hp.query_disc(self._nside, centre, radius, inclusive=True)] = True

    def contain(self, theta: Real, phi: Real) -> np.ndarray:
        inside = self._near[hp.ang2pix(self._nside, theta, phi)]
        chord, _ = self._tree.query(
            unit_vectors(theta[inside], phi[inside]), distance_upper_bound=self._chord
        )
        inside[inside] = np.isfinite(chord)
        return inside

    def clearance(self, theta: Real, phi: Real, reach: float) -> Real:
        """A lower bound on the angle to the nearest rim, if that is below `reach`."""
        chord, _ = self._tree.query(unit_vectors(theta, phi), distance_upper_bound=self.radius + reach)
        return np.abs(2 * np.arcsin(np.minimum(chord / 2, 1)) - self.radius)

    def area_within(self, region: SkyRegion) -> float:
        """Estimate the area that the holes remove, from a sunflower grid of points in each.

        Where holes overlap, the area is shared between them.
        """
        count = int(np.clip(2**18 // len(self.theta), 8, 2**14))
        index = np.arange(count)
        distance = cap_radius(cap_area(self.radius) * (index + 0.5) / count)
        points = offset(self.theta[:, None], self.phi[:, None], distance, index * np.pi * (3 - np.sqrt(5)))
        theta, phi = (angle.ravel() for angle in points)
        sharing = self._tree.query_ball_point(unit_vectors(theta, phi), self._chord, return_length=True)
        return float(np.sum(region.coverage(theta, phi) / sharing) * cap_area(self.radius) / count)


class Footprint:
    """A region less its holes. Directions are colatitude and longitude, in radians, equatorial."""

    def __init__(self, region: SkyRegion, holes: Holes | None = None) -> None:
        self._region, self._holes = region, holes

    @cached_property
    def area(self) -> float:
        """The integral of the coverage, in steradians."""
        return self._region.area - (self._holes.area_within(self._region) if self._holes else 0)

    def coverage(self, theta: ArrayLike, phi: ArrayLike) -> Real:
        """The observed fraction, from 0 to 1, in each direction."""
        theta, phi = np.broadcast_arrays(np.asarray(theta, float), np.asarray(phi, float))
        result = np.empty(theta.shape)
        theta, phi, flat = theta.ravel(), phi.ravel(), result.reshape(-1)
        for start in range(0, flat.size, _BATCH):
            batch = slice(start, start + _BATCH)
            flat[batch] = self._region.coverage(theta[batch], phi[batch])
            if self._holes:
                flat[batch] *= ~self._holes.contain(theta[batch], phi[batch])
        return result

    def sample(self, rng: np.random.Generator, n: int) -> tuple[Real, Real]:
        """`n` independent directions, with density proportional to the coverage."""
        theta, phi = np.empty(n), np.empty(n)
        done = 0
        while done < n:
            tries = min(int(1.1 * (n - done) * self._region.proposal_area / self.area) + 16, _BATCH)
            t, p = self._region.propose(rng, tries)
            kept = np.flatnonzero(rng.random(tries) < self.coverage(t, p))[: n - done]
            theta[done : done + kept.size], phi[done : done + kept.size] = t[kept], p[kept]
            done += kept.size
        return theta, phi

    def healpix_map(self, nside: int) -> Real:
        """The mean coverage of each RING pixel. Pixels that an edge crosses are subdivided."""
        if not hp.isnsideok(nside, nest=True):
            raise InputError(f"nside is {nside}, but must be a power of 2.")
        finest = max(8 * nside, _nside_resolving(np.sqrt(self._region.area) / 200))
        if self._holes:
            finest = max(finest, _nside_resolving(self._holes.radius / 4))
        result = np.zeros(12 * nside**2)
        self._deposit(result, nside, *self._region.cells(), finest)
        return hp.reorder(result, n2r=True)

    def _deposit(self, result: Real, nside: int, level: int, pixels: Index, finest: int) -> None:
        """Add the coverage of NESTED `pixels`, of nside `level`, to the NESTED map `result`."""
        for start in range(0, len(pixels), _BATCH):
            cells = pixels[start : start + _BATCH]
            theta, phi = hp.pix2ang(level, cells, nest=True)
            if level < finest:
                reach = hp.max_pixrad(level)
                crossed = self._region.clearance(theta, phi, reach) < reach
                if self._holes:
                    crossed |= self._holes.clearance(theta, phi, reach) < reach
                self._deposit(result, nside, 2 * level, children(cells[crossed], 2), finest)
                cells, theta, phi = cells[~crossed], theta[~crossed], phi[~crossed]
            values = self.coverage(theta, phi)
            if level >= nside:
                np.add.at(result, cells // (level // nside) ** 2, values * (nside / level) ** 2)
            else:
                result.reshape(12 * level**2, -1)[cells[values > 0]] = values[values > 0, None]


def read_footprint(section: Section) -> Footprint:
    """The `footprint` section: one of map, polygon, cap and area, and perhaps holes."""
    section.allow(*FOOTPRINT_KEYS)
    given = [kind for kind in _KINDS if kind in section]
    if len(given) != 1:
        found = " and ".join(given) or "none"
        raise section.error("", f"needs exactly one of {', '.join(_KINDS)}, but has {found}.")
    region = _READERS[given[0]](section)
    if "holes" not in section:
        return Footprint(region)
    holes = section.section("holes").allow("number", "radius", "seed")
    number = holes.integer("number", at_least=0, at_most=10**6)
    radius = np.radians(holes.number("radius", above=0, below=90))
    rng = np.random.default_rng(holes.integer("seed", 0, at_least=0))
    if number == 0:
        return Footprint(region)
    if number * cap_area(radius) < 10 * region.area:
        footprint = Footprint(region, Holes(*Footprint(region).sample(rng, number), radius))
        if footprint.area > 0.02 * region.area:
            return footprint
    raise section.error("holes", "cover nearly all the footprint. Lower their number or radius (degrees).")


def _nside_resolving(angle: float) -> int:
    """The least nside whose pixels are about `angle` across, or smaller."""
    return min(2 ** max(0, int(np.ceil(-np.log2(angle)))), MAX_NSIDE)


def _cap(footprint: Section) -> SkyRegion:
    cap = footprint.section("cap").allow("ra", "dec", "radius")
    ra = section_angle(cap, "ra", in_hours=True, at_least=-360, at_most=720)
    dec = section_angle(cap, "dec", at_least=-90, at_most=90)
    return Cap(*np.radians([90 - dec, ra % 360, section_angle(cap, "radius", above=0, at_most=180)]))


def _cap_of_area(footprint: Section) -> SkyRegion:
    area = footprint.number("area", above=0, at_most=41253) * _SQUARE_DEGREE
    return Cap(np.pi / 2, np.pi, float(cap_radius(area)))


_READERS: dict[str, Callable[[Section], SkyRegion]] = {
    "map": read_mask,
    "polygon": read_polygon,
    "cap": _cap,
    "area": _cap_of_area,
}
