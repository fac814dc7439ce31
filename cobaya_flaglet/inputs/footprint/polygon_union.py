"""A footprint of one polygon or several, which may overlap."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
from scipy.spatial import KDTree

from cobaya_flaglet.inputs.footprint.polygon import Polygon
from cobaya_flaglet.inputs.footprint.regions import unit_vectors
from cobaya_flaglet.support.arrays import Index, Mask, Real

_OUTLINE_POINTS = 2**17
_LATTICE_POINTS = 2**19


class PolygonUnion:
    """The region that lies inside any of its parts."""

    def __init__(self, parts: Sequence[Polygon]) -> None:
        self._parts = parts = sorted(parts, key=lambda part: -part.area)
        self._earlier = [
            [other for other in parts[:i] if other.may_meet(part)] for i, part in enumerate(parts)
        ]
        shares = np.array([self._own_share(index) for index in range(len(parts))])
        self.area = float(shares @ [part.area for part in parts])
        self.hidden = int(np.sum(shares == 0))  # the parts that lie wholly inside others
        self.proposal_area = parts[0].proposal_area if len(parts) == 1 else self.area

    def _own(self, index: int, theta: Real, phi: Real) -> Mask:
        """The directions in this part and in no earlier one."""
        own = self._parts[index].coverage(theta, phi) > 0
        for other in self._earlier[index]:
            own[own] = other.coverage(theta[own], phi[own]) == 0
        return own

    def _own_share(self, index: int) -> float:
        if not self._earlier[index]:
            return 1.0
        part = self._parts[index]
        points = part.lattice(max(2**12, _LATTICE_POINTS // len(self._parts)))
        return float(self._own(index, *points).sum() / max(part.coverage(*points).sum(), 1))

    def coverage(self, theta: Real, phi: Real) -> Real:
        return reduce(np.maximum, (part.coverage(theta, phi) for part in self._parts))

    def propose(self, rng: np.random.Generator, n: int) -> tuple[Real, Real]:
        if len(self._parts) == 1:
            return self._parts[0].propose(rng, n)
        patches = np.array([part.proposal_area for part in self._parts])
        found = np.zeros((2, 0))
        while found.shape[1] < n:
            counts = rng.multinomial(
                min(int(n * patches.sum() / self.area), 4 * n) + 16, patches / patches.sum()
            )
            drawn = [
                np.array(part.propose(rng, count)) for part, count in zip(self._parts, counts, strict=True)
            ]
            found = np.hstack([found, *(points[:, self._own(i, *points)] for i, points in enumerate(drawn))])
        theta, phi = found[:, rng.permutation(found.shape[1])[:n]]
        return theta, phi

    def cells(self) -> tuple[int, Index]:
        return 1, np.arange(12)

    def clearance(self, theta: Real, phi: Real, reach: float) -> Real:
        outline, step = self._outline
        chord, _ = outline.query(unit_vectors(theta, phi), distance_upper_bound=reach + step)
        return chord - step / 2

    @cached_property
    def _outline(self) -> tuple[KDTree, float]:
        """Points along the edges, and a bound on the angle between neighbours."""
        step = sum(part.perimeter for part in self._parts) / _OUTLINE_POINTS
        return KDTree(np.concatenate([part.outline(step) for part in self._parts])), step
