"""The default estimator: an average over the whole sphere, with the mask folded into the prediction."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from cobaya_flaglet.arrays import Real
from cobaya_flaglet.parallel import progress
from cobaya_flaglet.statistic.independent import independent_subset
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.survey.coupling import MIXED, NOISE, SIGNAL, Coupling
from cobaya_flaglet.survey.design import WINDOW_THRESHOLD
from cobaya_flaglet.survey.estimator import Coefficients
from cobaya_flaglet.survey.mask import SkyMask, fold
from cobaya_flaglet.survey.signal import Signal, hat_functions
from cobaya_flaglet.survey.traces import TERMS, variance_factors
from cobaya_flaglet.survey.wick import gaussian_covariance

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
        """For each of the TERMS, [window, feature, 1]: the factor on its narrow-kernel variance."""
        statistic, windows = self.statistic, self.statistic.windows
        scales = np.union1d(windows.i, windows.i2)
        factors = np.ones((scales.size, len(statistic.spins), len(TERMS)))
        if self._mask.ell_max:
            for row, scale in enumerate(progress(scales, "covariance", unit="scale")):
                window = self._kernels[scale] ** 2 * (2 * np.arange(statistic.ell_max + 1) + 1)
                for column, spin in enumerate(statistic.spins):
                    factors[row, column] = variance_factors(
                        window, signal.envelope(column), self._mask, self._coupling, spin, self._spin
                    )
        both = np.sqrt(
            factors[np.searchsorted(scales, windows.i)] * factors[np.searchsorted(scales, windows.i2)]
        )
        return {term: both[:, statistic.observable_of, n, None] for n, term in enumerate(TERMS)}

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

        def contractions(mode: str, w: int, w2: int) -> tuple[Real, Real]:
            first, second = window_of == w, window_of == w2
            weights = xi[:, first][:, :, second].reshape(3, -1, 1, 1)
            scale = {term: value[w] * value[w2].T for term, value in factor.items()}
            x, y = (
                (roots[part][first, None] @ roots[part][None, second].mT).reshape(-1, *noise.shape)
                for part in mode
            )
            mixed_x, mixed_y = (
                (weights[MIXED] * spectrum).sum(axis=0) * np.sqrt(scale[part])
                for spectrum, part in zip((x, y), mode, strict=True)
            )
            pure = noise * scale["noise"] ** 0.25
            return (
                np.concatenate([weights[SIGNAL] * x * scale[mode] ** 0.25, [mixed_x, noise, pure]]),
                np.concatenate([y * scale[mode] ** 0.25, [noise, mixed_y, weights[NOISE].sum() * pure]]),
            )

        return {
            mode: gaussian_covariance(self.statistic, mode, partial(contractions, mode)) for mode in modes
        }
