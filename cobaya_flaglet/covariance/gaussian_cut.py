"""The Gaussian covariance of averages over kept pixels: "The position cut" of theory/covariance.md.

It is exact for flaglets clear of the mask, where the depth changes slowly. Leaked B modes count as white.
"""

from functools import partial

import numpy as np

from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra, hat_functions
from cobaya_flaglet.covariance.wick import gaussian_covariance, summed_products
from cobaya_flaglet.sky.coupling import MIXED, NOISE, SIGNAL
from cobaya_flaglet.sky.harmonics import power, resized
from cobaya_flaglet.sky.kept_region import KeptRegion
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.wigner_d import AngleGrid
from cobaya_flaglet.support.arrays import Index, Real


class CutCovariance:
    """The Gaussian covariance with a position cut, which keeps one of the `regions` for each window.

    `leakage` is the response of BB to true E modes, as [observable, observable, window, l].
    """

    def __init__(
        self,
        statistic: Statistic,
        regions: list[KeptRegion],
        mask: SkyMask,
        signal: FiducialSpectra,
        leakage: Real,
    ) -> None:
        self._statistic, self._regions = statistic, regions
        self._grid = AngleGrid(4 * statistic.ell_max)
        self._depths = [region.depths(mask) for region in regions]
        nodes, self._hats = hat_functions(statistic.windows.weights)
        at_nodes = 1.0 * (nodes[:, None] == np.arange(leakage.shape[-1]))
        at_nodes = np.broadcast_to(at_nodes, (*leakage.shape[:2], *at_nodes.shape))
        self._true, self._true_b = signal.bands(at_nodes), signal.b_mode_bands(at_nodes)
        plain = [
            depth[SIGNAL, 0].real / np.sqrt(4 * np.pi) * np.sum((2 * np.arange(r.top + 1) + 1) * r.left**2)
            for r, depth in zip(regions, self._depths, strict=True)
        ]
        self._leaked = signal.roots(signal.bands(leakage) * 8 * np.pi**2 / np.array(plain)[:, None, None])

    def __call__(self, mode: str, noise: Real) -> Real:
        """The covariance of a mode, given the self-pair spectrum noise[f, g]."""
        return gaussian_covariance(self._statistic, mode, partial(self._pairings, mode, noise))

    def _region_integrals(self, w: int, w2: int) -> tuple[Real, Index]:
        """Integrate over the kept regions of the windows w and w2.

        Returns the weights [SIGNAL, MIXED or NOISE, node, node'] of the product of the spectra at two nodes
        in multipole, and the nodes that are used.
        """
        first, second, hats, grid = self._regions[w], self._regions[w2], self._hats, self._grid
        top = min(first.top, second.top)
        u, v, u2, v2 = (side[: top + 1] for region in (first, second) for side in (region.left, region.right))
        used = np.flatnonzero((hats[:, : top + 1] * u * u2).any(axis=1))
        filters = np.array([u * u2, v * v2, u * v2, v * u2])[:, None] * hats[used, : top + 1]
        a, b, c, d = grid.correlation(filters)
        spectra = map(power, resized(self._depths[w], 2 * top), resized(self._depths[w2], 2 * top))
        pairs = (grid.correlation(np.array(list(spectra))) * grid.weights / (8 * np.pi**2))[:, None]
        weights = (a * pairs) @ b.T + (c * pairs) @ d.T
        return (weights + weights.mT) / 4, used

    def _pairings(self, mode: str, noise: Real, w: int, w2: int) -> tuple[Real, Real]:
        weights, used = self._region_integrals(w, w2)
        true = self._true[used]
        spectra = {"E": true, "B": self._true_b[used] + self._leaked[w] @ self._leaked[w2].T}
        x, y, flat = spectra[mode[0]], spectra[mode[1]], np.broadcast_to(noise, true.shape)
        terms = ((x, SIGNAL, y), (x, MIXED, flat), (flat, MIXED, y), (flat, NOISE, flat))
        direct = np.sum([summed_products(a, np.tensordot(weights[t], b, 1)) for a, t, b in terms], axis=0)
        return direct, direct * (mode != "EB")
