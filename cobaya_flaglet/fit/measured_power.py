"""The E-mode power as it was measured, and the leakage and the scatter that follow from it.

"Null tests" in theory/covariance.md has the equations. All that they need is in a data file of any version.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.band_matrices import as_bands, noise_bands
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real

# In units of the noise. By chance the measured E power can be less than the noise, but leakage only adds.
_LEAST_SIGNAL = {"E": -0.5, "B": 0.0}
_MODE_COUNTING_ERROR = 0.05  # of a variance
_MOST_CANCELLED = 0.7  # set on mocks: the leakage of other scales than a window's own never cancels

Signals = Mapping[str, Real]  # the expected values of "EE" and, where BB or EB is concerned, of "BB"


class Rescaling:
    """How the scatter of a data file's values changes with the signal.

    In each window, the radial features are combined so that both the noise and the fiducial signal are
    diagonal. The variance of a product of two such combinations goes as the product of their powers, signal
    plus noise. A window that changes sign has no such power, and takes that of the nearest one that has.
    Without any such window, or without noise, nothing is rescaled.
    """

    def __init__(self, data: DataVector) -> None:
        self._data, self._statistic = data, (statistic := data.model.statistic)
        self._fiducial = {mode: part.expected for mode, part in data.measurements.items() if mode != "EB"}
        self._bases: dict[str, Real] = {}  # [window, combination, feature], for E and for B
        positive = np.flatnonzero((statistic.windows.weights >= 0).all(axis=1))
        if positive.size and np.all(np.diag(data.model.noise) > 0):
            centres = _log_multipoles(statistic)
            self._nearest = positive[np.abs(centres[:, None] - centres[positive]).argmin(axis=1)]
            to_unit = np.linalg.inv(np.linalg.cholesky(noise_bands(data)[self._nearest]))
            for mode, values in self._fiducial.items():
                signal = to_unit @ as_bands(statistic, values, mode)[self._nearest] @ to_unit.mT
                self._bases[mode[0]] = np.linalg.eigh(signal)[1].mT @ to_unit

    def __call__(self, values: Real, mode: str, signals: Signals, undo: bool = False) -> Real:
        """Rescale the residuals values[..., element] of a sky with these `signals` to the file's covariance.

        With `undo`, residuals that have the file's covariance are given that of such a sky instead.
        """
        if not self._bases:
            return values
        ratios = self._variances(mode, self._fiducial) / self._variances(mode, signals)
        left, right = (self._bases[part] for part in mode)
        products = left @ as_bands(self._statistic, values, mode) @ right.mT
        bands = np.linalg.inv(left) @ (products * ratios ** (0.5 - undo)) @ np.linalg.inv(right).mT
        return bands[..., *self._statistic.pairs(mode)].reshape(values.shape)

    def _signal_to_noise(self, part: str, signals: Signals) -> Real:
        """Return signal over noise of E or B, as [window, combination], with the strongest fiducial last."""
        basis, bands = self._bases[part], as_bands(self._statistic, signals[2 * part], 2 * part)
        return np.sum(basis @ bands[self._nearest] * basis, axis=2).clip(_LEAST_SIGNAL[part])

    def _variances(self, mode: str, signals: Signals) -> Real:
        """Return the variances [window, combination, combination'], in units of those of noise alone."""
        left, right = (self._signal_to_noise(part, signals) for part in mode)
        left, right = left[:, :, None], right[:, None]
        cancelled = self._cancelled_share * left.clip(0) * right if mode == "EB" else 0
        return (1 + left) * (1 + right) - cancelled

    @cached_property
    def _cancelled_share(self) -> Real:
        """[window, 1, 1]: how much of the product of signal and leakage is absent from the variance of EB.

        E modes times their own leakage nearly cancel along a straight edge, but not about scattered holes.
        The file's covariance says which holds here, for the strongest combination, if its signal is large.
        """
        (left, right), count = self._statistic.pairs("EB"), len(self._nearest)
        weights = self._bases["E"][:, -1, left] * self._bases["B"][:, -1, right]
        blocks = self._data.measurements["EB"].covariance.reshape(count, left.size, count, left.size)
        variance = np.einsum("wa,wab,wb->w", weights, blocks[self._nearest, :, self._nearest], weights)
        signal, leakage = (self._signal_to_noise(part, self._fiducial)[:, -1] for part in "EB")
        whole = (1 + signal) * (1 + leakage)
        missing = 1 - variance * self._data.model.mode_counts[self._nearest] / whole
        product = signal * leakage / whole
        return (missing * product / (product**2 + _MODE_COUNTING_ERROR**2)).clip(0, _MOST_CANCELLED)[
            :, None, None
        ]


def scale_templates(data: DataVector) -> dict[str, Real]:
    """Return what the fiducial E modes of each angular scale add to EE and BB, as [scale, element].

    The spectrum is shared out linearly in ln(ell) between the scales' mean multipoles. The first scale and
    the last also take all that lies beyond them.
    """
    statistic, theory = data.model.statistic, data.theory_vector
    knots = np.unique(_log_multipoles(statistic)[np.unique(statistic.windows.i, return_index=True)[1]])
    shares = [np.interp(np.log(theory.feature_spectra.ells), knots, unit) for unit in np.eye(knots.size)]
    spectra = theory.feature_spectra.all_spectra(data.model.cosmology, data.record["fiducial"])
    return {
        mode: np.array(
            [theory.of_spectra({"EE": share[:, None, None] * spectra}, (mode,)) for share in shares]
        )
        for mode in ("EE", "BB")
    }


def _log_multipoles(statistic: Statistic) -> Real:
    weights = np.abs(statistic.windows.weights)
    return np.log(weights @ np.arange(weights.shape[1]) / weights.sum(axis=1))
