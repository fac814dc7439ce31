"""The default estimator: an average over the whole sphere, with the mask folded into the prediction."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from cobaya_flaglet.arrays import Real
from cobaya_flaglet.parallel import progress
from cobaya_flaglet.statistic.independent import independent_subset
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.survey.coupling import CROSSED, MIXED, NOISE, SIGNAL, Coupling
from cobaya_flaglet.survey.design import WINDOW_THRESHOLD
from cobaya_flaglet.survey.estimator import Coefficients
from cobaya_flaglet.survey.mask import SkyMask, fold
from cobaya_flaglet.survey.signal import Signal, hat_functions
from cobaya_flaglet.survey.traces import CROSSINGS, VARIANCES, corrections
from cobaya_flaglet.survey.wick import gaussian_covariance, summed_products

logger = logging.getLogger(__name__)


class SkyAverage:
    """An `Averaging`. `kernels` are the scales' kappa(l), and `f_sky` scales the number of modes."""

    def __init__(
        self, statistic: Statistic, kernels: dict[int, Real], mask: SkyMask, f_sky: float = 1.0
    ) -> None:
        self._kernels, self._mask, self._f_sky = kernels, mask, f_sky
        self._spin = 2 if 2 in statistic.spins else statistic.spins[0]
        self._coupling = Coupling(mask, statistic.ell_max)
        overlap = self._coupling(statistic.windows.weights, self._spin)[NOISE]
        windows = statistic.windows[independent_subset(overlap, WINDOW_THRESHOLD, pivot=False)]
        if len(windows) < len(overlap):
            logger.info("Angular windows: the mask leaves %d of %d independent.", len(windows), len(overlap))
        self.statistic = replace(statistic, windows=windows)
        self.modes = f_sky * self._coupling.modes(windows.weights, self._spin)
        nodes, self._hats = hat_functions(windows.weights)
        rows = np.concatenate([windows.weights, nodes[:, None] == np.arange(statistic.ell_max + 1)])
        plus, minus = fold(rows, mask.spectrum, statistic.spins, statistic.ell_max + mask.ell_max)
        self.response = {"EE": plus[:, :, : len(windows)], "BB": minus[:, :, : len(windows)]}
        self._node_response = {"E": plus[:, :, len(windows) :], "B": minus[:, :, len(windows) :]}

    def data_vectors(self, coefficients: Coefficients) -> dict[str, Real]:
        return coefficients.data_vectors(self.statistic)

    def _corrections(self, signal: Signal) -> dict[str, Real]:
        """[window, feature, 1] for each of the VARIANCES and CROSSINGS, averaged over both scales."""
        statistic, windows = self.statistic, self.statistic.windows
        scales = np.union1d(windows.i, windows.i2)
        table = np.tile(
            [1.0] * len(VARIANCES) + [0.0] * len(CROSSINGS), (scales.size, len(statistic.spins), 1)
        )
        for row, scale in enumerate(
            progress(scales, "covariance", unit="scale") if self._mask.ell_max else ()
        ):
            window = self._kernels[scale] ** 2 * (2 * np.arange(statistic.ell_max + 1) + 1)
            for column, spin in enumerate(statistic.spins):
                envelope = signal.envelope(column)
                table[row, column] = corrections(
                    window, envelope, self._mask, self._coupling, spin, self._spin
                )
        mean = table[np.searchsorted(scales, [windows.i, windows.i2])].mean(axis=0)
        return {
            name: mean[:, statistic.observable_of, n, None] for n, name in enumerate(VARIANCES + CROSSINGS)
        }

    def covariances(self, signal: Signal, noise: Real, modes: tuple[str, ...]) -> dict[str, Real]:
        """The spectrum between l and l' is taken as A_l A_l'^T, where A A^T is the pseudo-spectrum.

        That is the improved narrow-kernel approximation (Nicola et al. 2021) with a geometric mean, which
        makes every term a Gram matrix, and so the sum positive definite.
        """
        pieces = self.statistic.windows.weights[:, None] * self._hats
        window_of, node_of = np.nonzero(pieces.any(axis=2))
        xi = self._coupling(pieces[window_of, node_of], self._spin) / self._f_sky
        roots = {
            part: signal.roots(signal.bands(rows))[node_of] for part, rows in self._node_response.items()
        }
        factor = self._corrections(signal)

        base = self.statistic.observable_of.searchsorted(self.statistic.spins.index(self._spin))

        def products(mode: str, w: int, w2: int) -> tuple[Real, ...]:
            first, second = window_of == w, window_of == w2
            weights = xi[:, first][:, :, second].reshape(len(xi), -1, 1, 1)

            def spectra(parts: str, terms: tuple[str, ...], power: float) -> Real:
                left = roots[parts[0]][first] * factor[terms[0]][w] ** power
                right = roots[parts[1]][second] * factor[terms[1]][w2] ** power
                return (left[:, None] @ right.mT).reshape(-1, *noise.shape)

            def pairing(x: str, y: str, term: int, shares: tuple[float, ...]) -> Real:
                """Of the parts x with each other and y with each other, given shares of SIGNAL and MIXED."""
                signal_x, signal_y = (spectra(parts, (mode, mode), 0.25) for parts in (x, y))
                mixed_x, mixed_y = (
                    shares[1] * (weights[MIXED] * spectra(parts, tuple(parts), 0.5)).sum(axis=0)
                    for parts in (x, y)
                )
                pure = noise * (factor["noise"][w] * factor["noise"][w2].T) ** 0.25
                return summed_products(
                    np.concatenate([shares[0] * weights[SIGNAL] * signal_x, [mixed_x, noise, pure]]),
                    np.concatenate([signal_y, [noise, mixed_y, weights[term].sum() * pure]]),
                )

            if mode != "EB":
                return (pairing(mode, mode, NOISE, (1, 1)),) * 2
            # The parts even and odd under swapping are scaled apart, which keeps each a Gram matrix.
            crossings = np.array([factor[name][[w, w2], base, 0] for name in CROSSINGS])
            even, odd = (np.sqrt(np.prod(1 + sign * crossings, axis=1)) / 2 for sign in (1, -1))
            return pairing("EE", "BB", NOISE, tuple(even + odd)), pairing(
                "EB", "BE", CROSSED, tuple(even - odd)
            )

        return {mode: gaussian_covariance(self.statistic, mode, partial(products, mode)) for mode in modes}
