"""The E-mode power as it was measured, and the leakage and the scatter that follow from it.

"Null tests" in theory/covariance.md has the equations. All that they need is in a data file of any version.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.band_matrices import as_bands, matrix_function, noise_bands
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real

# In units of the noise. By chance the measured E power can be less than the noise, but leakage only adds.
_LEAST_SIGNAL = {"EE": -0.5, "BB": 0.0}


@dataclass(frozen=True, eq=False)
class Rescaling:
    """Multiplies each side of a window's matrix by factors["E" or "B"][window, f, g]."""

    statistic: Statistic
    factors: Mapping[str, Real]

    def __call__(self, values: Real, mode: str) -> Real:
        """The rescaled values[..., element] of EE, BB or EB."""
        bands = self.factors[mode[0]] @ as_bands(self.statistic, values, mode) @ self.factors[mode[1]].mT
        return bands[..., *self.statistic.pairs(mode)].reshape(values.shape)

    def inverse(self) -> "Rescaling":
        return Rescaling(self.statistic, {part: np.linalg.inv(x) for part, x in self.factors.items()})


def rescaling_to_fiducial(data: DataVector, signals: Mapping[str, Real]) -> Rescaling:
    """What gives the residuals of a sky with these `signals`, of EE and perhaps BB, the file's covariance.

    Each side of a product scatters as the square root of its power, signal plus noise. A window that changes
    sign has no such power, and takes the factors of the nearest one that has. Without any such window, or
    without noise, nothing is rescaled.
    """
    statistic = data.model.statistic
    positive = np.flatnonzero((statistic.windows.weights >= 0).all(axis=1))
    if not (positive.size and np.all(np.diag(data.model.noise) > 0)):
        return Rescaling(statistic, dict.fromkeys("EB", np.eye(len(statistic.matrix))))
    centres = _log_multipoles(statistic)
    nearest = positive[np.abs(centres[:, None] - centres[positive]).argmin(axis=1)]
    noise_root = np.linalg.cholesky(noise_bands(data)[nearest])
    to_noise_units = np.linalg.inv(noise_root)

    def power(values: Real, mode: str) -> Real:
        signal = to_noise_units @ as_bands(statistic, values, mode)[nearest] @ to_noise_units.mT
        return matrix_function(lambda x: 1 + x.clip(_LEAST_SIGNAL[mode]), signal)

    factors = {}
    for mode, signal in signals.items():
        root = np.linalg.cholesky(power(data.measurements[mode].expected, mode))
        inverse = np.linalg.inv(root)
        ratio = matrix_function(lambda x: x**-0.5, inverse @ power(signal, mode) @ inverse.mT)
        factors[mode[0]] = noise_root @ root @ ratio @ inverse @ to_noise_units
    return Rescaling(statistic, factors)


def scale_templates(data: DataVector) -> dict[str, Real]:
    """[scale, element] of EE and of BB: what the fiducial E modes of each angular scale give to the values.

    The spectrum is shared out linearly in ln(ell) between the scales' mean multipoles. The first scale and
    the last also take all that lies beyond them.
    """
    statistic, theory = data.model.statistic, data.theory_vector
    knots = np.unique(_log_multipoles(statistic)[np.unique(statistic.windows.i, return_index=True)[1]])
    shares = [np.interp(np.log(theory.feature_spectra.ells), knots, unit) for unit in np.eye(knots.size)]
    spectra = theory.feature_spectra.all_spectra(data.model.cosmology, data.record["fiducial"])
    return {
        mode: np.array([theory.of_spectra({"EE": share[:, None, None] * spectra}, (mode,)) for share in shares])
        for mode in ("EE", "BB")
    }


def _log_multipoles(statistic: Statistic) -> Real:
    weights = np.abs(statistic.windows.weights)
    return np.log(weights @ np.arange(weights.shape[1]) / weights.sum(axis=1))
