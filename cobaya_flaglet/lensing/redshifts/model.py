"""What the models of p(z | z_obs) share.

Every model meets z = 0 in one way. A galaxy's distribution is widened, shifted, cut off there and
renormalised; and a centre that would lie below zero is mirrored first.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cobaya_flaglet.support.arrays import Real

Z_STEP = 0.005
NARROWEST = 0.6 * Z_STEP  # Gaussians this wide, one step apart, add up to a flat line within 0.2%


class RedshiftModel(Protocol):
    """`scale` multiplies the width of the errors, and `shift` is added to the true redshifts."""

    @property
    def smooth(self) -> bool:
        """Whether it blurs every n_p(z) so much that grids half as fine will do."""

    def reach(self, z_obs: Real) -> float:
        """A true redshift that next to no galaxy exceeds."""

    def fractions(self, z_obs: Real, z: Real, scale: float = 1.0, shift: float = 0.0) -> Real:
        """[z_obs, z]: the share of galaxies at each node of the even grid z, which starts at 0."""

    def draw(
        self, rng: np.random.Generator, z_obs: Real, scale: float = 1.0, shift: Real | float = 0.0
    ) -> Real:
        """A true redshift for each galaxy."""


def mirrored_shift(centre: Real, shift: Real | float) -> Real:
    """The move from `centre` to |centre + shift|. Narrow distributions would otherwise pile up at zero."""
    return np.where(centre + shift < 0, -2 * centre - shift, shift)


@dataclass(frozen=True)
class PhotozErrors:
    """A Gaussian core and a fraction of Gaussian outliers, with biases and sigmas in units of 1 + z."""

    sigma: float = 0.0
    bias: float = 0.0
    outlier_fraction: float = 0.0
    outlier_sigma: float = 0.0
    outlier_bias: float = 0.0

    def parts(self, scale: float = 1.0) -> list[tuple[float, float, float]]:
        """The fraction, bias and sigma of the core, which `scale` widens, and of any outliers."""
        core = (1 - self.outlier_fraction, self.bias, scale * self.sigma)
        outliers = (self.outlier_fraction, self.outlier_bias, self.outlier_sigma)
        return [core, outliers] if self.outlier_fraction else [core]

    @property
    def smooth(self) -> bool:
        return min(sigma for _, _, sigma in self.parts()) >= 0.03
