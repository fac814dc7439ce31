"""The survey's angular weight, and how it mixes multipoles."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import ducc0
import numpy as np

from cobaya_flaglet.inputs.footprint import Footprint
from cobaya_flaglet.sky.harmonics import alm_limit, power
from cobaya_flaglet.statistic.wigner import AngleGrid
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.parallel import cores

FOOTPRINT_ELL_MAX = 1024


@dataclass(frozen=True, eq=False)
class SkyMask:
    """The maps of weight and of noise variance, each with a mean of 1 over the sphere, as coefficients.

    `shot` and `noise_shot` are what each galaxy's pair with itself adds to their spectra.
    """

    alm: Complex
    noise_alm: Complex
    shot: float = 0.0
    noise_shot: float = 0.0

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
