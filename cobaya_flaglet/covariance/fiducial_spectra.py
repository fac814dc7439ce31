"""The signal of one cosmology, as covariances and expected values need it."""

from collections.abc import Mapping

import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.statistic.feature_spectra import FeatureSpectra
from cobaya_flaglet.statistic.multipoles import interpolation_matrix, multipole_nodes
from cobaya_flaglet.support.arrays import Index, Real


class FiducialSpectra:
    """The spectra of the radial features in the fiducial model, computed once for all that needs them.

    `of_sky` maps "EE", and "BB" if the alignments make any, to the `all_spectra` of `feature_spectra`.
    `metric[f, g]` is the features' noise per unit variance, which says what combinations of them are alike.
    """

    def __init__(
        self,
        feature_spectra: FeatureSpectra,
        cosmology: TabulatedCosmology,
        params: Mapping[str, float],
        metric: Real,
    ) -> None:
        self.feature_spectra, self._spins = feature_spectra, feature_spectra.statistic.spins
        self.has_b_modes = feature_spectra.has_b_modes(params)
        self.of_sky = {
            mode: feature_spectra.all_spectra(cosmology, params, mode=mode)
            for mode in ("EE", "BB")[: 1 + self.has_b_modes]
        }
        self._spectra = feature_spectra.of_features(self.of_sky["EE"])
        self._b_modes = feature_spectra.of_features(self.of_sky.get("BB", 0 * self.of_sky["EE"]))
        count, size = len(self._spins), len(metric)
        blocks = self._spectra.reshape(-1, count, size, count, size)
        self._totals = np.einsum("nafag,fg->an", blocks, np.linalg.inv(metric))
        typical = np.median(self._totals, axis=1).clip(1e-300)
        self._frame = np.kron(np.diag(np.sqrt(typical)), np.linalg.cholesky(metric))

    def bands(self, response: Real) -> Real:
        """Sum the E-mode spectra with response[observable, observable, window, l], to give [window, f, g]."""
        return self.feature_spectra.bands(self.feature_spectra.on_nodes(response), self._spectra)

    def b_mode_bands(self, response: Real) -> Real:
        """Do as `bands` does, for the sky's own B modes, which TATT alignments make."""
        return self.feature_spectra.bands(self.feature_spectra.on_nodes(response), self._b_modes)

    def envelope(self, observable: int) -> Real:
        """One spectrum, at every multipole, with the shape of the observable's strongest radial modes."""
        spin = self._spins[observable]
        return (interpolation_matrix(self.feature_spectra.ells, spin, spin) @ self._totals[observable]).clip(
            0
        )

    def roots(self, bands: Real) -> Real:
        """Return square roots A[n] of the matrices bands[n], such that A A^T = bands[n].

        The roots change smoothly with n. Eigenvalues that rounding made negative count as 0.
        """
        inverse = np.linalg.inv(self._frame)
        values, vectors = np.linalg.eigh(inverse @ bands @ inverse.T)
        return self._frame @ (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.mT


def hat_functions(weights: Real) -> tuple[Index, Real]:
    """Multipoles about 10% apart across the windows, and the weights [node, l] of linear interpolation."""
    used = np.flatnonzero(weights.any(axis=0))
    nodes = multipole_nodes(used[0], used[-1], per_decade=24)
    ell = np.arange(weights.shape[1])
    return nodes, np.array([np.interp(ell, nodes, unit) for unit in np.eye(nodes.size)])
