"""The parts of a data vector: each mode's measurement, and the model that predicts them."""

from dataclasses import dataclass, field

import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.sources import Sources
from cobaya_flaglet.statistic.expectation import Expectation
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.mask_terms import MaskTerms
from cobaya_flaglet.statistic.prediction import Predictor
from cobaya_flaglet.support.arrays import Real


@dataclass(frozen=True, eq=False)
class Measurement:
    """One mode (EE, BB or EB): its values, their covariance, and their expectation in the fiducial model.

    `terms` holds the upper triangle, row by row, of each term of that covariance but the last.
    """

    values: Real
    covariance: Real
    expected: Real
    elements: np.ndarray
    terms: dict[str, Real] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Model:
    """What turns a cosmology into a data vector.

    `response` maps "EE" and "BB" to windows with the mask folded in, [observable, observable, window, l].
    `cosmology` is the fiducial one, `noise[f, g]` the spectrum of the self-pairs, and `modes[window]` the
    number of independent modes that each window averages. `mask_terms` hold what that one mask misses; only
    the sky average of a catalogue has them.
    """

    statistic: Statistic
    sources: Sources
    response: dict[str, Real]
    cosmology: TabulatedCosmology
    noise: Real
    modes: Real
    mask_terms: MaskTerms | None = None

    def predictor(self, method: str = "exact", route: str = "contracted", accuracy: float = 1.0) -> Predictor:
        last_ell, extra = (
            self.response["EE"].shape[-1] - 1,
            self.mask_terms.extra if self.mask_terms else None,
        )
        return Predictor(self.statistic, self.sources, last_ell, method, route, accuracy, extra)

    def expectation(
        self, method: str = "exact", route: str = "contracted", accuracy: float = 1.0
    ) -> Expectation:
        return Expectation(self.predictor(method, route, accuracy), self.response, self.mask_terms)
