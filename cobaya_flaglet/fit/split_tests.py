"""Whether two parts of a data vector agree on the signal's amplitude. See theory/systematics.md."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import orth, solve_triangular
from scipy.stats import norm

from cobaya_flaglet.datafile.data_vector import BLINDING, DataVector
from cobaya_flaglet.fit.cuts import CUTS, combinations, projection
from cobaya_flaglet.fit.linear_model import LinearModel
from cobaya_flaglet.fit.marginalise import calibration_errors
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

Cuts = Mapping[str, Any]

_LEAST_DIFFERENCE = 1e-6  # of the variance that two independent parts would have


@dataclass(frozen=True)
class SplitTest:
    """`amplitudes` are the two parts' own, in units of their joint best fit, with `errors` as if alone.

    The first exceeds the second by `difference` +- `error`, which allows for their `correlation` and for what
    the joint fit absorbs. `p_value` is the chance of a larger one, of either sign.
    """

    amplitudes: tuple[float, float]
    errors: tuple[float, float]
    correlation: float
    difference: float
    error: float
    p_value: float


class SplitTester:
    """Set up once, for any splits of one data vector's EE. The arguments are those of `split_test`.

    `prefix` is that of the likelihood whose `marginalise` this is.
    """

    def __init__(
        self, data: DataVector, free: Sequence[str] | None, marginalise: Cuts | None, prefix: str = ""
    ) -> None:
        self._data, covariance = data, data.covariance
        if marginalise:
            errors = calibration_errors(
                Section(marginalise, "split", prefix="marginalise."), data, prefix=prefix
            )
            covariance = covariance + errors.T @ errors
        self._whiten, self._model = whitener(covariance), LinearModel(data, free)
        hidden = ["sigma8", "omch2", *data.record[BLINDING]["also"]] if data.blinded else []
        if fixed := [name for name in hidden if name not in self._model.free]:
            logger.warning(
                f"The blinding has moved {' and '.join(fixed)}, so the parts may disagree for that reason "
                "alone. Let the split test fit them too, with --free (free= in Python)."
            )

    def _space(self, name: str, cuts: Cuts) -> Real:
        """Orthonormal columns that span, in the whitened data, what the cuts keep."""
        options = Section({name: cuts}, "split").section(name).allow(*CUTS)
        cut = projection(self._data.model.statistic, combinations(options, self._data))
        if not cut.shape[0]:
            raise options.error(
                "", "keeps no data. Widen it; 'cobaya-flaglet info' lists the scales and radii."
            )
        return np.linalg.qr(solve_triangular(self._whiten, cut.toarray().T, trans="T", lower=True))[0]

    def __call__(self, first: Cuts, second: Cuts, values: Real | None = None) -> SplitTest:
        values = self._data.values if values is None else values
        parts = self._space("first", first), self._space("second", second)
        union = orth(np.hstack(parts), rcond=1e-6)
        whiten = union.T @ self._whiten
        best, slopes = self._model.fit(values, whiten)
        signal, residual = whiten @ best, whiten @ (values - best)
        seen = np.array([union.T @ (part @ (part.T @ (union @ signal))) for part in parts])
        weights = seen / (seen @ signal)[:, None]
        covariance, contrast = weights @ weights.T, weights[0] - weights[1]
        if contrast @ contrast < _LEAST_DIFFERENCE * np.trace(covariance):
            raise InputError("The two parts of this split hold the same signal. Give each cuts of its own.")
        pull = contrast @ slopes
        absorbed = pull @ np.linalg.solve(slopes.T @ slopes + np.eye(pull.size), pull)
        difference, error = float(contrast @ residual), float(np.sqrt(contrast @ contrast - absorbed))
        amplitudes, errors = 1 + weights @ residual, np.sqrt(np.diag(covariance))
        return SplitTest(
            tuple(amplitudes.tolist()),
            tuple(errors.tolist()),
            float(covariance[0, 1] / errors.prod()),
            difference,
            error,
            float(2 * norm.sf(abs(difference) / error)),
        )


def split_test(
    data: DataVector,
    first: Cuts,
    second: Cuts,
    *,
    free: Sequence[str] | None = None,
    marginalise: Cuts | None = None,
) -> SplitTest:
    """Whether one model fits two parts of the data. It tells nothing of that model, so it keeps a blind.

    first, second  the likelihood's cuts, such as {"r_max": 2000} and {"r_min": 2000}. They may overlap.
    free           the parameters that are fitted to both together; by default sigma8, omch2 and A_IA
    marginalise    errors of the calibration, as for the likelihood
    """
    return SplitTester(data, free, marginalise)(first, second)


def usual_splits(data: DataVector) -> dict[str, tuple[Cuts, Cuts]]:
    """Near against far, at the median radius, and large scales against small ones, where the data allow."""
    splits: dict[str, tuple[Cuts, Cuts]] = {}
    every, windows = data.all_features, data.model.statistic.windows
    radii = np.unique(every.radii)
    if radii.size > 1:
        below = min(int(np.searchsorted(radii, every.quantile(0.5))), radii.size - 2)
        middle = round(float(radii[below : below + 2].mean()))
        halves = {"r_max": middle}, {"r_min": middle}
        if all(combinations(Section(cuts), data)[0].size for cuts in halves):
            splits["near against far"] = halves
    scales = np.unique(windows.i[windows.i == windows.i2]).tolist()
    if len(scales) > 1:
        half = (len(scales) + 1) // 2
        splits["large against small scales"] = (
            {"angular_scales": scales[:half]},
            {"angular_scales": scales[half:]},
        )
    return splits
