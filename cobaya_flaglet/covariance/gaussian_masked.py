"""The tables that the terms of `gaussian` need on a masked sky, and their sum."""

from functools import partial

import numpy as np

from cobaya_flaglet.covariance.exact_traces import correction_factors
from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra, hat_functions
from cobaya_flaglet.covariance.gaussian import (
    WindowPair,
    WindowSpectra,
    cosmic_variance,
    eb_pairings,
    shape_noise,
    signal_times_noise,
)
from cobaya_flaglet.covariance.wick import gaussian_covariance
from cobaya_flaglet.sky.coupling import CROSSED, MIXED, NOISE, MaskCoupling
from cobaya_flaglet.sky.mask import SkyMask, fold
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.whitening import is_definite
from cobaya_flaglet.support.arrays import Real


class MaskedCovariance:
    """The Gaussian covariance of averages over a whole masked sky.

    `kernels` holds the wavelet kernel of each angular scale, at each multipole, and `f_sky` scales the number
    of modes. `noise` maps "E" and "B" to the white spectrum [window, f, g] that is added to the signal in
    each window.
    """

    def __init__(
        self,
        statistic: Statistic,
        kernels: dict[int, Real],
        mask: SkyMask,
        coupling: MaskCoupling,
        signal: FiducialSpectra,
        noise: dict[str, Real],
        f_sky: float,
    ) -> None:
        self._statistic, spin, weights = statistic, statistic.main_spin, statistic.windows.weights
        nodes, hats = hat_functions(weights)
        pieces = weights[:, None] * hats
        self._window_of, node_of = np.nonzero(pieces.any(axis=2))
        pieces = pieces[self._window_of, node_of]
        self._xi = coupling(pieces, spin) / f_sky
        self._patterns, self._uneven = np.empty(0), {}
        if mask.patterns and len(mask.patterns.alm) > 1:
            self._patterns = statistic.in_features(mask.patterns.matrices)
            rows = {MIXED: pieces, NOISE: weights, CROSSED: weights}
            self._uneven = {term: coupling.of_patterns(rows[term], spin, term) for term in rows}
        at_nodes = 1.0 * (nodes[:, None] == np.arange(statistic.ell_max + 1))
        pseudo = fold(at_nodes, mask.spectrum, statistic.spins, statistic.ell_max + mask.ell_max)
        roots = {part: signal.roots(signal.bands(rows)) for part, rows in zip("EB", pseudo, strict=True)}
        if signal.has_b_modes:
            roots["own B"] = signal.roots(signal.b_mode_bands(pseudo[0]))
        noise_roots = {part: signal.roots(level) for part, level in noise.items()}
        factors = correction_factors(statistic, kernels, mask, coupling, signal)
        self._windows = [
            WindowSpectra(
                {part: root[node_of[self._window_of == w]] for part, root in roots.items()},
                {part: root[w] for part, root in noise_roots.items()},
                {name: factor[w] for name, factor in factors.items()},
            )
            for w in range(len(weights))
        ]

    def __call__(self, mode: str) -> Real:
        """Return the covariance of EE, BB or EB.

        The terms from the noise's further patterns on the sky are not Gram matrices. In a sparse sample they
        can make the sum indefinite, and they are then left out.
        """
        if self._uneven:
            covariance = gaussian_covariance(self._statistic, mode, partial(self._pairings, mode, True))
            if is_definite(covariance):
                return covariance
        return gaussian_covariance(self._statistic, mode, partial(self._pairings, mode, False))

    def _pairings(self, mode: str, with_patterns: bool, w: int, w2: int) -> tuple[Real, Real]:
        statistic, patterns = self._statistic, self._patterns

        def of_pieces(xi: Real) -> Real:
            return xi[:, self._window_of == w][:, :, self._window_of == w2].reshape(len(xi), -1)

        uneven = {
            term: of_pieces(xi) if term == MIXED else xi[..., w, w2]
            for term, xi in self._uneven.items()
            if with_patterns
        }
        pair = WindowPair(self._windows[w], self._windows[w2], of_pieces(self._xi)[..., None, None], uneven)
        if mode == "EB":
            main = statistic.spins.index(statistic.main_spin)
            return eb_pairings(pair, patterns, int(statistic.observable_of.searchsorted(main)))
        direct = (
            cosmic_variance(pair, mode, mode, mode)
            + signal_times_noise(pair, patterns, mode, mode)
            + shape_noise(pair, patterns, mode, mode)
        )
        return direct, direct
