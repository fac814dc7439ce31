"""True redshifts that scatter about the observed ones."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cobaya_flaglet.lensing.redshifts.model import NARROWEST, PhotozErrors
from cobaya_flaglet.support.arrays import Real


@dataclass(frozen=True)
class GaussianRedshifts(PhotozErrors):
    """The model z = z_obs - (1 + z_obs)(bias + sigma x), where x is a Gaussian of unit variance."""

    def _gaussians(self, z_obs: Real, scale: float, shift: Real | float) -> list[tuple[float, Real, Real]]:
        """The fraction, centre and width of the core and of the outliers."""
        return [
            (fraction, np.abs(z_obs - bias * (1 + z_obs) + shift), sigma * (1 + z_obs))
            for fraction, bias, sigma in self.parts(scale)
        ]

    def reach(self, z_obs: Real) -> float:
        return max(float(np.max(centre + 3.5 * width)) for _, centre, width in self._gaussians(z_obs, 1, 0))

    def fractions(self, z_obs: Real, z: Real, scale: float = 1.0, shift: float = 0.0) -> Real:
        total = np.zeros((z_obs.size, z.size))
        for fraction, centre, width in self._gaussians(z_obs, scale, shift):
            part = np.exp(-0.5 * ((z - centre[:, None]) / np.maximum(width, NARROWEST)[:, None]) ** 2)
            part[:, [0, -1]] /= 2
            total += fraction * part / part.sum(axis=1, keepdims=True)
        return total

    def draw(
        self, rng: np.random.Generator, z_obs: Real, scale: float = 1.0, shift: Real | float = 0.0
    ) -> Real:
        lot, quantile = rng.random((2, z_obs.size))
        z, taken = np.empty_like(z_obs), 0.0
        for fraction, centre, width in self._gaussians(z_obs, scale, shift):
            above_zero = ndtr(centre / np.maximum(width, 1e-300))
            z = np.where(lot >= taken, centre - width * ndtri((quantile * above_zero).clip(1e-16)), z)
            taken += fraction
        return z
