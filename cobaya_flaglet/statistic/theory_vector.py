"""The expected data vector: spectra, seen through the survey's mask."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.statistic.feature_spectra import FeatureSpectra
from cobaya_flaglet.statistic.mask_terms import MaskTerms
from cobaya_flaglet.support.arrays import Real


class TheoryVector:
    """Predicts the data vector, by passing the spectra of the radial features through the mask and windows.

    Parameters
    ----------
    feature_spectra
        Computes the spectra. If there are `terms`, it must have been given their `extra` radial weights.
    response
        For "EE" and "BB", the windows combined with the mask that all redshifts have in common.
    terms
        The correction for a mask that changes with redshift, if there is one.
    """

    def __init__(
        self, feature_spectra: FeatureSpectra, response: dict[str, Real], terms: MaskTerms | None
    ) -> None:
        self.feature_spectra, self._response, self._terms = feature_spectra, response, terms
        self._weights = cache(self._on_nodes)

    def _on_nodes(self, mode: str) -> tuple[Real, Real]:
        feature_spectra, terms = self.feature_spectra, self._terms
        beyond = feature_spectra.on_nodes(terms.weights[mode], terms.ells) if terms else np.empty(0)
        return feature_spectra.on_nodes(self._response[mode]), beyond

    def __call__(
        self,
        cosmo: TabulatedCosmology,
        params: Mapping[str, float],
        mode: str = "EE",
        k_max: float | None = None,
    ) -> Real:
        """Predict EE, BB or EB. With `k_max`, give only the part from matter power below that wavenumber."""
        if mode == "EB":
            return np.zeros(self.feature_spectra.statistic.size(mode))
        return self.vectors(cosmo, params, (mode,), k_max)

    def vectors(
        self,
        cosmo: TabulatedCosmology,
        params: Mapping[str, float],
        modes: tuple[str, ...],
        k_max: float | None = None,
        nz: Real | None = None,
    ) -> Real:
        """Predict EE, BB or both, joined end to end. `nz` is as for `FeatureSpectra.all_spectra`."""
        feature_spectra = self.feature_spectra
        if not feature_spectra.has_b_modes(params):
            return self.of_spectra({"EE": feature_spectra.all_spectra(cosmo, params, k_max, "EE", nz)}, modes)
        e_modes, b_modes = feature_spectra.all_spectra(cosmo, params, k_max, ("EE", "BB"), nz)
        return self.of_spectra({"EE": e_modes, "BB": b_modes}, modes)

    def of_spectra(self, spectra: Mapping[str, Real], modes: tuple[str, ...]) -> Real:
        """Predict the `modes`, joined end to end, from spectra that are already computed.

        `spectra` holds the results of `FeatureSpectra.all_spectra` for "EE", and for "BB" if the sky has any.
        """
        flatten = self.feature_spectra.statistic.flatten
        return np.concatenate(
            [np.sum([flatten(self.bands(spectra[x], mode, x), mode) for x in spectra], 0) for mode in modes]
        )

    def bands(self, spectra: Real, mode: str, source: str = "EE") -> Real:
        """The part of the measured `mode` that the sky's `source` makes, as [window, feature, feature].

        `spectra` is the result of `FeatureSpectra.all_spectra` for that source, which is "EE" or "BB". A mask
        treats E and B alike. Each reaches its own mode through the "EE" weights, and leaks into the other
        through the "BB" weights.
        """
        common, beyond = self._weights("EE" if mode == source else "BB")
        bands = self.feature_spectra.bands(common, self.feature_spectra.of_features(spectra))
        return bands + self._terms.bands(beyond, spectra) if self._terms else bands
