"""What the models of p(z | z_obs) share.

Every model treats z = 0 in the same way. A galaxy's distribution is widened and shifted, and is then cut off
at zero and renormalised. If the shift would put its centre below zero, the centre is first mirrored about
zero.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cobaya_flaglet.support.arrays import Real

Z_STEP = 0.005
NARROWEST = 0.6 * Z_STEP  # Gaussians this wide, one step apart, add up to a flat line within 0.2%


class RedshiftModel(Protocol):
    """A distribution p(z | z_obs) of a galaxy's true redshift, given its observed one.

    In its methods, `scale` multiplies the width of the errors, and `shift` is added to the true redshifts.
    """

    @property
    def smooth(self) -> bool:
        """Whether the errors are so broad that the radial grids may be half as fine."""

    def reach(self, z_obs: Real) -> float:
        """Return a true redshift that almost no galaxy with these observed redshifts exceeds."""

    def fractions(self, z_obs: Real, z: Real, scale: float = 1.0, shift: float = 0.0) -> Real:
        """Return the share of galaxies at each node of the grid `z`, with the shape [z_obs, z].

        The grid must be evenly spaced, and start at 0.
        """

    def draw(
        self, rng: np.random.Generator, z_obs: Real, scale: float = 1.0, shift: Real | float = 0.0
    ) -> Real:
        """Draw a true redshift for each galaxy."""


def mirrored_shift(centre: Real, shift: Real | float) -> Real:
    """Return the shift that takes `centre` to |centre + shift|.

    Without this mirroring, narrow distributions that are shifted below zero would pile up at zero.
    """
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
