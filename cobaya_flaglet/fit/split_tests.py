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
    """The result of comparing the signal's amplitude in two parts of the data.

    Attributes
    ----------
    amplitudes : tuple of two float
        The amplitude of each part, relative to the model that fits both together.
    errors : tuple of two float
        The error that each amplitude would have on its own.
    correlation : float
        The correlation coefficient of the two amplitudes.
    difference, error : float
        The first amplitude less the second, and the error of that. The error allows for the correlation,
        and for the part of any difference that the joint fit absorbs.
    p_value : float
        The chance of a larger difference, of either sign.
    """

    amplitudes: tuple[float, float]
    errors: tuple[float, float]
    correlation: float
    difference: float
    error: float
    p_value: float


class SplitTester:
    """Makes any number of split tests of one data vector's EE, and shares their set-up.

    The arguments are those of `split_test`. If `marginalise` comes from a likelihood, `prefix` is that
    likelihood's prefix for the names of its parameters.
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
        """Return orthonormal columns that span the part of the whitened data that these cuts keep."""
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
    """Test whether two parts of the data agree on the amplitude of the signal.

    A few parameters are first fitted to both parts together, so that a wrong fiducial model does not look
    like a disagreement. Each part then gets its own amplitude, relative to that fit. The fitted parameters
    are not returned, so the test is safe on blinded data.

    Parameters
    ----------
    data : DataVector
        The data, of which the EE values are tested.
    first, second : mapping
        The two parts, each written as the likelihood's cuts. For example, ``{"r_max": 2000}`` and
        ``{"r_min": 2000}`` split the survey at a radius of 2000 Mpc. The parts may overlap.
    free : sequence of str, optional
        The parameters that are fitted to both parts. By default they are `sigma8`, `omch2` and `A_IA`, which
        takes a few runs of CAMB. If `sigma8` is not listed, an overall amplitude is fitted in its place.
    marginalise : mapping, optional
        Errors of the calibration to add to the covariance, written as for the likelihood's `marginalise`.

    Returns
    -------
    SplitTest
        Its `amplitudes` are those of the two parts, relative to the joint fit, with their `errors` and their
        `correlation`. Its `difference` is the first amplitude less the second, with the error `error`. Its
        `p_value` is the chance of a larger difference, of either sign.

    Raises
    ------
    InputError
        If a part keeps no data, or if both parts hold the same signal.

    Examples
    --------
    >>> from cobaya_flaglet import DataVector, split_test
    >>> data = DataVector.load("data/example.h5")
    >>> test = split_test(data, {"r_max": 2612}, {"r_min": 2612}, free=["A_IA"])
    >>> print(f"The amplitudes differ by {test.difference:.2f}.")
    The amplitudes differ by 0.02.
    """
    return SplitTester(data, free, marginalise)(first, second)


def usual_splits(data: DataVector) -> dict[str, tuple[Cuts, Cuts]]:
    """Return the cuts of the default splits, by their names.

    One splits the galaxies at their median radius, and the other splits the angular scales in half. A split
    is left out if the data have too few radii or scales for it.
    """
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
