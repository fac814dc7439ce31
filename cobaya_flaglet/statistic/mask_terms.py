"""What one mask for all redshifts misses, as a linear map of the spectra. theory/mask.md derives it."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.support.arrays import Index, Real


@dataclass(frozen=True, eq=False)
class MaskTerms:
    """The band of a window gains sum_{l, s, s'} weights[window, s, s', l] T_s C_l T_s'^T.

    C_l, at the multipoles `ells`, is the spectrum of the features and then of the `extra` radial weights
    [row, cell]. T is `mixing`[s, feature, row], with one s for each pattern on the sky. `weights` maps "EE"
    and "BB" to [observable, observable, window, s, s', l], for true E modes.
    """

    ells: Index
    extra: Real
    mixing: Real
    weights: dict[str, Real]

    def bands(self, weights: Real, spectra: Real) -> Real:
        """[window, f, g] from spectra[l, (observable, row), (observable, row)], and `weights` on those l."""
        count, _, windows, patterns, _, nodes = weights.shape
        _, size, rows = self.mixing.shape
        blocks = spectra.reshape(nodes, count, rows, count, rows)
        mixing = self.mixing.transpose(1, 0, 2).reshape(size, -1)
        bands = np.empty((windows, count, size, count, size))
        for a, b in np.ndindex(count, count):
            summed = weights[a, b].reshape(-1, nodes) @ blocks[:, a, :, b].reshape(nodes, -1)
            summed = summed.reshape(windows, patterns, patterns, rows, rows).swapaxes(2, 3)
            bands[:, a, :, b] = mixing @ summed.reshape(windows, patterns * rows, -1) @ mixing.T
        return bands.reshape(windows, count * size, count * size)
