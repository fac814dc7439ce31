"""The correction for a mask that varies with redshift, as a linear map of the spectra: see theory/mask.md."""

from dataclasses import dataclass, replace

import numpy as np

from cobaya_flaglet.support.arrays import Index, Real


@dataclass(frozen=True, eq=False)
class MaskTerms:
    """The correction sum_{l, s, s'} weights[window, s, s', l] T_s C_l T_s'^T to each window's values.

    Spectra are computed at the multipoles `ells`, for a set of radial weights called rows: first the
    features, and then `extra`[row, cell]. C_l is the spectrum of the combinations `orthonormal`[k, row],
    which do not amplify rounding errors. T is `mixing`[s, feature, k], where s counts the maps of the
    galaxies' weight. `weights` maps "EE" and "BB" to their response to true E modes, as [observable,
    observable, window, s, s', l].
    """

    ells: Index
    extra: Real
    orthonormal: Real
    mixing: Real
    weights: dict[str, Real]

    def of_patterns(self, count: int) -> "MaskTerms":
        """The terms of the first patterns alone."""
        weights = {mode: part[..., :count, :count, :] for mode, part in self.weights.items()}
        return replace(self, mixing=self.mixing[:count], weights=weights)

    def bands(self, weights: Real, spectra: Real) -> Real:
        """[window, f, g] from spectra[l, (observable, row), (observable, row)], and `weights` on those l."""
        count, _, windows, patterns, _, nodes = weights.shape
        _, size, rows = self.mixing.shape
        blocks = spectra.reshape(nodes, count, -1, count, self.orthonormal.shape[1])
        mixing = self.mixing.transpose(1, 0, 2).reshape(size, -1)
        bands = np.empty((windows, count, size, count, size))
        for a, b in np.ndindex(count, count):
            block = self.orthonormal @ blocks[:, a, :, b] @ self.orthonormal.T
            right = block.reshape(-1, rows) @ self.mixing.mT  # [s', (l, k), g]
            summed = weights[a, b].reshape(windows * patterns, -1) @ right.reshape(patterns * nodes, -1)
            bands[:, a, :, b] = mixing @ summed.reshape(windows, patterns * rows, size)
        return bands.reshape(windows, count * size, count * size)
