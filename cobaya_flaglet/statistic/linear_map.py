"""The data vector's layout, and the map onto it from spectra C_l(a, b) of the rows a = (observable, p)."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from cobaya_flaglet.conventions.observables import SPINS
from cobaya_flaglet.statistic.angular import AngularWindows
from cobaya_flaglet.statistic.radial import Features, RadialBasis
from cobaya_flaglet.support.arrays import Index, Real

MODES = ("EE", "BB", "EB")


@dataclass(frozen=True, eq=False)
class Statistic:
    """The linear map from angular spectra to the data vector.

    The element (window, f, g) is sum_l windows.weights[window, l] (F C_l F^T)[f, g], where F is `matrix` and
    C_l holds the spectra of the radial modes. The data vector runs over the windows, and within each window
    over the `pairs` of features f and g.
    """

    observables: tuple[str, ...]
    basis: RadialBasis
    features: Features
    windows: AngularWindows

    @cached_property
    def spins(self) -> tuple[int, ...]:
        return tuple(SPINS[name] for name in self.observables)

    @property
    def main_spin(self) -> int:
        """The spin whose mask coupling is used for all observables: that of the shear, if it is one."""
        return 2 if 2 in self.spins else self.spins[0]

    @property
    def ell_max(self) -> int:
        return self.windows.weights.shape[1] - 1

    @cached_property
    def matrix(self) -> Real:
        """F[(observable, feature), (observable, p)]."""
        return block_diag(*[self.features.matrix] * len(self.observables))

    @cached_property
    def observable_of(self) -> Index:
        """The observable to which each row of `matrix` belongs."""
        return np.repeat(np.arange(len(self.observables)), self.features.j.size)

    @property
    def modes(self) -> tuple[str, ...]:
        """The modes that can be measured. If convergence is the only observable, there is only EE."""
        return MODES if any(self.spins) else MODES[:1]

    def pairs(self, mode: str = "EE") -> tuple[Index, Index]:
        """The features f and g of the elements of one window."""
        return self._pairs[mode]

    @cached_property
    def _pairs(self) -> dict[str, tuple[Index, Index]]:
        has_b = np.array(self.spins)[self.observable_of] > 0
        every = np.ones((has_b.size, has_b.size), dtype=bool)
        chosen = {"EE": np.triu(every), "BB": np.triu(np.outer(has_b, has_b)), "EB": every & has_b}
        return {mode: (np.nonzero(used)[0], np.nonzero(used)[1]) for mode, used in chosen.items()}

    def size(self, mode: str = "EE") -> int:
        return len(self.windows) * self.pairs(mode)[0].size

    def in_features(self, matrices: Real) -> Real:
        """Take matrices[..., a, b] from the radial modes to the features, as F M F^T."""
        return self.matrix @ matrices @ self.matrix.T

    def flatten(self, bands: Real, mode: str = "EE") -> Real:
        """The data vector from bands[window, f, g]."""
        left, right = self.pairs(mode)
        return bands[:, left, right].ravel()

    def compress(self, spectra: Real, mode: str = "EE") -> Real:
        """The data vector from measured spectra[l, a, b]."""
        return self.flatten(self.in_features(np.tensordot(self.windows.weights, spectra, 1)), mode)

    def elements(self, mode: str = "EE") -> np.ndarray:
        """A record for each element. `ell` is its window's mean multipole, and angles are in degrees."""
        left, right = (np.tile(side, len(self.windows)) for side in self.pairs(mode))
        window = np.repeat(np.arange(len(self.windows)), self.pairs(mode)[0].size)
        windows, count = self.windows, self.features.j.size
        weights = np.abs(windows.weights)
        columns: dict[str, np.ndarray] = {}
        for suffix, side in (("", left), ("2", right)):
            columns |= {
                f"spin{suffix}": np.array(self.spins)[self.observable_of[side]],
                f"i{suffix}": getattr(windows, f"i{suffix}")[window],
                f"j{suffix}": self.features.j[side % count],
                f"r{suffix}": self.features.r[side % count],
                f"orientation{suffix}": getattr(windows, f"orientation{suffix}")[window],
            }
        columns["dtheta"] = windows.dtheta[window]
        columns["ell"] = (weights @ np.arange(weights.shape[1]) / weights.sum(axis=1))[window]
        return np.asarray(
            np.rec.fromarrays(columns.values(), [(name, x.dtype) for name, x in columns.items()])
        )

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two data vectors only if they went through the same map."""
        basis = self.basis
        parts = (self.spins, basis.tau, basis.z, basis.r, basis.bin_edges, basis.bin_heights)
        digest = hashlib.sha256()
        for part in (*parts, self.features.matrix, self.windows.weights):
            digest.update(np.asarray(part, dtype="<f8").tobytes())
        return digest.hexdigest()[:16]
