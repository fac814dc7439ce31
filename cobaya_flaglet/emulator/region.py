"""The region of parameter space that the training points cover, in which the polynomial is trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cobaya_flaglet.emulator.polynomial import exponents, monomials
from cobaya_flaglet.support.arrays import Index, Real

_MARGIN = 1.15


@dataclass(frozen=True, eq=False)
class TrainingRegion:
    """The points that lie among the training points, which need not form a box or an ellipsoid.

    A point is inside if it is within their bounding box, widened by 15%, and its leverage is at most 1: a
    quadratic fitted to them is as well determined there as by one more point on the spot.
    """

    middle: Real
    half: Real
    whiten: Real

    @classmethod
    def around(cls, u: Real) -> "TrainingRegion":
        """From u[point, variable]."""
        middle, half = (u.max(axis=0) + u.min(axis=0)) / 2, np.maximum(np.ptp(u, axis=0) / 2, 1e-12)
        terms = monomials((u - middle) / half, exponents(u.shape[1], 2))
        padded = np.concatenate([terms, 1e-6 * np.eye(terms.shape[1])])
        return cls(middle, half, np.linalg.inv(np.linalg.qr(padded, mode="r")))

    @cached_property
    def _pairs(self) -> tuple[Index, ...]:
        """The two factors, among 1 and the variables, of each term of a quadratic, in `exponents`' order."""
        return np.triu_indices(self.middle.size + 1)

    def reach(self, u: Real) -> Real:
        """For u[..., variable]: at most 1 inside, and growing outside about as the distance does."""
        scaled = (u - self.middle) / self.half
        factors = np.concatenate([np.ones_like(scaled[..., :1]), scaled], axis=-1).T
        terms = (factors[self._pairs[0]] * factors[self._pairs[1]]).T
        leverage = np.square(terms @ self.whiten).sum(axis=-1)
        return np.maximum(leverage**0.25, np.abs(scaled).max(axis=-1) / _MARGIN)
