"""The survey's angular weight, and how it mixes multipoles."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import ducc0
import numpy as np

from cobaya_flaglet.inputs.footprint import Footprint
from cobaya_flaglet.sky.harmonics import SphereGrid, alm_limit, power
from cobaya_flaglet.statistic.wigner import AngleGrid
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.parallel import cores

FOOTPRINT_ELL_MAX = 1024
_RINGING = 30  # radians times the band limit


@dataclass(frozen=True, eq=False)
class NoisePatterns:
    """The noise of the modes at a place is sum_t matrices[t, a, b] times the map alm[t, lm].

    The first map has a mean of 1, and the others of 0. Self-pairs add shot[t, t'] to their spectra.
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
        """For galaxies of equal weight whose density follows the coverage."""
        ell_max = min(ell_max, FOOTPRINT_ELL_MAX)
        nside = 2 ** int(np.ceil(np.log2(ell_max / 2)))
        geometry = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
        coverage = footprint.healpix_map(nside)[None]
        alm = ducc0.sht.adjoint_synthesis(map=coverage, lmax=ell_max, spin=0, nthreads=cores(), **geometry)[0]
        alm *= 4 * np.pi / coverage.sum()
        return cls(alm, alm)

    @property
    def smooth_alm(self) -> Complex:
        """The weight, to be squared. A heavy galaxy's square is a self-pair, which the noise has counted."""
        return self.alm if self.light_alm is None else self.light_alm

    def grid(self, degree: int, limit: int) -> SphereGrid:
        """With the rings that matter for a product with these maps, when they are cut at this multipole."""
        margin = _RINGING / max(limit, 1)
        return SphereGrid(degree, (self.band[0] - margin, self.band[1] + margin))

    @cached_property
    def spectrum(self) -> Real:
        """W_l, without self-pairs."""
        return power(self.alm) - self.shot

    @property
    def f_sky(self) -> float:
        """The fraction of the sky that, evenly covered, would give the same mean square."""
        return 1 / max(1.0, float((2 * np.arange(self.ell_max + 1) + 1) @ self.spectrum) / (4 * np.pi))

    @property
    def ell_max(self) -> int:
        return alm_limit(self.alm)


def fold(weights: Real, mask_spectrum: Real, spins: tuple[int, ...], last_ell: int) -> tuple[Real, Real]:
    """How sum_l weights[window, l] pseudo-C_l responds to the true E-mode spectrum up to `last_ell`.

    Returns weights M+ (for EE) and weights M- (for BB), each as [observable, observable, window, l']. The
    mixing matrices are never formed: a mask multiplies the correlation functions by its own.
    """
    grid = AngleGrid(weights.shape[1] + mask_spectrum.size + last_ell)
    pairs = grid.correlation(mask_spectrum)
    plus, minus = np.empty((2, len(spins), len(spins), len(weights), last_ell + 1))
    for (a, s), (b, t) in combinations_with_replacement(enumerate(spins), 2):
        same, opposite = (grid.project(pairs * grid.series(weights, s, n), last_ell, s, n) for n in (t, -t))
        plus[a, b] = plus[b, a] = (same + opposite) / 2
        minus[a, b] = minus[b, a] = (same - opposite) / 2 if s and t else 0
    return plus, minus


def fold_onto_nodes(weights: Real, spectra: Real, spins: tuple[int, ...], interpolation: Real) -> Real:
    """`fold` for each of spectra[L, pattern], as [EE or BB, observable, observable, window, pattern, node].

    The true spectrum is interpolation[observable, observable, l', node] times its values at the nodes.
    """
    last_ell, nodes = interpolation.shape[-2] - 1, interpolation.shape[-1]
    grid = AngleGrid(weights.shape[1] + len(spectra) + last_ell)
    pairs = grid.correlation(spectra.T) * grid.weights
    folded = np.empty((2, len(spins), len(spins), len(weights), len(pairs), nodes))
    for (a, s), (b, t) in combinations_with_replacement(enumerate(spins), 2):
        rows = np.concatenate(
            [
                np.pad(weights, [(0, 0), (0, last_ell + 1 - weights.shape[1])]),
                interpolation[a, b].T * (np.arange(last_ell + 1) + 0.5),
            ]
        )
        same, opposite = (
            np.array([pairs @ (window * series[len(weights) :]).T for window in series[: len(weights)]])
            for series in (grid.series(rows, s, n) for n in (t, -t))
        )
        folded[0, a, b] = folded[0, b, a] = (same + opposite) / 2
        folded[1, a, b] = folded[1, b, a] = (same - opposite) / 2 if s and t else 0
    return folded


def band_limited(response: Real, band_limit: float) -> Real:
    """response[..., l'] to a field that has no power beyond this multipole."""
    return response * (np.arange(response.shape[-1]) <= band_limit)
