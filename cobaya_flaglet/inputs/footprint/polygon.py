"""A polygon on the sky, whose edges are straight lines in RA and Dec."""

import numpy as np

from cobaya_flaglet.inputs.footprint.regions import unit_vectors
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.errors import InputError

_TURN = 2 * np.pi


class Polygon:
    """Vertices in degrees, in either sense. An outline that winds round the sky encloses the nearer pole.

    The vertices' declinations cut the polygon into bands. In each, the edges that cross it are listed from
    west to east, and a point is inside if an odd number of them lie to its west.
    """

    def __init__(self, ra: Real, dec: Real) -> None:
        x, y = _closed_outline(ra, dec)
        self._x, self._y = x, y
        self._levels = np.unique(y)
        low, high = np.sort(np.searchsorted(self._levels, [y[:-1], y[1:]]), axis=0)
        edge = np.repeat(np.arange(len(low)), high - low)
        band = low[edge] + _ranks(edge)
        slope = np.diff(x)[edge] / np.diff(y)[edge]
        bottom, top = self._levels[band], self._levels[band + 1]
        start = x[edge] + slope * (bottom - y[edge])
        order = np.lexsort((start + slope * (top - bottom) / 2, band))
        band, slope, bottom, top, start = band[order], slope[order], bottom[order], top[order], start[order]

        # Between each pair of edges, the integral of (width + widening * (dec - bottom)) cos(dec).
        width, widening = start[1::2] - start[::2], slope[1::2] - slope[::2]
        a, b = bottom[::2], top[::2]
        rise, fall = (2 * f((a + b) / 2) * np.sin((b - a) / 2) for f in (np.cos, np.sin))
        self.area = float(np.sum(width * rise + widening * ((b - a) * np.sin(b) - fall)))
        overlap = np.maximum(0, -np.minimum(width, width + widening * (b - a))) @ rise
        if overlap > 1e-4 * self.area + 1e-15:
            raise InputError("crosses itself. List the vertices in order along the outline.")
        if self.area < 1e-14:
            raise InputError("encloses no area. Give at least three vertices that are not in line.")
        self.proposal_area = float(min(np.ptp(x), _TURN) * np.ptp(np.sin(y)))

        position = _ranks(band)
        self._starts = np.full((position.max() + 1, len(self._levels) - 1), np.inf)
        self._slopes = np.zeros_like(self._starts)
        self._starts[position, band], self._slopes[position, band] = start, slope

    def coverage(self, theta: Real, phi: Real) -> Real:
        west, east = self._x.min(), self._x.max()
        x, y = (phi - west) % _TURN + west, np.pi / 2 - theta
        near = np.flatnonzero((y >= self._levels[0]) & (y <= self._levels[-1]) & (x <= east))
        band = np.searchsorted(self._levels[1:-1], y[near])
        x, height = x[near], y[near] - self._levels[band]
        inside = np.zeros(len(near), bool)
        for starts, slopes in zip(self._starts, self._slopes, strict=True):
            crossing = starts[band] + slopes[band] * height
            for turns in np.arange(0, east - west, _TURN):
                inside ^= crossing <= x + turns
        coverage = np.zeros(len(theta))
        coverage[near] = inside
        return coverage

    def propose(self, rng: np.random.Generator, n: int) -> tuple[Real, Real]:
        theta = np.arccos(rng.uniform(np.sin(self._levels[0]), np.sin(self._levels[-1]), n))
        return theta, (self._x.min() + rng.uniform(0, min(np.ptp(self._x), _TURN), n)) % _TURN

    def lattice(self, n: int) -> tuple[Real, Real]:
        """A Fibonacci lattice of `n` directions on the patch of `propose`."""
        height, along = (np.arange(n) + 0.5) / n, (np.arange(n) + 0.5) * (np.sqrt(5) - 1) / 2 % 1
        low, high = np.sin(self._levels[[0, -1]])
        return np.arccos(low + height * (high - low)), self._x.min() + along * min(np.ptp(self._x), _TURN)

    def may_meet(self, other: "Polygon") -> bool:
        """Whether their ranges of RA and Dec overlap."""
        ahead = (other._x.min() - self._x.min()) % _TURN
        in_ra = ahead < np.ptp(self._x) or _TURN - ahead < np.ptp(other._x)
        return bool(in_ra and other._levels[0] < self._levels[-1] and self._levels[0] < other._levels[-1])

    def outline(self, step: float) -> Real:
        """Unit vectors along the edges, at most `step` apart."""
        along = np.concatenate([[0], np.cumsum(np.hypot(np.diff(self._x), np.diff(self._y)))])
        steps = np.linspace(0, along[-1], int(along[-1] / step) + 2)
        return unit_vectors(np.pi / 2 - np.interp(steps, along, self._y), np.interp(steps, along, self._x))

    @property
    def perimeter(self) -> float:
        """The length of the outline in the plane of RA and Dec, which is never less than that on the sky."""
        return float(np.hypot(np.diff(self._x), np.diff(self._y)).sum())


def _ranks(groups: Index) -> Index:
    """0, 1, 2, ... within each run of a sorted array."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def _closed_outline(ra: Real, dec: Real) -> tuple[Real, Real]:
    """The outline in radians, with RA unwrapped and the first vertex repeated at the end."""
    if np.abs(dec).max() > 90:
        raise InputError(f"has a Dec of {dec[np.abs(dec).argmax()]:g}. Give RA and then Dec, in degrees.")
    ra, dec = np.append(ra, ra[0]), np.append(dec, dec[0])
    steps = np.abs(np.diff(ra))
    if (unclear := np.flatnonzero((steps > 180) & (steps < 270))).size:
        first, second = ra[unclear[0] : unclear[0] + 2]
        raise InputError(
            f"has an edge from RA {first:g} to {second:g}, which could go either way round the sky. "
            "Add a vertex along it."
        )
    ra = np.unwrap(ra, period=360)
    if abs(ra[-1] - ra[0]) > 180:
        pole = np.copysign(90, np.trapezoid(np.sin(np.radians(dec)), ra) / (ra[-1] - ra[0]))
        ra, dec = np.append(ra, [ra[-1], ra[0], ra[0]]), np.append(dec, [pole, pole, dec[0]])
    ra[-1] = ra[0]
    return np.radians(ra), np.radians(dec)
