"""From derivatives to a covariance, when some directions may be unconstrained."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, qr

from cobaya_flaglet.support.arrays import Real

_ROUNDING = 1e-12  # an eigenvalue of the Fisher matrix, scaled to a unit diagonal, that is nothing
_INVOLVED = 1e-2  # a smaller share of an unconstrained direction is the noise of the derivatives


def unit_scales(matrix: Real) -> Real:
    """The factors that give a symmetric matrix a unit diagonal, where it has any."""
    diagonal = np.abs(np.diag(matrix))
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def convex_part(matrix: Real) -> tuple[Real, float]:
    """The matrix without its negative eigenvalues, and the lowest of them, for a unit diagonal."""
    scales = np.outer(*[unit_scales(matrix)] * 2)
    values, vectors = np.linalg.eigh(matrix * scales)
    lost = (vectors * values.clip(max=0)) @ vectors.T
    return matrix - lost / scales, float(values[0])


def plain_basis(vectors: Real) -> Real:
    """Columns that span the same space, each with a 1 where all the others have a 0."""
    if not vectors.size:
        return vectors
    pivots = np.sort(qr(vectors.T, pivoting=True)[2][: vectors.shape[1]])
    return vectors @ np.linalg.inv(vectors[pivots])


@dataclass(frozen=True, eq=False)
class Directions:
    """Parameter space split in two: `free` [parameter, direction] is unconstrained, and `held` is the rest.

    Both are in units of `scales`, each parameter's error if all the others are known.
    """

    scales: Real
    held: Real
    free: Real

    @classmethod
    def of(cls, matrix: Real, noise: Real) -> "Directions":
        """A direction v is free if v.matrix.v is at most v.noise.v, what wrong derivatives could give."""
        scales = unit_scales(matrix)
        values, vectors = np.linalg.eigh(matrix * np.outer(scales, scales))
        floor = np.einsum("pa,pq,qa->a", vectors, noise * np.outer(scales, scales), vectors)
        free = vectors[:, values <= floor + _ROUNDING]
        return cls(scales, null_space(free.T) if free.size else np.eye(len(matrix)), plain_basis(free))

    def inverse(self, matrix: Real) -> Real:
        """The covariance within the held directions. It is right for whatever the free ones do not move."""
        held = self.scales[:, None] * self.held
        inverse = held @ np.linalg.pinv(held.T @ matrix @ held, hermitian=True) @ held.T
        return (inverse + inverse.T) / 2

    def moved(self, gradients: Real) -> np.ndarray:
        """[quantity, free direction]: whether it moves the quantity with gradients[quantity, parameter]."""
        scaled = gradients * self.scales
        # A parameter on which nothing depends has no natural unit, so each direction is judged alone.
        sizes = np.abs(scaled) @ (np.abs(self.free) > _INVOLVED)
        return (np.abs(scaled @ self.free) > _INVOLVED * sizes) & (sizes > 0)


def within_priors(matrix: Real, widths: Real) -> tuple[Real, Real]:
    """The covariance with no error above the priors' `widths`, and the directions that this shortens.

    The directions are columns, in units of the widths.
    """
    values, vectors = np.linalg.eigh(matrix * np.outer(widths, widths))
    wide = vectors[:, values < 1]
    matrix = matrix + (wide * (1 - values[values < 1])) @ wide.T / np.outer(widths, widths)
    scales = np.outer(*[unit_scales(matrix)] * 2)
    covariance = np.linalg.inv(matrix * scales) * scales
    return (covariance + covariance.T) / 2, wide
