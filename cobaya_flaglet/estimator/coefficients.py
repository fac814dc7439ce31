"""Fourier-Laguerre coefficients and the values that their spectra give."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.sky.harmonics import alm_size, cross_spectra
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.memory import require_memory


@dataclass(frozen=True, eq=False)
class Coefficients:
    """alm[E or B, (observable, p), lm], and the spectrum that self-pairs add to both EE and BB.

    noise_alm[observable, lm] is the map of w^2 |e|^2, which tells where on the sky the self-pairs lie.
    """

    alm: Complex
    self_pairs: Real
    noise_alm: Complex

    @classmethod
    def zeros(cls, statistic: Statistic) -> "Coefficients":
        rows, size = statistic.matrix.shape[1], alm_size(statistic.ell_max)
        require_memory(f"{rows} radial modes up to ell = {statistic.ell_max}", 32 * (rows + 16) * size)
        alm, noise_alm = (
            np.zeros((*shape, size), dtype=complex) for shape in ((2, rows), (len(statistic.spins),))
        )
        return cls(alm, np.zeros((rows, rows)), noise_alm)

    def noise_pattern(self, observable: int) -> Complex:
        """An observable's map of shape noise, scaled to a mean of 1. It is zero if there is no noise."""
        alm = self.noise_alm[observable]
        return alm * (np.sqrt(4 * np.pi) / (alm[0].real or 1.0))

    def data_vectors(self, statistic: Statistic) -> dict[str, Real]:
        """The flaglet covariances of each mode, without self-pairs."""
        rows = len(self.self_pairs)
        spectra = cross_spectra(self.alm.reshape(2 * rows, -1))
        e, b = slice(rows), slice(rows, None)
        blocks = {
            "EE": spectra[:, e, e] - self.self_pairs,
            "BB": spectra[:, b, b] - self.self_pairs,
            "EB": spectra[:, e, b],
        }
        return {mode: statistic.compress(blocks[mode], mode) for mode in statistic.modes}
