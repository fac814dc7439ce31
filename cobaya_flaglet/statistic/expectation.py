"""The expected data vector: spectra, seen through the survey's mask."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.statistic.mask_terms import MaskTerms
from cobaya_flaglet.statistic.prediction import Predictor
from cobaya_flaglet.support.arrays import Real


class Expectation:
    """`response` holds the windows with the common mask folded in, and `terms` what that mask misses.

    The predictor must have been given the terms' `extra` rows.
    """

    def __init__(self, predictor: Predictor, response: dict[str, Real], terms: MaskTerms | None) -> None:
        self.predictor, self._response, self._terms = predictor, response, terms
        self._weights = cache(self._on_nodes)

    def _on_nodes(self, mode: str) -> tuple[Real, Real]:
        predictor, terms = self.predictor, self._terms
        beyond = predictor.on_nodes(terms.weights[mode], terms.ells) if terms else np.empty(0)
        return predictor.on_nodes(self._response[mode]), beyond

    def __call__(
        self,
        cosmo: TabulatedCosmology,
        params: Mapping[str, float],
        mode: str = "EE",
        k_max: float | None = None,
    ) -> Real:
        """The values of a mode; with `k_max`, the part that matter power below that wavenumber makes."""
        statistic = self.predictor.statistic
        if mode == "EB":
            return np.zeros(statistic.size(mode))
        return statistic.flatten(self.bands(self.predictor.all_spectra(cosmo, params, k_max), mode), mode)

    def bands(self, spectra: Real, mode: str) -> Real:
        """[window, f, g] of EE or BB, from the predictor's `all_spectra` of true E modes."""
        common, beyond = self._weights(mode)
        bands = self.predictor.bands(common, self.predictor.of_features(spectra))
        return bands + self._terms.bands(beyond, spectra) if self._terms else bands
