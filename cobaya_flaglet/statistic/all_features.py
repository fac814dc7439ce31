"""Every radial feature, as a combination of the independent ones that a data vector stores."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import eigh

from cobaya_flaglet.lensing.sources import Sources
from cobaya_flaglet.statistic.independent import independent_subset
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.options import FlagletOptions
from cobaya_flaglet.statistic.radial import FEATURE_THRESHOLD, Features, flaglet_features
from cobaya_flaglet.support.arrays import Index, Mask, Real

_TAILS = 0.02  # of the galaxies' weight, at each end, which does not count as among them
_CONCENTRATION = 0.9
_DISTINCT = 0.05  # the share of a feature's variance that must be new, for it to be worth a panel


@dataclass(frozen=True, eq=False)
class AllFeatures:
    """`features` is `combinations`[stored, feature] of the stored ones, as far as the sample can tell.

    `rows`[stored, cell] are the stored ones on the sample's cells, which have `radii` and `shares` of weight.
    If the sample is `binned`, its bins are all the features that there are.
    """

    features: Features
    combinations: Real
    rows: Real
    radii: Real
    shares: Real
    binned: bool

    @classmethod
    def of(cls, statistic: Statistic, sources: Sources, settings: Mapping[str, Any]) -> "AllFeatures":
        """`settings` are those of the survey file that made the statistic."""
        basis, shares = statistic.basis, sources.weight[0].clip(0) / sources.weight[0].clip(0).sum()
        modes = basis(sources.z_obs)
        rows, features = statistic.features.matrix @ modes, statistic.features
        combinations = np.eye(len(rows))
        if not basis.tomographic:
            given = {key: value for key, value in settings["flaglets"].items() if value is not None}
            nu, J0 = given.get("nu", FlagletOptions.nu), int(given.get("J0", FlagletOptions.J0))
            features, root = flaglet_features(basis.P, basis.tau, nu, J0), np.sqrt(shares)
            size = np.linalg.norm(rows * root, axis=1, keepdims=True)
            targets = (features.matrix @ modes * root).T
            combinations = np.linalg.lstsq((rows * root / size).T, targets)[0] / size
        return cls(features, combinations, rows, basis.radius(sources.z_obs), shares, basis.tomographic)

    def quantile(self, share: Any) -> Any:
        """The radius, in Mpc, within which this share of the galaxies' weight lies."""
        order = np.argsort(self.radii)
        return self.radii[order][np.searchsorted(np.cumsum(self.shares[order])[:-1], share)]

    @property
    def extent(self) -> tuple[float, float]:
        """The radii between which nearly all of the galaxies lie."""
        return float(self.quantile(_TAILS)), float(self.quantile(1 - _TAILS))

    def _gram(self, vectors: Real, cells: Mask | bool = True) -> Real:
        rows = vectors.T @ self.rows
        return rows * (self.shares * cells) @ rows.T

    def _independent(self, picked: Mask, threshold: float) -> Index:
        """As for the stored ones, features of unit norm compete by their variance among the galaxies."""
        index = np.flatnonzero(picked & self.features.matrix.any(axis=1))
        unit = self.combinations[:, index] / np.linalg.norm(self.features.matrix[index], axis=1)
        return index[independent_subset(self._gram(unit), threshold)] if index.size else index

    def among_galaxies(self) -> Index:
        """The features worth showing: distinct, and within the `extent`, or as near to it as any is."""
        (low, high), r = self.extent, self.features.r
        if self.binned:
            return np.arange(len(r))
        distance = np.maximum(low - r, r - high).clip(0)
        return self._independent(distance <= distance.min(), _DISTINCT)

    def span(self, picked: Mask, r_min: float, r_max: float) -> Real:
        """V[stored, combination] for the `picked` features, concentrated between two radii.

        Flaglets are overcomplete, so those of a wide range span the galaxies outside it too. The combinations
        that stay are those with at least 90% as large a share of their variance inside as the best has.
        """
        vectors = self.combinations[:, self._independent(picked, FEATURE_THRESHOLD)]
        inside = (self.radii >= r_min) & (self.radii <= r_max)
        if vectors.size and not (self.binned or inside.all()):
            vectors = vectors / np.sqrt(np.diag(self._gram(vectors)))
            shares, combined = eigh(self._gram(vectors, inside), self._gram(vectors))
            vectors = vectors @ combined[:, (shares >= _CONCENTRATION * shares[-1]) & inside.any()]
        return np.eye(len(vectors)) if vectors.shape[1] >= len(vectors) else vectors
