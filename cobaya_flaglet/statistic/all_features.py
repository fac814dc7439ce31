"""Every radial feature, as a combination of the independent ones that a data vector stores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import eigh

from cobaya_flaglet.lensing.sources import Sources
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.options import FlagletOptions
from cobaya_flaglet.statistic.radial import FEATURE_THRESHOLD, Features, flaglet_features, radial_bands
from cobaya_flaglet.support.arrays import Mask, Real
from cobaya_flaglet.transform.laguerre import laguerre_functions

_TAILS = 0.02  # of the galaxies' weight, at each end, which does not count as among them
_CONCENTRATION = 0.9
_DISTINCT = 0.05  # the share of a feature's variance that must be new, for it to be worth showing
_FEWEST_SHOWN = 3


class AllFeatures:
    """All the radial features of a data vector, of which its file stores only an independent subset.

    `features` holds every radial scale at each of its nodes or, for tomography, the bins. `radii` holds the
    radius, in Mpc, of each narrow cell of observed redshift in the sample. The argument `settings` is the
    survey file that made the statistic.
    """

    def __init__(self, statistic: Statistic, sources: Sources, settings: Mapping[str, Any]) -> None:
        basis, weight = statistic.basis, sources.weight[0].clip(0)
        self._basis, self._stored = basis, statistic.features
        self.radii, self._shares = basis.radius(sources.z_obs), weight / weight.sum()
        self._radial_modes, self.features = basis(sources.z_obs) * np.sqrt(self._shares), statistic.features
        if not basis.tomographic:
            given = {key: value for key, value in settings["flaglets"].items() if value is not None}
            nu, J0 = given.get("nu", FlagletOptions.nu), int(given.get("J0", FlagletOptions.J0))
            self.features = flaglet_features(basis.P, basis.tau, nu, J0)
            self._bands = radial_bands(basis.P, nu, J0)

    def quantile(self, share: float) -> float:
        """The radius, in Mpc, within which this share of the galaxies' weight lies."""
        order = np.argsort(self.radii)
        return float(self.radii[order][np.searchsorted(np.cumsum(self._shares[order])[:-1], share)])

    @property
    def extent(self) -> tuple[float, float]:
        """The radii between which nearly all of the galaxies lie."""
        return self.quantile(_TAILS), self.quantile(1 - _TAILS)

    def in_stored(self, matrix: Real) -> Real:
        """Write each row of matrix[row, p] as a combination of the stored features: V[feature, row]."""
        if self._basis.tomographic:
            return matrix.T
        stored = self._stored.matrix @ self._radial_modes
        size = np.linalg.norm(stored, axis=1, keepdims=True)
        return np.linalg.lstsq((stored / size).T, (matrix @ self._radial_modes).T)[0] / size

    def _gram(self, matrix: Real, cells: Mask | slice = slice(None)) -> Real:
        rows = matrix @ self._radial_modes[:, cells]
        return rows @ rows.T

    def _independent(self, features: Features, threshold: float) -> Features:
        return (
            features.independent(self._radial_modes @ self._radial_modes.T, threshold)
            if features.j.size
            else features
        )

    def among_galaxies(self) -> Features:
        """Choose the features to plot: those that differ from each other and lie within the `extent`.

        If that leaves too few, the features outside the extent are moved to its edges.
        """
        (low, high), every, basis = self.extent, self.features, self._basis
        if basis.tomographic:
            return every
        shown = self._independent(every[(every.r >= low) & (every.r <= high)], _DISTINCT)
        if shown.j.size >= min(_FEWEST_SHOWN, self._stored.j.size):
            return shown
        r = every.r.clip(low, high)
        matrix = np.array([self._bands[j] for j in every.j]) * laguerre_functions(basis.P, r, basis.tau).T
        return self._independent(Features(matrix, every.j, r), _DISTINCT)

    def span(self, picked: Mask, r_min: float, r_max: float) -> tuple[Real, float]:
        """Find the combinations of the `picked` features that come from galaxies between two radii.

        It is not enough to keep the features that are centred in the range. Flaglets are redundant, so those
        still carry the information of the galaxies outside it. We therefore find what share of each
        combination's variance comes from inside, and keep those that reach 90% of the best share.

        Returns the combinations as V[stored feature, combination], and that best share.
        """
        features, count, best = self.features, self._stored.j.size, 1.0
        inside = (self.radii >= r_min) & (self.radii <= r_max)
        if self._basis.tomographic:
            matrix = features.matrix[picked & (features.r >= r_min) & (features.r <= r_max)]
        elif picked.all():
            matrix = self._stored.matrix
        else:
            matrix = self._independent(features[picked], FEATURE_THRESHOLD).matrix
        if matrix.size and not (self._basis.tomographic or inside.all()):
            matrix = matrix / np.sqrt(np.diag(self._gram(matrix)))[:, None]
            shares, combined = eigh(self._gram(matrix, inside), self._gram(matrix))
            best = float(shares[-1])
            matrix = combined[:, (shares >= _CONCENTRATION * best) & inside.any()].T @ matrix
        return np.eye(count) if len(matrix) >= count else self.in_stored(matrix), best
