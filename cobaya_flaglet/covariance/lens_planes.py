"""Limber's projection of a four-point function onto the data vector, one lens plane at a time.

    Cov[(w, a, b), (w', c, d)] = int dchi W_a W_b W_c W_d M_ww'(chi) / f_K^4

The planes are as far apart in ln f_K as the halo model's wavenumbers are in ln k. So nodes in ell meet those
wavenumbers exactly, one further along for each plane.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cobaya_flaglet.covariance.halo_model import HaloModel
from cobaya_flaglet.datafile.contents import SurveyModel
from cobaya_flaglet.lensing.alignments import Alignments
from cobaya_flaglet.lensing.cosmology import SPEED_OF_LIGHT, TabulatedCosmology
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.radial_grid import STEP, RadialGrid, SourceQuadrature
from cobaya_flaglet.lensing.sources import SourceDistributions
from cobaya_flaglet.lensing.spectra import spin_factor
from cobaya_flaglet.support.arrays import Real

_HELD = 2 * 10**7  # numbers of M at once


def lensing_kernels(cosmo: TabulatedCosmology, grid: RadialGrid, masses: Real) -> Real:
    """Return the lensing kernels W[row, plane] in 1/Mpc, for sources with these `masses` on the grid."""
    poisson = 1.5 * cosmo.Omega_m * (cosmo.H0 / SPEED_OF_LIGHT) ** 2
    return poisson * (1 + grid.z) * grid.f * grid.efficiency(masses)


def alignment_kernels(cosmo: TabulatedCosmology, grid: RadialGrid, masses: Real, linear: Alignments) -> Real:
    """What alignments that are linear in the density add to W."""
    strength = linear.amplitudes(cosmo.Omega_m, grid.z, cosmo.growth_factor(grid.z))[0]
    return strength * masses * grid.cosine / (grid.f * grid.step)


@dataclass(frozen=True, eq=False)
class NodeWeights:
    """A weighted sum over multipoles, reduced to weights[..., node] at a few nodes in multipole.

    The halo model's tables have `wavenumbers` entries. On plane 0, node 0 falls on the entry `first`.
    """

    weights: Real
    first: int
    wavenumbers: int

    def on(self, plane: int) -> tuple[Real, slice]:
        """The weights, and the wavenumbers that they meet. Those beyond the tables hold no power."""
        start = self.first + plane
        count = int(np.clip(self.wavenumbers - start, 0, self.weights.shape[-1]))
        return self.weights[..., :count], slice(start, start + count)


class LensPlanes:
    """The planes of matter along the line of sight, and how the EE values respond to the power on each.

    The planes have the redshifts `z`, and the transverse distances `f`. A band is a window and a pair of
    observables. `bands` has a row of weights for each band, and `window_of` gives its window. products[plane,
    pair] is W_a W_b / f^2, where W_a and W_b are the kernels of a pair of features.
    """

    def __init__(self, model: SurveyModel, fiducial: Mapping[str, float], halo: HaloModel) -> None:
        statistic, sources, cosmo = model.statistic, model.sources, model.cosmology
        self.halo, sheared = halo, np.array(statistic.spins) == 2
        nuisance = Nuisance.pick(fiducial, sources.slices)
        radial = statistic.features.matrix @ statistic.basis(sources.z_obs)
        nz = SourceDistributions(sources, radial, sheared.tolist(), halo.accuracy)
        grid = RadialGrid(SourceQuadrature(nz.z, STEP / halo.step), cosmo)
        self.z, self.f, self._depth = grid.z, grid.f, grid.step * grid.f / grid.cosine
        rows = nz.keywords(nuisance, nz(nuisance))
        masses = grid.masses(rows["nz"].T.copy())
        intrinsic = alignment_kernels(cosmo, grid, masses, Alignments(nuisance.A_IA, nuisance.eta_IA))
        if "nz_IA" in rows:
            intrinsic += alignment_kernels(cosmo, grid, grid.masses(rows["nz_IA"].T.copy()), Alignments(1.0))
        kernels = lensing_kernels(cosmo, grid, masses) + sheared[statistic.observable_of, None] * intrinsic

        left, right = statistic.pairs()
        self.products = (kernels[left] * kernels[right]).T / grid.f[:, None] ** 2
        observables = statistic.observable_of[[left, right]]
        (a, b), self._kind = np.unique(observables, axis=1, return_inverse=True)
        response = model.response["EE"]
        ell = np.arange(response.shape[-1])
        spins = np.array([2 * spin_factor(ell, spin) / (ell + 0.5) ** 2 for spin in statistic.spins])
        rows = response[a, b].swapaxes(0, 1) * spins[a] * spins[b] * (ell >= 2)
        self.bands = self.on_nodes(rows.reshape(-1, ell.size))
        self.window_of = np.repeat(np.arange(len(statistic.windows)), a.size)

    def on_nodes(self, weights: Real) -> NodeWeights:
        """Share weights[row, l] between the two nodes about each l, which interpolates linearly in ln k."""
        ell = np.flatnonzero(weights.any(axis=0))
        position = (np.log((ell + 0.5) / self.f[0]) - self.halo.ln_k[0]).clip(0) / self.halo.step
        below, first = position.astype(int), int(position[0])
        shares = np.concatenate([below + 1 - position, position - below])
        hats = sparse.csr_array((shares, (np.tile(ell, 2), np.concatenate([below, below + 1]) - first)))
        return NodeWeights(weights[:, : ell[-1] + 1] @ hats, first, self.halo.ln_k.size)

    def project(self, between_bands: Callable[[int], Real]) -> Real:
        """The covariance of EE, from the matrix M[band, band'] of each plane."""
        bands, windows, pairs = self.window_of.size, self.window_of[-1] + 1, self._kind.size
        band_of = np.arange(bands).reshape(windows, -1)[:, self._kind]
        covariance = np.zeros((windows, pairs, windows * pairs))
        batches = min(self.z.size * bands**2 // _HELD + 1, self.z.size)
        for planes in np.array_split(np.arange(self.z.size), batches):
            matrices = np.array([self._depth[plane] * between_bands(plane) for plane in planes])
            products = self.products[planes]
            for band, window in enumerate(self.window_of):
                own = band_of[window] == band
                later = (matrices[:, band, band_of[window:]] * products[:, None]).reshape(planes.size, -1)
                covariance[window, own, window * pairs :] += products[:, own].T @ later
        upper = covariance.reshape(windows * pairs, -1)
        return np.where(np.tri(len(upper), dtype=bool), upper.T, upper)
