"""Regions of the sky. Directions are colatitude and longitude, in radians and equatorial coordinates."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cobaya_flaglet.support.arrays import Index, Real


class SkyRegion(Protocol):
    @property
    def area(self) -> float:
        """The integral of the coverage, in steradians."""

    @property
    def proposal_area(self) -> float:
        """The area over which `propose` draws."""

    def coverage(self, theta: Real, phi: Real) -> Real: ...

    def propose(self, rng: np.random.Generator, n: int) -> tuple[Real, Real]:
        """Uniform directions on a patch that holds the region."""

    def cells(self) -> tuple[int, Index]:
        """An nside, and NESTED pixels that together hold the region."""

    def clearance(self, theta: Real, phi: Real, reach: float) -> Real:
        """A lower bound on the angle to the nearest edge inside one of `cells`, if that is below `reach`."""


def unit_vectors(theta: Real | float, phi: Real | float) -> Real:
    """Return the Cartesian unit vectors of these directions, with the shape (..., 3)."""
    sine = np.sin(theta)
    return np.stack([sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)], axis=-1)


def offset(theta: Real | float, phi: Real | float, distance: Real, bearing: Real) -> tuple[Real, Real]:
    """The directions at an angle `distance` from (theta, phi); `bearing` runs from south through east."""
    south, east, up = np.sin(distance) * np.cos(bearing), np.sin(distance) * np.sin(bearing), np.cos(distance)
    outward, z = up * np.sin(theta) + south * np.cos(theta), up * np.cos(theta) - south * np.sin(theta)
    return np.arctan2(np.hypot(outward, east), z), (phi + np.arctan2(east, outward)) % (2 * np.pi)


def cap_area(radius: float) -> float:
    return float(4 * np.pi * np.sin(radius / 2) ** 2)


def cap_radius(area: Real | float) -> Real:
    return 2 * np.arcsin(np.sqrt(np.minimum(area / (4 * np.pi), 1)))


@dataclass(frozen=True)
class Cap:
    """All directions within `radius` of (theta, phi)."""

    theta: float
    phi: float
    radius: float

    @property
    def area(self) -> float:
        return cap_area(self.radius)

    @property
    def proposal_area(self) -> float:
        return self.area

    def coverage(self, theta: Real, phi: Real) -> Real:
        if self.radius >= np.pi:
            return np.ones(len(theta))
        return (self._haversine(theta, phi) <= np.sin(self.radius / 2) ** 2).astype(float)

    def propose(self, rng: np.random.Generator, n: int) -> tuple[Real, Real]:
        distance = cap_radius(rng.uniform(0, self.area, n))
        return offset(self.theta, self.phi, distance, rng.uniform(0, 2 * np.pi, n))

    def cells(self) -> tuple[int, Index]:
        return 1, np.arange(12)

    def clearance(self, theta: Real, phi: Real, reach: float) -> Real:
        return np.abs(cap_radius(4 * np.pi * self._haversine(theta, phi)) - self.radius)

    def _haversine(self, theta: Real, phi: Real) -> Real:
        across = np.sin(theta) * np.sin(self.theta) * np.sin((phi - self.phi) / 2) ** 2
        return np.sin((theta - self.theta) / 2) ** 2 + across
