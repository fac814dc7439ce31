"""The radial grid, and the projection of n(z) onto it.

The grid is uniform in x = ln f_K(chi), as FFTLog needs, and runs inwards from just beyond the last source
redshift. n(z) is never sampled on it. Its exact integrals against cubic B-splines are deposited on the
nodes and then sharpened by a short filter, so that noise and edges keep their mass and their moments, and
the result has two continuous derivatives in the cosmology.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy.ndimage import correlate1d

from cobaya_flaglet.arrays import Index, Real
from cobaya_flaglet.errors import InputError
from cobaya_flaglet.lensing.compiled import compiled
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology

STEP = 0.015  # in ln f_K
NEAREST = 0.5  # Mpc, roughly: the grid stops here
MARGIN = 11  # nodes: how far the B-spline and the filter together spread a source
RESOLVED = 0.72  # the filter passes half the power at this fraction of the Nyquist frequency


def _sharpening_filter(order: int = 8) -> Real:
    """Taps that undo the B-spline's sinc^4 to `order` in s = sin^2(omega h / 2), and vanish at Nyquist."""
    arcsine = Polynomial([math.comb(2 * n, n) / (4**n * (2 * n + 1)) for n in range(order + 1)])
    response = (arcsine**4 * Polynomial(np.ones(order + 1))).cutdeg(order) * Polynomial([1, -1])
    taps = response.coef[-1:]
    for coefficient in response.coef[-2::-1]:
        taps = np.convolve(taps, [-0.25, 0.5, -0.25])
        taps[taps.size // 2] += coefficient
    return taps


_FILTER = _sharpening_filter()


@compiled
def _spline_weights(position: Real, weight: Real, first: Index, out: Real) -> None:
    """The first of the four nodes that each point touches, and its weight's share on each."""
    for g in range(position.size):
        cell = int(position[g])
        b = position[g] - cell
        a, w = 1 - b, weight[g] / 6
        first[g] = cell - 1
        out[g, 0], out[g, 1] = w * a**3, w * (4 - 3 * b * b * (1 + a))
        out[g, 2], out[g, 3] = w * (4 - 3 * a * a * (1 + b)), w * b**3


@compiled
def _deposit(nz: Real, interval: Index, fraction: Real, first: Index, shares: Real, out: Real) -> None:
    """out[node, row] += the shares of nz[z, row], interpolated to each point."""
    for g in range(first.size):
        i, b, j = interval[g], fraction[g], first[g]
        for row in range(nz.shape[1]):
            value = (1 - b) * nz[i, row] + b * nz[i + 1, row]
            for m in range(4):
                out[j + m, row] += shares[g, m] * value


@compiled
def _deposit_products(
    nz: Real, interval: Index, fraction: Real, first: Index, shares: Real, start: int, stop: int, out: Real
) -> None:
    """out[node, pair] += the shares of n_a n_b, for start <= a < stop and b >= a."""
    rows, pairs = nz.shape[1], out.shape[1]
    value, product = np.empty(rows), np.empty(pairs)
    for g in range(first.size):
        i, b, j = interval[g], fraction[g], first[g]
        size = 0.0
        for a in range(start, stop):
            size += abs(nz[i, a]) + abs(nz[i + 1, a])
        if size == 0:
            continue
        for a in range(rows):
            value[a] = (1 - b) * nz[i, a] + b * nz[i + 1, a]
        pair = 0
        for a in range(start, stop):
            for other in range(a, rows):
                product[pair] = value[a] * value[other]
                pair += 1
        for m in range(4):
            share = shares[g, m]
            for pair in range(pairs):
                out[j + m, pair] += share * product[pair]


class SourceQuadrature:
    """What does not depend on the cosmology: the grid's size, and Gauss points in z for n(z)'s integrals."""

    def __init__(self, z: Real, accuracy: float) -> None:
        self.z_max, self.step = float(z[-1]), STEP / accuracy
        # Only the number of nodes depends on this rough distance to z_max, in Mpc.
        self.depth = 4400 * self.z_max / (1 + 0.35 * self.z_max)
        nearest = min(NEAREST, self.depth / 1000) / accuracy
        self.size = self.node(nearest) + MARGIN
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
        self.step, self.size = quadrature.step, quadrature.size
        z_max = min(quadrature.z_max, cosmo.z_max)
        ladder = quadrature.ladder * (z_max / quadrature.z_max)
        chi = cosmo.comoving_distance(ladder)
        ln_f = np.log(cosmo.transverse_distance(chi))
        self._top = ln_f[-1] + MARGIN * self.step
        self.f = self.distance(np.arange(self.size))
        if cosmo.curvature * max(chi[-1], self.f[0]) ** 2 > 0.99:
            raise InputError(
                f"Omega_k = {cosmo.Omega_k:g} closes the universe too tightly for sources at z = {z_max:g}: "
                "they must lie within about one curvature radius. Narrow the prior on Omega_k."
            )
        self.cosine = np.sqrt(1 - cosmo.curvature * self.f**2)
        self.z = np.exp(np.interp(np.log(self.f), ln_f, np.log(ladder)))

        z_min = np.exp(np.interp(self._top - (self.size - 3) * self.step, ln_f, np.log(ladder)))
        used = slice(*np.searchsorted(quadrature.points, [z_min, z_max]))
        z = quadrature.points[used]
        f = cosmo.transverse_distance(cosmo.comoving_distance(z))
        self._points = quadrature.interval[used], quadrature.fraction[used], np.empty(z.size, np.int64)
        self._shares = np.empty((z.size, 4))
        _spline_weights(self.position(f), quadrature.weights[used], self._points[2], self._shares)
        dz_dx = f / (np.sqrt(1 - cosmo.curvature * f**2) * cosmo.comoving_distance(z, derivative=True))
        self._product_shares = self._shares * dz_dx[:, None]

    def distance(self, node: Index) -> Real:
        """f_K at any node number, also beyond either end of the grid."""
        return np.exp(self._top - self.step * node)

    def position(self, f: Real) -> Real:
        """The fractional node number of a transverse distance."""
        return (self._top - np.log(f)) / self.step

    def masses(self, nz: Real) -> Real:
        """The weights m[row, node] such that the integral of n(z) g(z) dz is m @ g, from nz[z, row]."""
        out = np.zeros((self.size, nz.shape[1]))
        _deposit(nz, *self._points, self._shares, out)
        return correlate1d(out.T, _FILTER, axis=1, mode="constant")

    def product_masses(self, nz: Real, start: int, stop: int) -> Real:
        """The same for n_a n_b dz/dx, as [node, pair], for start <= a < stop and b >= a. Not yet sharpened."""
        out = np.zeros((self.size, sum(nz.shape[1] - a for a in range(start, stop))))
        _deposit_products(nz, *self._points, self._product_shares, start, stop, out)
        return out

    def efficiency(self, masses: Real) -> Real:
        """The integral of n(z) f_K(chi(z) - chi) / f_K(chi(z)) dz over the sources behind each node.

        The ratio is f (cot - cot_source), so two cumulative sums give it; the last term is the
        Euler-Maclaurin correction for its kink.
        """
        behind = self.cosine * np.cumsum(masses, axis=1)
        behind -= self.f * np.cumsum(masses * (self.cosine / self.f), axis=1)
        return behind + masses * (self.step / 12 / self.cosine)


def soft_step(offset: Real) -> Real:
    """The trapezoid weight of a node `offset` steps inside the limit of an integral: 0 below -1, 1 above 1."""
    u = np.clip(offset, -1, 1)
    return 0.5 + u - u * np.abs(u) / 2
