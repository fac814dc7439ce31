"""From rows of n(z) to angular spectra, in one cosmology.

On the grid x = ln f_K, with nu = ell + 1/2 and G = W / sqrt(f_K df_K/dchi), Limber's formula is

    nu^4 C / (2 M)^2 = int dx G_a G_b P(nu / f_K, x),

and `fftlog` gives the exact one from the same G.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.arrays import Mask, Real
from cobaya_flaglet.lensing.compiled import compiled
from cobaya_flaglet.lensing.cosmology import GROWTH_K, SPEED_OF_LIGHT, TabulatedCosmology
from cobaya_flaglet.lensing.fftlog import BesselTransform, Factors
from cobaya_flaglet.lensing.power import PowerSpline
from cobaya_flaglet.lensing.radial import MARGIN, RESOLVED, RadialGrid, SourceQuadrature, soft_step

NLA_STRENGTH = 5e-14 * 2.77536627e11  # C_1 rho_crit
NLA_PIVOT = 0.62
_PAIRS = 256  # pairs of rows handled at once


@compiled
def _add_products(left: Real, right: Real, start: int, stop: int, out: Real) -> None:
    """out[node, pair] += (left_a right_b + left_b right_a) / 2, for start <= a < stop and b >= a."""
    for j in range(out.shape[0]):
        pair = 0
        for a in range(start, stop):
            x, y = left[j, a] / 2, right[j, a] / 2
            xs, ys, target = left[j, a:], right[j, a:], out[j, pair:]
            for b in range(xs.size):
                target[b] += x * ys[b] + y * xs[b]
            pair += xs.size


def _blocks(rows: int) -> Iterator[tuple[int, int, slice]]:
    """Ranges of a, and where their pairs (a, b >= a) lie in the packed upper triangle."""
    start = first = 0
    while start < rows:
        stop = min(rows, start + max(1, _PAIRS // (rows - start)))
        count = sum(rows - a for a in range(start, stop))
        yield start, stop, slice(first, first + count)
        start, first = stop, first + count


@dataclass(frozen=True)
class _Field:
    """One power spectrum: sqrt(P)[ell, node] on Limber's line, and its factors for the exact integral."""

    amplitude: Real
    factors: Factors


