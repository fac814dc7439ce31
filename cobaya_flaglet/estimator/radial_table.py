"""Functions of observed redshift as a table, so that a galaxy costs one look-up however many there are."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.conventions.slices import slice_index
from cobaya_flaglet.statistic.radial import RadialBasis
from cobaya_flaglet.support.arrays import Real

_NODES_PER_MODE = 128  # linear interpolation is then good to about 1e-4 of the fastest mode
_FEWEST_NODES = 1024


@dataclass(frozen=True, eq=False)
class RadialTable:
    """Nodes `z` that are even in sqrt(z), as the Laguerre functions' zeros nearly are.

    With `steps`, there is instead a node for each slice between those edges, and one beyond each end.
    """

    z: Real
    steps: Real | None = None

    @classmethod
    def of(cls, basis: RadialBasis, z_min: float, z_max: float) -> "RadialTable":
        if basis.tomographic or basis.by_slice:
            edges = basis.bin_edges if basis.tomographic else basis.z
            return cls(np.r_[edges[0] - 1, (edges[1:] + edges[:-1]) / 2, edges[-1] + 1], edges)
        count = max(_NODES_PER_MODE * basis.P, _FEWEST_NODES)
        return cls(np.linspace(np.sqrt(z_min), np.sqrt(z_max) + 1e-4, count) ** 2)

    def position(self, z: Real) -> Real:
        """Where each redshift lies in the table, as a node's number plus the fraction of the next step."""
        if self.steps is not None:
            return (slice_index(self.steps, z) + 1).astype(float)
        low, high = np.sqrt(self.z[[0, -1]])
        return (np.sqrt(z).clip(low, high) - low) * ((self.z.size - 1) / (high - low))

    def evaluate(self, functions: Real, z: Real) -> Real:
        """Interpolate functions[function, node] to the redshifts z, as [function, z]."""
        position, nodes = self.position(z), np.arange(self.z.size)
        return np.array([np.interp(position, nodes, function) for function in functions])

    def shares(self, z: Real, weight: Real) -> Real:
        """The weight's share at each node. None is quite 0, so that a fit stays bounded between cells."""
        node, t = np.divmod(self.position(z), 1)
        total = np.bincount(
            np.append(node, node + 1).astype(int), np.append(1 - t, t) * np.tile(weight, 2), self.z.size + 1
        )
        return total[:-1] / weight.sum() + 1e-12 / self.z.size


def orthonormal(functions: Real, shares: Real, least: float, most: int | None = None) -> Real:
    """Combinations [combination, function] that are orthonormal over a sample, the strongest first.

    Those with a norm below `least` are left out.
    """
    vectors, norms, _ = np.linalg.svd(functions * np.sqrt(shares), full_matrices=False)
    return (vectors[:, norms > least] / norms[norms > least]).T[:most]


def fit(functions: Real, basis: Real, shares: Real) -> Real:
    """The least-squares coefficients [function, basis function] over a sample with these shares of weight."""
    root = np.sqrt(shares)
    return np.asarray(np.linalg.lstsq((basis * root).T, (functions * root).T)[0].T, dtype=float)
