"""The signal of one cosmology, as covariances and expected values need it."""

from collections.abc import Mapping

import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.statistic.multipoles import interpolation_matrix, multipole_nodes
from cobaya_flaglet.statistic.prediction import Predictor
from cobaya_flaglet.support.arrays import Index, Real


class FiducialSpectra:
    """`metric[f, g]`, the features' noise per unit variance, says which combinations of them are alike."""

    def __init__(
        self, predictor: Predictor, cosmology: TabulatedCosmology, params: Mapping[str, float], metric: Real
    ) -> None:
        self._predictor, self._spins = predictor, predictor.statistic.spins
        self._spectra = predictor.spectra(cosmology, params)
        self.has_b_modes = predictor.has_b_modes(params)
        self._b_modes = predictor.spectra(cosmology, params, mode="BB")
        count, size = len(self._spins), len(metric)
        blocks = self._spectra.reshape(-1, count, size, count, size)
        self._totals = np.einsum("nafag,fg->an", blocks, np.linalg.inv(metric))
        typical = np.median(self._totals, axis=1).clip(1e-300)
        self._frame = np.kron(np.diag(np.sqrt(typical)), np.linalg.cholesky(metric))

    def bands(self, response: Real) -> Real:
        """[window, f, g] for response[observable, observable, window, l]."""
        return self._predictor.bands(self._predictor.on_nodes(response), self._spectra)

    def b_mode_bands(self, response: Real) -> Real:
        """The same for the sky's own B modes, which TATT alignments make."""
        return self._predictor.bands(self._predictor.on_nodes(response), self._b_modes)

    def envelope(self, observable: int) -> Real:
        """One spectrum, at every multipole, with the shape of the observable's strongest radial modes."""
        spin = self._spins[observable]
        return (interpolation_matrix(self._predictor.ells, spin, spin) @ self._totals[observable]).clip(0)

    def roots(self, bands: Real) -> Real:
        """A with A A^T = bands[n], smooth in n. Eigenvalues that rounding made negative count as 0."""
        inverse = np.linalg.inv(self._frame)
        values, vectors = np.linalg.eigh(inverse @ bands @ inverse.T)
        return self._frame @ (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.mT


def hat_functions(weights: Real) -> tuple[Index, Real]:
    """Multipoles about 10% apart across the windows, and the weights [node, l] of linear interpolation."""
    used = np.flatnonzero(weights.any(axis=0))
    nodes = multipole_nodes(used[0], used[-1], per_decade=24)
    ell = np.arange(weights.shape[1])
    return nodes, np.array([np.interp(ell, nodes, unit) for unit in np.eye(nodes.size)])
