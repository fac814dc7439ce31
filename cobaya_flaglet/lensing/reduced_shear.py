"""The spectrum J(k, z) through which reduced shear and magnification change the shear's power.

    J(k) = int d^2p / (2 pi)^2 cos(2 phi) B(k, p, |k - p|)

B is the matter bispectrum, and phi is the angle from k to p. theory/spectra.md projects J onto the sky.
The integral is taken anew for each cosmology, always on the same triangles, so it is smooth in all of them.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.interpolate import CubicSpline
from scipy.special import roots_legendre

from cobaya_flaglet.lensing.bihalofit import BiHalofit, coupling_kernels
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.one_loop import K
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.compiled import compiled

_NODES = slice(48, 193, 12)  # of K: J is integrated at these 13 wavenumbers, from 0.003 to 100/Mpc
_TABLE = slice(4, 195)  # of K: and interpolated to these
_TIME_STEP = 0.33  # in ln(1 + z), on average, between the redshifts at which J is integrated
_LONGEST = 600.0  # 1/Mpc: where the integral over p ends


def _gauss(low: Real | float, high: Real | float, count: int) -> tuple[Real, Real]:
    """Gauss-Legendre nodes and weights, along a new last axis."""
    x, weight = roots_legendre(count)
    half = np.subtract(high, low)[..., None] / 2
    return np.asarray(low)[..., None] + half * (1 + x), half * weight


def triangles(k: float, shortest: float, per_e_fold: float, angles: int) -> tuple[Real, Real]:
    """sides[3, triangle] and weights, whose sum with B is J(k). Sides below `shortest` are left out.

    B is symmetric in p and k - p, so only the half of the plane in which p is the shorter is covered, and the
    cosines of both are added. Beyond p = k / 2 that half begins at cos(phi) = k / 2p = 1 / cosh(t).
    """
    low, high = math.log(shortest), math.log(k / 2)
    ln_p, step = _gauss(low, high, math.ceil(per_e_fold * (high - low)))
    end = math.acosh(2 * _LONGEST / k)
    t, t_step = _gauss(0.0, end, math.ceil(per_e_fold * end) + 2)
    p = np.append(np.exp(ln_p), k / 2 * np.cosh(t))[:, None]
    area = p**2 * np.append(step, np.tanh(t) * t_step)[:, None]
    phi, phi_step = _gauss(np.arccos(np.minimum(k / (2 * p[:, 0]), 1)), np.pi, angles)
    third = np.sqrt(k**2 + p**2 - 2 * k * p * np.cos(phi))
    cosines = np.cos(2 * phi) + 1 - 2 * (p * np.sin(phi) / third) ** 2
    weights = area * phi_step * cosines / (2 * np.pi**2)
    return np.reshape(np.broadcast_arrays(k, p, third), (3, -1)), weights.ravel()


@dataclass(frozen=True, eq=False)
class _Quadrature:
    """The triangles of every wavenumber end to end, with the index at which each wavenumber's begin."""

    sides: Real
    weights: Real
    starts: Index

    @classmethod
    def of(cls, parts: list[tuple[Real, Real]]) -> "_Quadrature":
        sides, weights = zip(*parts, strict=True)
        return cls(np.hstack(sides), np.hstack(weights), np.cumsum([0, *map(len, weights[:-1])]))


@cache
def _one_halo_quadrature() -> _Quadrature:
    """That term is smooth and costly, so it gets few triangles. Below 0.05/Mpc it is negligible."""
    return _Quadrature.of([triangles(k, min(k / 8, 0.05), 1.2, 4) for k in K[_NODES] if k > 0.05])


@cache
def _three_halo_quadrature() -> tuple[Index, Real, Real, Real]:
    """The arguments of `_sum_three_halo`. That term has the acoustic peaks, and gets many triangles."""
    rule = _Quadrature.of([triangles(k, min(k / 8, 0.004), 3.5, 5) for k in K[_NODES]])
    position = np.log(rule.sides / K[0]) / np.log(K[1] / K[0])
    ends = np.append(rule.starts, rule.weights.size)
    return ends, position.T.copy(), coupling_kernels(rule.sides).T.copy(), rule.weights


