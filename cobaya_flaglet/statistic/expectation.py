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
        if mode == "EB":
            return np.zeros(self.predictor.statistic.size(mode))
        return self.vectors(cosmo, params, (mode,), k_max)

    def vectors(
        self,
        cosmo: TabulatedCosmology,
        params: Mapping[str, float],
        modes: tuple[str, ...],
        k_max: float | None = None,
        nz: Real | None = None,
    ) -> Real:
        """The values of EE, of BB or of both, end to end. `nz` is as for the predictor's `all_spectra`."""
        predictor = self.predictor
        sources = ("EE", "BB") if predictor.has_b_modes(params) else ("EE",)
        return self.of_spectra(
            {x: predictor.all_spectra(cosmo, params, k_max, x, nz) for x in sources}, modes
        )

    def of_spectra(self, spectra: Mapping[str, Real], modes: tuple[str, ...]) -> Real:
        """The same, from the predictor's `all_spectra` of the sky's "EE", and of its "BB" if it has any."""
        flatten = self.predictor.statistic.flatten
        return np.concatenate(
            [np.sum([flatten(self.bands(spectra[x], mode, x), mode) for x in spectra], 0) for mode in modes]
        )

    def bands(self, spectra: Real, mode: str, source: str = "EE") -> Real:
        """[window, f, g] of EE or BB, from the predictor's `all_spectra` of the sky's `source`.

        A mask treats E and B alike: each keeps itself by the "EE" weights, and leaks by the "BB" weights.
        """
        common, beyond = self._weights("EE" if mode == source else "BB")
        bands = self.predictor.bands(common, self.predictor.of_features(spectra))
        return bands + self._terms.bands(beyond, spectra) if self._terms else bands
