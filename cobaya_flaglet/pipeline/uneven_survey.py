"""What a mask that depends on redshift adds to a catalogue's prediction and covariance."""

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
    """A catalogue whose galaxies cluster, or whose depth varies, differently at each redshift.

    `cells` is the histogram of its observed redshifts, and `depth` describes how its mask changes with them.
    The field has no power beyond the multipole `band_limit`. theory/mask.md has the equations.
    """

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
        """Return what predicts the values without a position cut. No covariance is computed."""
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
        """Add the cosmic variance of the `spread_power` to the covariances of EE and BB.

        A covariance is left as it is if the sum would not be positive definite.
        """
        result = dict(covariances)
        for mode in covariances.keys() & response.keys():
            common = signal.feature_spectra.on_nodes(response[mode])
            variance = spread_variance(
                self.statistic, self._without_means, common, signal.of_sky["EE"], self.mask.f_sky, mode
            )
            if is_definite(total := covariances[mode] + variance):
                result[mode] = total
        return result
