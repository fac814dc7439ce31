"""The narrow-kernel approximation to the covariance of pseudo-spectra (Garcia-Garcia et al. 2019).

    Cov(C_l, C_l') = 2 C C Xi_ll',    Xi_ll' = (1/4) sum_+- int dcos(theta) xi(theta) d^l_{s,+-s} d^l'_{s,+-s}

xi is the correlation function of two maps of unit mean: the squared mask for each factor of signal, and the
noise variance for each factor of noise. Noise times noise is exact.
"""

import numpy as np

from cobaya_flaglet.sky.harmonics import cross_spectra, power, resized
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.wigner_d import AngleGrid
from cobaya_flaglet.support.arrays import Real

SIGNAL, MIXED, NOISE, CROSSED = range(4)


class MaskCoupling:
    """The coupling Xi that a mask causes between multipoles up to `ell_max`."""

    def __init__(self, mask: SkyMask, ell_max: int) -> None:
        limit = min(mask.ell_max, ell_max)
        sphere = mask.grid(3 * limit, limit)
        square = sphere.analysis(sphere.synthesis(resized(mask.smooth_alm[None], limit)) ** 2, limit)[0]
        square *= np.sqrt(4 * np.pi) / square[0].real
        noise = resized(mask.noise_alm, limit)
        spectra = np.array([power(square), power(square, noise), power(noise) - mask.noise_shot])
        self._grid = AngleGrid(2 * ell_max + limit)
        # These count pairs, so only ringing is negative. Without it every Xi is positive semi-definite.
        self._pairs = self._grid.correlation(spectra).clip(0) * self._grid.weights
        if mask.patterns:
            crossed = cross_spectra(np.concatenate([square[None], resized(mask.patterns.alm, limit)]))
            crossed[:, 1:, 1:] -= mask.patterns.shot
            self._pattern_pairs = self._grid.correlation(crossed.T) * self._grid.weights

    def __call__(self, weights: Real, spin: int) -> Real:
        """Return the sum of weights[row, l] Xi_ll' weights[row', l'], as [term, row, row'].

        The terms are SIGNAL (times signal), MIXED (signal times noise), NOISE (times noise), and CROSSED for
        the noise that the mask correlates between E and B.
        """
        both = (self._grid.series(weights, spin, n) for n in (spin, -spin))
        same, opposite = (series * self._pairs[:, None] @ series.T / 4 for series in both)
        return np.concatenate([same + opposite, (opposite - same)[NOISE:]])

    def of_patterns(self, weights: Real, spin: int, term: int) -> Real:
        """What the noise's further patterns add: [t, row, row'] for MIXED, or else [t, t', row, row']."""
        pairs = self._pattern_pairs[0, 2:] if term == MIXED else self._pattern_pairs[1:, 1:].copy()
        if term != MIXED:
            pairs[0, 0] = 0
        both = (self._grid.series(weights, spin, n) for n in (spin, -spin))
        same, opposite = (series * pairs[..., None, :] @ series.T / 4 for series in both)
        return opposite - same if term == CROSSED else same + opposite

    def mode_counts(self, weights: Real, spin: int) -> Real:
        """How many independent real modes each window averages over."""
        return np.abs(weights).sum(axis=1) ** 2 / np.diag(self(np.abs(weights), spin)[NOISE])
