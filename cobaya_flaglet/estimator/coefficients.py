"""Fourier-Laguerre coefficients and their spectra, straight from galaxies: no pixels, no radial bins."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cobaya_flaglet.inputs.galaxies import Galaxies
from cobaya_flaglet.sky.harmonics import alm_size, components, cross_spectra, sum_over_points
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.memory import require_memory
from cobaya_flaglet.support.parallel import sum_in_place
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram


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
        """That map with a mean of 1, or zero without noise."""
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


class Estimator:
    """f_lm,p = sum_g w_g R_p(z_g) e_g conj(sY_lm(n_g)), summed over chunks of galaxies and over MPI ranks.

    By the `histogram`, weights are scaled to sum to 4 pi and shear is divided by its mean response. With
    `mask_ell_max` the mask is summed too; with `probe`, a combination of the modes p, so is the shear of that
    combination with the sign of e2 flipped.
    """

    def __init__(
        self,
        statistic: Statistic,
        histogram: RedshiftHistogram,
        mask_ell_max: int | None = None,
        probe: Real | None = None,
    ) -> None:
        self.statistic = statistic
        self._scale, self._response = 4 * np.pi / histogram.weight.sum(), histogram.mean_response
        self._mask_ell_max, self._probe = mask_ell_max, probe
        self.coefficients = Coefficients.zeros(statistic)
        self.flipped = np.zeros((2, alm_size(statistic.ell_max)), dtype=complex)
        require_memory(f"The mask up to ell = {mask_ell_max}", 160 * alm_size(mask_ell_max or 0))
        self._mask = np.zeros(alm_size(mask_ell_max or 0), dtype=complex)
        self._sums = np.zeros(3)  # of w^2, v and v^2, where v = w^2 |e|^2

    def add(self, galaxies: Galaxies) -> None:
        statistic, ell_max = self.statistic, self.statistic.ell_max
        where = np.column_stack([galaxies.theta, galaxies.phi])
        weight, radial = galaxies.weight * self._scale, statistic.basis(galaxies.z)
        self_pairs = []
        for index, (name, spin) in enumerate(zip(statistic.observables, statistic.spins, strict=True)):
            values = components(galaxies.fields[name]) * (weight / (self._response if name == "shear" else 1))
            for row, mode in enumerate(radial, index * len(radial)):
                self.coefficients.alm[: len(values), row] += sum_over_points(
                    values * mode, spin, ell_max, where
                )
            variance = (values**2).sum(axis=0)
            self_pairs.append((radial * variance) @ radial.T / (4 * np.pi * len(values)))
            if name == "shear" and self._probe is not None:
                self.flipped += sum_over_points(
                    values * [[1], [-1]] * (self._probe @ radial), 2, ell_max, where
                )
            if self._mask_ell_max:
                self.coefficients.noise_alm[index] += sum_over_points(variance[None], 0, ell_max, where)[0]
            if index == 0 and self._mask_ell_max:
                self._mask += sum_over_points(weight[None], 0, self._mask_ell_max, where)[0]
                self._sums += weight @ weight, variance.sum(), variance @ variance
        self.coefficients.self_pairs[:] += block_diag(*self_pairs)

    def run(self, chunks: Iterable[Galaxies]) -> "Estimator":
        """Add all of the chunks, which this process holds alone."""
        for galaxies in chunks:
            self.add(galaxies)
        return self

    def sum_over_ranks(self) -> None:
        for total in (*vars(self.coefficients).values(), self.flipped, self._mask, self._sums):
            sum_in_place(total)

    @property
    def mask(self) -> SkyMask:
        weight2, variance, variance2 = self._sums.tolist()
        shots = weight2 / (4 * np.pi), 4 * np.pi * variance2 / variance**2
        return SkyMask(self._mask, self.coefficients.noise_pattern(0), *shots)
