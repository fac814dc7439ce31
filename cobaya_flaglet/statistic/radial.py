"""The radial half of the map: the weights R_p that galaxies get, and the flaglet features made of them."""

from dataclasses import dataclass, field

import numpy as np

from cobaya_flaglet.conventions.slices import nearest_slice, slice_index
from cobaya_flaglet.statistic.independent import independent_subset
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.transform.laguerre import laguerre_functions, laguerre_nodes, scaled_laguerre_functions
from cobaya_flaglet.transform.tiling import eta, kappa, last_scale, scale_band_limit

FEATURE_THRESHOLD = 1e-4


@dataclass(frozen=True, eq=False)
class RadialBasis:
    """R_p as a function of observed redshift: r K_p(r), or top-hats if there are `bin_edges`.

    The radius r (Mpc) is interpolated in the table (`z`, `r`) of the fiducial cosmology. If `z` is one longer
    than `r`, it holds the edges of slices whose galaxies all get the same radius.
    """

    P: int
    tau: float
    z: Real
    r: Real
    bin_edges: Real = field(default_factory=lambda: np.empty(0))
    bin_heights: Real = field(default_factory=lambda: np.empty(0))

    @property
    def tomographic(self) -> bool:
        return self.bin_edges.size > 0

    @property
    def by_slice(self) -> bool:
        return self.z.size > self.r.size

    def radius(self, z: Real) -> Real:
        if self.by_slice:
            return self.r[nearest_slice(self.z, z)]
        return np.interp(z, self.z, self.r)

    def __call__(self, z: Real) -> Real:
        """R[p, galaxy]."""
        if self.tomographic:
            return (slice_index(self.bin_edges, z) == np.arange(self.P)[:, None]) * self.bin_heights[:, None]
        return scaled_laguerre_functions(self.P, self.radius(z), self.tau)


@dataclass(frozen=True, eq=False)
class Features:
    """Radial scales j, each read at a radius r (Mpc): matrix[feature, p] = kappa_nu(p / nu^j) K_p(r).

    The lowest j is the scaling band, eta_nu(p / nu^J0). In the tomographic limit j counts the bins.
    """

    matrix: Real
    j: Index
    r: Real

    def __getitem__(self, keep: np.ndarray) -> "Features":
        return Features(self.matrix[keep], self.j[keep], self.r[keep])

    def independent(self, noise: Real, threshold: float = FEATURE_THRESHOLD) -> "Features":
        """The subset that holds all the information, judged by the shape-noise covariance of the modes p.

        Features are scaled to unit norm, so that those which lie where the galaxies are go first.
        """
        unit = self.matrix / np.linalg.norm(self.matrix, axis=1, keepdims=True).clip(1e-300)
        return self[independent_subset(unit @ noise @ unit.T, threshold)]


def radial_bands(P: int, nu: float, J0: int) -> dict[int, Real]:
    """kappa_nu(p / nu^j) of each scale j that holds a mode, with the scaling band as j = J0 - 1."""
    p = np.arange(P)
    bands = {J0 - 1: eta(p / nu**J0, nu)} | {
        j: kappa(p / nu**j, nu) for j in range(J0, last_scale(P, nu) + 1)
    }
    return {j: band for j, band in bands.items() if band.any()}


def flaglet_features(P: int, tau: float, nu: float, J0: int) -> Features:
    """Every radial scale at each node of its own sampling grid."""
    rows, scales, radii = [], [], []
    for j, band in radial_bands(P, nu, J0).items():
        nodes = laguerre_nodes(scale_band_limit(j, nu, P), tau)
        rows.append(band * laguerre_functions(P, nodes, tau).T)
        scales.append(np.full(nodes.size, j))
        radii.append(nodes)
    return Features(np.concatenate(rows), np.concatenate(scales), np.concatenate(radii))
