"""The radial grid, and the projection of n(z) onto it.

The grid is uniform in x = ln f_K(chi), as FFTLog needs, and runs inwards from just beyond the last source
redshift. n(z) is never sampled on it. Its exact integrals against cubic B-splines are deposited on the
nodes and then sharpened by a short filter, so that noise and edges keep their mass and their moments, and
the result has two continuous derivatives in the cosmology.
"""

import math
from typing import NamedTuple

import numpy as np

from cobaya_flaglet.lensing import deposit
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.compiled import compiled, scratch
from cobaya_flaglet.support.errors import InputError

STEP = 0.016  # in ln f_K
NEAREST = 0.15  # Mpc, roughly: the grid stops here
MARGIN = 11  # nodes: how far the B-spline and the filter together spread a source
RESOLVED = 0.72  # the filter passes half the power at this fraction of the Nyquist frequency

_FILTER = deposit.sharpening_filter(MARGIN - 3)
_KINK = np.array([[0, 0, 1, 0, 0], [0, 1, -2, 1, 0], [1, -4, 6, -4, 1]]).T @ [1 / 12, -1 / 240, 31 / 60480]


class Rows(NamedTuple):
    """Rows of n(z), as their samples nz[z, row] and as their masses[row, node] on a radial grid."""

    nz: Real
    masses: Real


class SourceQuadrature:
    """What does not depend on the cosmology: the grid's size, and Gauss points in z for n(z)'s integrals."""

    def __init__(self, z: Real, accuracy: float) -> None:
        self.z_max, self.step = float(z[-1]), STEP / accuracy
        # Only the number of nodes depends on this rough distance to z_max, in Mpc.
        self.depth = 4400 * self.z_max / (1 + 0.35 * self.z_max)
        nearest = min(NEAREST, self.depth / 1000) / accuracy
        self.size = self.node(nearest) + MARGIN
        # Nearer than this node, rows are one straight line in z, and so hold nothing too fine for the grid.
        self.last_rough = min(self.node(3000 * z[z > 0][0]) + 2 * MARGIN, self.size - 1)
        lowest = nearest / 4400 / 3
        count = math.ceil(math.log(self.z_max / lowest) / (0.75 * self.step))
        self.ladder = np.geomspace(lowest, self.z_max, count)
        knots = np.union1d(self.ladder[self.ladder > z[0]], z[z > lowest])
        middle, half = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / 2
        self.points = (middle[:, None] + half[:, None] * np.array([-1, 1]) / math.sqrt(3)).ravel()
        self.weights = np.repeat(half, 2)
        self.interval = np.repeat(np.searchsorted(z, knots[:-1], side="right") - 1, 2)
        self.fraction = (self.points - z[self.interval]) / np.diff(z)[self.interval]

    def node(self, distance: float) -> int:
        """Roughly which node lies at `distance`, in Mpc."""
        return MARGIN + math.ceil(math.log(self.depth / distance) / self.step)