@compiled
def _sum_three_halo(ends: Index, position: Real, kernels: Real, weights: Real, legs: Real, out: Real) -> None:
    """out[k, z] += the weighted sum of the three-halo term over the triangles from ends[k] to ends[k + 1].

    legs[K, (function, z)] are interpolated by cubics to position[triangle, side].
    """
    count = out.shape[1]
    at = np.empty((3, 3 * count))
    for node in range(out.shape[0]):
        for n in range(ends[node], ends[node + 1]):
            for side in range(3):
                if n > ends[node] and position[n, side] == position[n - 1, side]:
                    continue
                i = int(position[n, side])
                t = position[n, side] - i
                a, b = -t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2
                c, d = -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6
                for j in range(3 * count):
                    at[side, j] = (
                        a * legs[i - 1, j] + b * legs[i, j] + c * legs[i + 1, j] + d * legs[i + 2, j]
                    )
            for z in range(count):
                damping, excess = count + z, 2 * count + z
                out[node, z] += (2 * weights[n]) * (
                    at[1, z] * at[2, z] * (kernels[n, 0] * at[0, damping] + at[0, excess])
                    + at[2, z] * at[0, z] * (kernels[n, 1] * at[1, damping] + at[1, excess])
                    + at[0, z] * at[1, z] * (kernels[n, 2] * at[2, damping] + at[2, excess])
                )


@cache
def _to_table() -> Real:
    """[node, k]: a cubic spline in ln k, which is flat below the first node."""
    nodes = np.log(K[_NODES])
    return CubicSpline(nodes, np.eye(nodes.size))(np.log(K[_TABLE]).clip(nodes[0])).T


def _log_table(cosmo: TabulatedCosmology, z: Real) -> Real:
    """ln J[z, k] at K[_TABLE]."""
    bispectrum, rule = BiHalofit(cosmo, z), _one_halo_quadrature()
    at_nodes = np.zeros((K[_NODES].size, z.size))
    one_halo = bispectrum.one_halo(rule.sides) * rule.weights
    at_nodes[-rule.starts.size :] = np.add.reduceat(one_halo, rule.starts, axis=1).T
    legs = bispectrum.legs(K, bispectrum.linear)
    _sum_three_halo(*_three_halo_quadrature(), legs.reshape(K.size, -1), at_nodes)
    # J has the acoustic peaks of the power spectrum, so it is their ratio that is interpolated.
    ln_power = np.log(legs[:, 0].T)
    return (np.log(at_nodes.T) - ln_power[:, _NODES]) @ _to_table() + ln_power[:, _TABLE]


@compiled
def _along_lines(series: Real, time: Real, by_line: Real, by_node: Real, out: Real) -> None:
    """out[line, node] from Chebyshev's series[order, k] at time[node], and a cubic in k, flat at its ends.

    The position in k is by_line[line] + by_node[node], and by_line rises.
    """
    row, last = np.empty(series.shape[1]), series.shape[1] - 3.0
    for node in range(by_node.size):
        start = int(min(max(by_line[0] + by_node[node], 1.0), last)) - 1
        stop = int(min(max(by_line[-1] + by_node[node], 1.0), last)) + 3
        term, following, reached = 1.0, time[node], row[start:stop]
        reached[:] = 0.0
        for order in range(series.shape[0]):
            coefficients = series[order, start:stop]
            for j in range(reached.size):
                reached[j] += term * coefficients[j]
            term, following = following, 2 * time[node] * following - term
        for line in range(by_line.size):
            position = min(max(by_line[line] + by_node[node], 1.0), last)
            i = np.uint64(int(position) - 1)
            t = position - int(position)
            a, b, c, d = row[i], row[i + np.uint64(1)], row[i + np.uint64(2)], row[i + np.uint64(3)]
            bend = (2 - t) * (a - 2 * b + c) + (t + 1) * (b - 2 * c + d)
            out[line, node] = b + t * (c - b + (t - 1) * bend * (1 / 6))


def reduced_shear_spectrum(cosmo: TabulatedCosmology, nu: Real, f: Real, z: Real) -> Real:
    """J in Mpc^4, as [nu, node] for rising nu, at k = nu / f[node] and z[node].

    Beyond 100/Mpc, which only the nearest lenses reach, J keeps its last value.
    """
    span = math.log1p(z.max())
    points, to_series = _chebyshev(max(math.ceil(span / _TIME_STEP), 3) + 1)
    series = to_series @ _log_table(cosmo, np.expm1(span * (points + 1) / 2))
    out, step = np.empty((nu.size, f.size)), math.log(K[1] / K[0])
    _along_lines(series, 2 * np.log1p(z) / span - 1, np.log(nu / K[_TABLE][0]) / step, -np.log(f) / step, out)
    return np.exp(out, out=out)


@cache
def _chebyshev(count: int) -> tuple[Real, Real]:
    """Chebyshev's points in (-1, 1), and the matrix from values there to the coefficients of his series."""
    points = chebpts1(count)
    return points, np.linalg.inv(chebvander(points, count - 1)).astype(float)
