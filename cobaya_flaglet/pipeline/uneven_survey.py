"""What a catalogue's masks by redshift add to its prediction and to its covariance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cobaya_flaglet.covariance.spread_power import spread_variance, white_level
from cobaya_flaglet.datafile.contents import Model
from cobaya_flaglet.estimator.depth import DepthMaps, mask_terms
from cobaya_flaglet.lensing.sources import Sources
from cobaya_flaglet.sky.mask import SkyMask, band_limited, fold
from cobaya_flaglet.statistic.expectation import Expectation
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.mask_terms import MaskTerms
from cobaya_flaglet.statistic.prediction import Predictor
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

    def expectation(self, sources: Sources) -> Expectation:
        """Of the sky average, without the cost of a covariance."""
        statistic, last_ell = self.statistic, self.statistic.ell_max + self.mask.ell_max
        plus, minus = fold(statistic.windows.weights, self.mask.spectrum, statistic.spins, last_ell)
        response = {"EE": band_limited(plus, self.band_limit), "BB": band_limited(minus, self.band_limit)}
        return Expectation(
            Predictor(statistic, sources, last_ell, extra=self.terms.extra), response, self.terms
        )

    def spread_power(self, model: Model, fiducial: Mapping[str, float]) -> dict[str, Real]:
        """[window, f, g] of EE and BB: the mean pseudo-spectrum that the masks add to each window."""
        windows, positive = self.statistic.windows, self
        if (windows.weights < 0).any():
            statistic = replace(self.statistic, windows=replace(windows, weights=np.abs(windows.weights)))
            positive = replace(self, statistic=statistic, depth=replace(self.depth, mean_edges=None))
        terms = positive._without_means
        spectra = replace(model, mask_terms=terms).predictor().all_spectra(model.cosmology, fiducial)
        return white_level(terms, np.abs(windows.weights), spectra)

    def with_spread_variance(
        self, covariances: dict[str, Real], model: Model, fiducial: Mapping[str, float]
    ) -> dict[str, Real]:
        """The covariances with the cosmic variance of that power, unless it leaves one of them indefinite."""
        predictor, result = model.predictor(), dict(covariances)
        spectra = predictor.all_spectra(model.cosmology, fiducial)
        for mode in covariances.keys() & model.response.keys():
            common = predictor.on_nodes(model.response[mode])
            variance = spread_variance(
                self.statistic, self._without_means, common, spectra, self.mask.f_sky, mode
            )
            if is_definite(total := covariances[mode] + variance):
                result[mode] = total
        return result
