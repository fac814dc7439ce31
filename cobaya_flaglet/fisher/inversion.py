"""From derivatives to a covariance, when some directions may be unconstrained."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, qr

from cobaya_flaglet.support.arrays import Real

_ROUNDING = 1e-12  # an eigenvalue of the Fisher matrix, scaled to a unit diagonal, that is nothing
_INVOLVED = 1e-2  # a smaller share of an unconstrained direction is the noise of the derivatives


def unit_scales(matrix: Real) -> Real:
    """The factors that scale a symmetric matrix to a unit diagonal. They are 1 where the diagonal is zero."""
    diagonal = np.abs(np.diag(matrix))
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def convex_part(matrix: Real) -> tuple[Real, float]:
    """Remove a matrix's negative eigenvalues, after scaling it to a unit diagonal.

    Returns what is left, in the original units, and the lowest eigenvalue of the scaled matrix.
    """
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
    """A division of parameter space into unconstrained directions, `free`, and constrained ones, `held`.

    Both are arrays [parameter, direction] in units of `scales`, which holds the error that each parameter
    would have if all the others were known.
    """

    scales: Real
    held: Real
    free: Real

    @classmethod
    def of(cls, matrix: Real, noise: Real) -> "Directions":
        """Find the directions of a Fisher `matrix` that are unconstrained.

        A direction v counts as such if v.matrix.v is at most v.noise.v, which is the information that the
        numerical errors of the derivatives alone could give.
        """
        scales = unit_scales(matrix)
        values, vectors = np.linalg.eigh(matrix * np.outer(scales, scales))
        floor = np.einsum("pa,pq,qa->a", vectors, noise * np.outer(scales, scales), vectors)
        free = vectors[:, values <= floor + _ROUNDING]
        return cls(scales, null_space(free.T) if free.size else np.eye(len(matrix)), plain_basis(free))

    def inverse(self, matrix: Real) -> Real:
        """Invert a Fisher matrix within the constrained directions.

        The result is the right covariance for any quantity that the unconstrained directions do not change.
        """
        held = self.scales[:, None] * self.held
        inverse = held @ np.linalg.pinv(held.T @ matrix @ held, hermitian=True) @ held.T
        return (inverse + inverse.T) / 2

    def moved(self, gradients: Real) -> np.ndarray:
        """Whether each unconstrained direction changes each quantity, as [quantity, direction].

        `gradients` holds the derivatives of the quantities, as [quantity, parameter].
        """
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