class Projection:
    """All that depends on the cosmology and not on the rows. Without a `transform` it is Limber's."""

    def __init__(
        self,
        cosmo: TabulatedCosmology,
        nu: Real,
        quadrature: SourceQuadrature,
        transform: BesselTransform | None,
        chi_min: float,
    ) -> None:
        self._nu, self._transform = nu, transform
        self._grid = grid = RadialGrid(quadrature, cosmo)
        limit = grid.size - float(MARGIN)
        if chi_min > 0:
            limit = min(limit, float(grid.position(cosmo.transverse_distance(chi_min))))
        self._inside = inside = soft_step(limit - np.arange(grid.size))

        self._matter = self._potential = self._field(PowerSpline(cosmo.z_pk, cosmo.k, cosmo.pk))
        self._lensing = np.sqrt(grid.f / grid.cosine * grid.step)
        if cosmo.pk_weyl is None:
            self._lensing *= 1.5 * cosmo.Omega_m * (cosmo.H0 / SPEED_OF_LIGHT) ** 2 * (1 + grid.z)
        else:
            self._potential = self._field(PowerSpline(cosmo.z_pk, cosmo.k, cosmo.pk_weyl))
        self._alignment = -NLA_STRENGTH * cosmo.Omega_m / growth_factor(cosmo, grid.z)
        self._alignment *= np.sqrt(grid.cosine / grid.f**3 / grid.step)

        # What Limber's formula must supply. Structure too fine for the grid has a radial wavenumber of
        # about omega / f, which suppresses it by (1 + omega^2 / nu^2)^(n/2 - 2) for a slope n near -1.
        self._smooth = self._fine = inside
        if transform is not None:
            kept = (1 + (1.3 * RESOLVED * np.pi / grid.step / nu[:, None]) ** 2) ** -2.5
            share = transform.taper**2
            self._fine = inside * (1 - share * (1 - kept))
            self._smooth = self._fine - share * kept * inside**2
        self._weights: dict[float, tuple[Real, Real]] = {}

    def _field(self, spline: PowerSpline) -> _Field:
        grid, nu = self._grid, self._nu
        if self._transform is None:
            return _Field(np.exp(spline.log_amplitude(nu, grid.f, grid.z)), [])
        amplitude, factors = np.empty((nu.size, grid.size)), []
        # ln B: the growth of sqrt(P) at fixed k, summed along Limber's line.
        z = np.expm1(np.convolve(np.log1p(grid.z), [0.5, 0.5], "valid"))
        growth = spline.log_amplitude(nu, np.sqrt(grid.f[1:] * grid.f[:-1]), z, rate=True)
        inner = np.zeros_like(amplitude)
        np.cumsum(growth * np.diff(np.log1p(grid.z)), axis=1, out=inner[:, 1:])
        np.exp(inner, out=inner)
        for ells, window in self._transform.windows():
            nodes = np.arange(window.start, max(window.stop, grid.size))
            nearest = np.clip(nodes, 0, grid.size - 1)
            line = np.exp(spline.log_amplitude(nu[ells], grid.distance(nodes), grid.z[nearest]))
            amplitude[ells] = line[:, -window.start :][:, : grid.size]
            outer = line[:, : len(window)] / inner[ells, nearest[: len(window)]]
            factors.append((outer, inner[ells] * self._transform.taper[ells] * self._inside))
        return _Field(amplitude, factors)

    def spectra(self, nz: Real, aligned: Mask, A_IA: float, eta_IA: float, k_max: float | None) -> Real:
        """nu^4 C / (2 M)^2 as [ell, a, b], from nz[z, row]. With `k_max`, Limber's from below it alone."""
        grid, rows = self._grid, nz.shape[1]
        matter, potential = self._matter, self._potential
        masses = grid.masses(nz)
        kernels = [(grid.efficiency(masses) * self._lensing, potential)]
        smooth, fine = self._smooth, self._fine
        if k_max is not None:
            below = grid.position(self._nu / k_max)[:, None] - np.arange(grid.size)
            smooth = fine = self._inside * soft_step(below)

        if A_IA != 0:
            strength = A_IA * self._alignment * ((1 + grid.z) / (1 + NLA_PIVOT)) ** eta_IA
            intrinsic = masses * strength * aligned[:, None]
            same = potential is matter
            kernels = [(kernels[0][0] + intrinsic, matter)] if same else [*kernels, (intrinsic, matter)]
            # Alignments follow n(z) itself, so n_a n_b is integrated in full, and the grid's share removed.
            fine = fine * matter.amplitude**2
            exact = np.pad(fine * (strength**2 * grid.step), [(0, 0), (1, 1)])
            exact = (8 * exact[:, 1:-1] - exact[:, 2:] - exact[:, :-2]) / 6
            terms = [(-fine, intrinsic.T.copy(), intrinsic.T.copy())]
            nz = nz * aligned
        else:
            terms = []
        for index, (left, one) in enumerate(kernels):
            for right, other in kernels[index:]:
                weight = smooth * one.amplitude * other.amplitude * (1 if one is other else 2)
                terms.append((weight, left.T.copy(), right.T.copy()))

        packed = np.zeros((self._nu.size, rows * (rows + 1) // 2))
        for start, stop, pairs in _blocks(rows):
            for weight, left, right in terms:
                products = np.zeros((grid.size, pairs.stop - pairs.start))
                _add_products(left, right, start, stop, products)
                packed[:, pairs] += weight @ products
            if A_IA != 0:
                packed[:, pairs] += exact @ grid.product_masses(nz, start, stop)
        low, high = np.minimum.outer(*[np.arange(rows)] * 2), np.maximum.outer(*[np.arange(rows)] * 2)
        out = packed.take(low * (2 * rows - low - 1) // 2 + high, axis=1)
        if self._transform is not None and k_max is None:
            self._transform.spectra([(kernel, field.factors) for kernel, field in kernels], out)
        return out


def growth_factor(cosmo: TabulatedCosmology, z: Real) -> Real:
    """D(z), 1 today: the growth of the linear spectrum on a scale where all matter clusters."""
    column = max(0, min(int(np.searchsorted(cosmo.k, GROWTH_K)) - 2, cosmo.k.size - 4))
    near = slice(column, column + 4)
    spline = PowerSpline(cosmo.z_pk, cosmo.k[near], cosmo.pk_linear[:, near])
    log = spline.log_amplitude(np.array([max(GROWTH_K, cosmo.k[0])]), np.ones(z.size + 1), np.append(z, 0))[0]
    return np.exp(log[:-1] - log[-1])
