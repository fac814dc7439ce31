"""The survey's angular weight, and how it mixes multipoles."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import ducc0
import numpy as np

from cobaya_flaglet.inputs.footprint.coverage import Footprint
from cobaya_flaglet.sky.harmonics import SphereGrid, alm_limit, power
from cobaya_flaglet.statistic.wigner_d import AngleGrid
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.parallel import cores

FOOTPRINT_ELL_MAX = 1024
_RINGING = 30  # radians times the band limit


@dataclass(frozen=True, eq=False)
class NoisePatterns:
    """How the shape noise of the radial modes varies over the sky.

    The noise of the modes a and b at a place is the sum over t of matrices[t, a, b] times the map alm[t, lm].
    The first map has a mean of 1, and the others of 0. Self-pairs add shot[t, t'] to the maps' spectra.
    """

    alm: Complex
    shot: Real
    matrices: Real


@dataclass(frozen=True, eq=False)
class SkyMask:
    """The maps of weight and of noise variance, each with a mean of 1 over the sphere, as coefficients.

    `shot` and `noise_shot` are what each galaxy's pair with itself adds to their spectra. If a few galaxies
    weigh far more than the rest, `light_alm` is the weight without them. `patterns` tell how the map of the
    noise differs between the modes. All the weight lies between the colatitudes `band`.
    """

    alm: Complex
    noise_alm: Complex
    shot: float = 0.0
    noise_shot: float = 0.0
    light_alm: Complex | None = None
    patterns: NoisePatterns | None = None
    band: tuple[float, float] = (0.0, np.pi)

    @classmethod
    def whole_sky(cls) -> "SkyMask":
        alm = np.array([np.sqrt(4 * np.pi)], dtype=complex)
        return cls(alm, alm)

    @classmethod
    def of_footprint(cls, footprint: Footprint, ell_max: int) -> "SkyMask":
        """Return the mask of galaxies of equal weight whose density follows the footprint's coverage."""
        ell_max = min(ell_max, FOOTPRINT_ELL_MAX)
        nside = 2 ** int(np.ceil(np.log2(ell_max / 2)))
        geometry = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
        coverage = footprint.healpix_map(nside)[None]
        alm = ducc0.sht.adjoint_synthesis(map=coverage, lmax=ell_max, spin=0, nthreads=cores(), **geometry)[0]
        alm *= 4 * np.pi / coverage.sum()
        return cls(alm, alm)

    @property
    def smooth_alm(self) -> Complex:
        """The weight without the heavy galaxies, for use where it is squared.

        A heavy galaxy's square is a self-pair, which the noise has already counted.
        """
        return self.alm if self.light_alm is None else self.light_alm

    def grid(self, degree: int, limit: int) -> SphereGrid:
        """Return a grid for products with these maps, when they are cut at the multipole `limit`.

        It integrates exactly up to `degree`, and has only the rings in or near the footprint.
        """
        margin = _RINGING / max(limit, 1)
        return SphereGrid(degree, (self.band[0] - margin, self.band[1] + margin))

    @cached_property
    def spectrum(self) -> Real:
        """The power spectrum of the weight, without self-pairs."""
        return power(self.alm) - self.shot

    @property
    def f_sky(self) -> float:
        """The fraction of the sky that, evenly covered, would give the same mean square."""
        return 1 / max(1.0, float((2 * np.arange(self.ell_max + 1) + 1) @ self.spectrum) / (4 * np.pi))

    @property
    def ell_max(self) -> int:
        return alm_limit(self.alm)


def fold(
    weights: Real,
    mask_spectrum: Real,
    spins: tuple[int, ...],
    last_ell: int,
    interpolation: Real | None = None,
) -> Real:
    """How the band powers sum_l weights[window, l] pseudo-C_l respond to the true E-mode spectrum.

    The result is [EE or BB, observable, observable, window, l'], for l' up to `last_ell`: the weights times
    the mixing matrices M+ and M-. Those are never formed, since a mask just multiplies the correlation
    functions by its own. Several masks, as mask_spectrum[mask, L], add an axis after that of the windows.

    If the true spectrum is interpolation[observable, observable, l', node] times its values at a few nodes,
    the last axis runs over those nodes, which is much quicker for many masks.
    """
    grid = AngleGrid(weights.shape[1] + mask_spectrum.shape[-1] + last_ell)
    mask = grid.correlation(mask_spectrum)

    def through_mask(a: int, b: int, sign: int) -> Real:
        orders = spins[a], sign * spins[b]
        windows = grid.series(weights, *orders)
        if interpolation is None:
            return grid.project(np.einsum("wt,...t->w...t", windows, mask), last_ell, *orders)
        nodes = grid.series(interpolation[a, b].T * (np.arange(last_ell + 1) + 0.5), *orders) * grid.weights
        return np.array([mask @ (window * nodes).T for window in windows])

    size = last_ell + 1 if interpolation is None else interpolation.shape[-1]
    folded = np.empty((2, len(spins), len(spins), len(weights), *mask.shape[:-1], size))
    for a, b in combinations_with_replacement(range(len(spins)), 2):
        same, opposite = through_mask(a, b, 1), through_mask(a, b, -1)
        folded[0, a, b] = folded[0, b, a] = (same + opposite) / 2
        folded[1, a, b] = folded[1, b, a] = (same - opposite) / 2 if spins[a] and spins[b] else 0
    return folded


def band_limited(response: Real, band_limit: float) -> Real:
    """Return response[..., l'] for a field that has no power beyond the multipole `band_limit`."""
    return response * (np.arange(response.shape[-1]) <= band_limit)