class RadialGrid:
    """The nodes in one cosmology, from far to near: f = f_K(chi), cosine = df/dchi, and z."""

    def __init__(self, quadrature: SourceQuadrature, cosmo: TabulatedCosmology) -> None:
        self.step, self.size, self.last_rough = quadrature.step, quadrature.size, quadrature.last_rough
        z_max = min(quadrature.z_max, cosmo.z_max)
        ladder = quadrature.ladder * (z_max / quadrature.z_max)
        chi = cosmo.comoving_distance(ladder)
        if chi[0] <= 0 or (chi[1:] <= chi[:-1]).any():
            raise InputError(
                "The spline through the cosmology's chi(z) does not rise. Tabulate it more finely."
            )
        f = cosmo.transverse_distance(chi)
        self.f = f[-1] * np.exp(self.step * (MARGIN - np.arange(self.size)))
        if cosmo.curvature * max(chi[-1] / 1.5, self.f[0]) ** 2 > 0.99:
            raise InputError(
                f"Omega_k = {cosmo.Omega_k:g} closes the universe too tightly for sources at z = {z_max:g}: "
                "they must lie within about 0.9 curvature radii. Narrow the prior on Omega_k."
            )
        self.cosine = np.sqrt(1 - cosmo.curvature * self.f**2)
        self.z = self.f * np.interp(self.f, f, ladder / f)
        np.minimum(self.z, z_max, out=self.z)

        used = slice(*np.searchsorted(quadrature.points, [self.z[-4], z_max]))
        chi, rate = cosmo.distance_and_slope(quadrature.points[used])
        f = cosmo.transverse_distance(chi)
        dz_dx = f / (np.sqrt(1 - cosmo.curvature * f**2) * rate)
        # The kernels index without checks, so rounding must keep the points in order and on the grid.
        position = np.minimum.accumulate(self.position(f)).clip(2, self.size - 3)
        self._pieces = deposit.spline_moments(
            position, quadrature.weights[used], dz_dx, quadrature.interval[used], quadrature.fraction[used]
        )

    def position(self, f: Real) -> Real:
        """The fractional node number of a transverse distance."""
        return np.log(self.f[0] / f) / self.step

    def beyond(self, f: Real) -> Real:
        """Weights [f, node] that keep what is farther than each transverse distance."""
        return soft_step(self.position(np.maximum(f, self.f[-1] / 2))[:, None] - np.arange(self.size))

    def masses(self, nz: Real) -> Real:
        """The weights m[row, node] such that the integral of n(z) g(z) dz is m @ g, from nz[z, row]."""
        out = np.zeros((self.size, nz.shape[1]))
        deposit.deposit(nz, *self._pieces, out)
        return deposit.smooth(out.T, _FILTER)

    def unresolved(self, left: Rows, right: Rows, a: Index, b: Index, nodes: slice) -> Real:
        """What the masses lack of the true product (left_a right_b + left_b right_a) / 2, as [node, pair]."""
        interval, first, moments = self._pieces
        # Pieces rise in z, and so fall in node number. These touch `nodes` or their neighbours.
        some = slice(*(first.size - np.searchsorted(first[::-1], [nodes.stop + 1, nodes.start - 4])))
        count = nodes.stop - nodes.start
        products, out = scratch("products", (count + 8, a.size)), scratch("excess", (count, a.size))
        products[...] = 0
        pieces = interval[some], first[some] - (nodes.start - 4), moments[some]
        deposit.deposit_products(left.nz, right.nz, *pieces, a, b, products)
        masses = (rows.masses[:, nodes].T.copy() for rows in (left, right))
        deposit.excess(products[3:], *masses, a, b, self.step, out)
        return out

    def efficiency(self, masses: Real) -> Real:
        """The integral of n(z) f_K(chi(z) - chi) / f_K(chi(z)) dz over the sources behind each node.

        The ratio is f (cot - cot_source), so two cumulative sums give it. They are corrected for its kink
        by the Euler-Maclaurin series.
        """
        out = deposit.smooth(masses, _KINK * self.step)
        _add_sources_behind(masses, self.f, self.cosine, out)
        return out

    def squared_efficiency(self, masses: Real) -> Real:
        """The same integral of the ratio's square, which meets zero too gently to need a correction."""
        cotangent = self.cosine / self.f
        total, first, second = (np.cumsum(masses * x, axis=1) for x in (1, cotangent, cotangent**2))
        return self.f**2 * (second + cotangent * (cotangent * total - 2 * first))


@compiled
def _add_sources_behind(masses: Real, f: Real, cosine: Real, kink: Real) -> None:
    for row in range(masses.shape[0]):
        total = cotangent = 0.0
        for j in range(f.size):
            total += masses[row, j]
            cotangent += masses[row, j] * cosine[j] / f[j]
            kink[row, j] = kink[row, j] / cosine[j] + cosine[j] * total - f[j] * cotangent


def soft_step(offset: Real) -> Real:
    """The weight of a node `offset` steps inside the limit of an integral: 0 below -1, 1 above 1."""
    u = np.clip(offset, -1, 1)
    return 0.5 + u - u * np.abs(u) / 2
