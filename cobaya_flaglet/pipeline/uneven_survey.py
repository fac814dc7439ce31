"""What a catalogue's masks by redshift add to its prediction and to its covariance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra
from cobaya_flaglet.covariance.spread_power import spread_variance, white_level
from cobaya_flaglet.estimator.depth_maps import DepthMaps, mask_terms
from cobaya_flaglet.lensing.sources import Sources
from cobaya_flaglet.sky.mask import SkyMask, band_limited, fold
from cobaya_flaglet.statistic.feature_spectra import FeatureSpectra
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.mask_terms import MaskTerms
from cobaya_flaglet.statistic.theory_vector import TheoryVector
from cobaya_flaglet.statistic.whitening import is_definite
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram


@dataclass(frozen=True, eq=False)
class UnevenSurvey:
    """`cells` are those of the sample's sources, and the field has no power beyond `band_limit`."""

    statistic: Statistic
    cells: RedshiftHistogram
    mask: SkyMask
    depth: DepthMaps
    band_limit: float

    @cached_property
    def terms(self) -> MaskTerms:
        return mask_terms(self.statistic, self.cells, self.mask, self.depth, self.band_limit)

    @property
    def _without_means(self) -> MaskTerms:
        return self.terms.of_patterns(self.depth.spectra.shape[1])

    def theory_vector(self, sources: Sources) -> TheoryVector:
        """Of the sky average, without the cost of a covariance."""
        statistic, last_ell = self.statistic, self.statistic.ell_max + self.mask.ell_max
        plus, minus = fold(statistic.windows.weights, self.mask.spectrum, statistic.spins, last_ell)
        response = {"EE": band_limited(plus, self.band_limit), "BB": band_limited(minus, self.band_limit)}
        return TheoryVector(
            FeatureSpectra(statistic, sources, last_ell, extra=self.terms.extra), response, self.terms
        )

    def spread_power(self, signal: FiducialSpectra) -> dict[str, Real]:
        """The mean pseudo-spectrum [window, f, g] that the uneven masks add to EE and to BB."""
        windows, positive = self.statistic.windows, self
        if (windows.weights < 0).any():
            statistic = replace(self.statistic, windows=replace(windows, weights=np.abs(windows.weights)))
            positive = replace(self, statistic=statistic, depth=replace(self.depth, mean_edges=None))
        return white_level(positive._without_means, np.abs(windows.weights), signal.of_sky["EE"])

    def with_spread_variance(
        self, covariances: dict[str, Real], response: dict[str, Real], signal: FiducialSpectra
    ) -> dict[str, Real]:
        """The covariances with the cosmic variance of that power, unless it leaves one of them indefinite."""
        result = dict(covariances)
        for mode in covariances.keys() & response.keys():
            common = signal.feature_spectra.on_nodes(response[mode])
            variance = spread_variance(
                self.statistic, self._without_means, common, signal.of_sky["EE"], self.mask.f_sky, mode
            )
            if is_definite(total := covariances[mode] + variance):
                result[mode] = total
        return result
