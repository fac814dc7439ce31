"""The other estimator: flaglet coefficients near the mask are cut, and the rest averaged over pixel pairs.

Each kept pixel is paired with the ring of points dtheta away, whose mean is the map filtered by
P_l(cos dtheta). So a window is the product of two filters, and both flaglets must lie on trusted sky.
"""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from cobaya_flaglet.arrays import Complex, Index, Real
from cobaya_flaglet.errors import InputError
from cobaya_flaglet.parallel import progress
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.wigner import AngleGrid
from cobaya_flaglet.survey.coupling import MIXED, NOISE, SIGNAL
from cobaya_flaglet.survey.description import CutSettings
from cobaya_flaglet.survey.estimator import Coefficients
from cobaya_flaglet.survey.harmonics import SphereGrid, power, resized
from cobaya_flaglet.survey.kept_region import KeptRegion
from cobaya_flaglet.survey.mask import SkyMask
from cobaya_flaglet.survey.signal import Signal, hat_functions
from cobaya_flaglet.survey.wick import gaussian_covariance, summed_products

logger = logging.getLogger(__name__)

LEAST_KEPT = 0.02


def _trusted_sky(cut: CutSettings, ell_max: int) -> Complex:
    """The coefficients of the map that is 1 on the footprint, outside the regions to exclude."""
    grid = SphereGrid(2 * ell_max)
    theta, phi = (angle.ravel() for angle in np.meshgrid(grid.theta, grid.phi, indexing="ij"))
    trusted = cut.footprint.coverage(theta, phi) > 0
    for region in cut.excluded:
        trusted &= region.coverage(theta, phi) == 0
    return grid.analysis(trusted.reshape(1, *grid.shape).astype(float), ell_max)[0]


def kept_regions(cut: CutSettings, statistic: Statistic, kernels: dict[int, Real]) -> dict[int, KeptRegion]:
    """The region of each window that has one worth the name."""
    trusted = _trusted_sky(cut, max(2 * statistic.ell_max, 256))
    windows, regions = statistic.windows, {}
    norm = (2 * np.arange(statistic.ell_max + 1) + 1) / (8 * np.pi**2)
    for index in range(len(windows)):
        left = kernels[windows.i[index]]
        right = np.divide(windows.weights[index], norm * left, out=np.zeros_like(left), where=left > 0)
        if windows.i2[index] != windows.i[index]:
            # Only the overlap of two scales enters their covariance, and its root is the smoothest split.
            overlap = np.sqrt(left * kernels[windows.i2[index]])
            left, right = (
                overlap,
                np.divide(left * right, overlap, out=np.zeros_like(left), where=overlap > 0),
            )
        right = left if np.allclose(left, right, rtol=0, atol=1e-12) else right
        size = np.flatnonzero(left)[-1] + 1
        region = KeptRegion.find(left[:size], right[:size], trusted, max(statistic.spins), cut.tolerance)
        if region and region.f_sky >= LEAST_KEPT * trusted[0].real / np.sqrt(4 * np.pi):
            regions[index] = region
    if not regions:
        raise InputError(
            "position_cut leaves no flaglet clear of the mask. Raise its tolerance or flaglets.ell_max, or "
            "leave small holes out of the footprint."
        )
    return regions


def cut_data_vectors(
    statistic: Statistic, regions: list[KeptRegion], coefficients: Coefficients
) -> dict[str, Real]:
    """The averages over the kept pixels, less the mean of the self-pairs there."""
    rows, noise = len(statistic.matrix), statistic.in_features(coefficients.self_pairs)
    bands = []
    for region in regions:
        left, right = region.maps(
            (statistic.matrix @ resized(coefficients.alm, region.top)).reshape(2 * rows, -1)
        )
        levels = [region.self_pairs(coefficients.noise_pattern(n), s) for n, s in enumerate(statistic.spins)]
        level = np.array(levels)[statistic.observable_of]
        bands.append((left @ right.T + right @ left.T) / 2 - np.kron(np.eye(2), noise * level))
    part = {"E": slice(rows), "B": slice(rows, None)}
    return {
        mode: statistic.flatten(np.array(bands)[:, part[mode[0]], part[mode[1]]], mode)
        for mode in statistic.modes
    }


class PositionCut:
    """An `Averaging`."""

    def __init__(
        self, cut: CutSettings, statistic: Statistic, kernels: dict[int, Real], mask: SkyMask
    ) -> None:
        found = kept_regions(cut, statistic, kernels)
        self.statistic = replace(statistic, windows=statistic.windows[np.array(list(found))])
        self.regions, self._mask = list(found.values()), mask
        self._grid = AngleGrid(4 * statistic.ell_max)
        last = statistic.ell_max + mask.ell_max
        measured = [
            region.response(mask, statistic.spins, last) for region in progress(self.regions, "leakage")
        ]
        plus, minus = np.stack(measured, axis=3)
        self.response = {"EE": plus, "BB": minus}
        self._depths = [region.depths(mask) for region in self.regions]
        self.modes = self.statistic.windows.whole_sky_modes * [region.f_sky for region in self.regions]
        logger.info("The position cut leaves %d of %d windows.", len(found), len(statistic.windows))

    def report(self) -> list[dict[str, float]]:
        """For each window: the sky kept, the flaglets' energy on untrusted sky, and the E power seen as B."""
        windows = self.statistic.windows
        plus, minus = (np.abs(self.response[mode][0, 0].sum(axis=1)) for mode in ("EE", "BB"))
        return [
            {"i": int(i), "f_sky": region.f_sky, "energy_outside": region.leakage, "E_to_B": float(share)}
            for i, region, share in zip(windows.i, self.regions, minus / plus, strict=True)
        ]

    def data_vectors(self, coefficients: Coefficients) -> dict[str, Real]:
        return cut_data_vectors(self.statistic, self.regions, coefficients)

    def _pair_weights(self, w: int, w2: int, hats: Real) -> tuple[Real, Index]:
        """T[SIGNAL, MIXED or NOISE, node, node'], which multiplies C_node C_node', and the nodes used."""
        first, second = self.regions[w], self.regions[w2]
        top = min(first.top, second.top)
        u, v, u2, v2 = (side[: top + 1] for region in (first, second) for side in (region.left, region.right))
        used = np.flatnonzero((hats[:, : top + 1] * u * u2).any(axis=1))
        filters = np.array([u * u2, v * v2, u * v2, v * u2])[:, None] * hats[used, : top + 1]
        a, b, c, d = self._grid.correlation(filters)
        spectra = map(power, resized(self._depths[w], 2 * top), resized(self._depths[w2], 2 * top))
        pairs = (self._grid.correlation(np.array(list(spectra))) * self._grid.weights / (8 * np.pi**2))[
            :, None
        ]
        weights = (a * pairs) @ b.T + (c * pairs) @ d.T
        return (weights + weights.mT) / 4, used

    def covariances(self, signal: Signal, noise: Real, modes: tuple[str, ...]) -> dict[str, Real]:
        """Exact for flaglets clear of the mask, where the depth changes slowly. Leaked B counts as white."""
        statistic, count = self.statistic, len(self.statistic.spins)
        nodes, hats = hat_functions(statistic.windows.weights)
        at_nodes = nodes[:, None] == np.arange(self.response["EE"].shape[-1])
        true = signal.bands(np.broadcast_to(at_nodes * 1.0, (count, count, *at_nodes.shape)))
        plain = [
            depth[SIGNAL, 0].real / np.sqrt(4 * np.pi) * np.sum((2 * np.arange(r.top + 1) + 1) * r.left**2)
            for r, depth in zip(self.regions, self._depths, strict=True)
        ]
        leaked = signal.roots(
            signal.bands(self.response["BB"]) * 8 * np.pi**2 / np.array(plain)[:, None, None]
        )

        def products(mode: str, w: int, w2: int) -> tuple[Real, Real]:
            weights, used = self._pair_weights(w, w2, hats)
            spectra = {"E": true[used], "B": np.broadcast_to(leaked[w] @ leaked[w2].T, true[used].shape)}
            flat = np.broadcast_to(noise, true[used].shape)
            x, y = spectra[mode[0]], spectra[mode[1]]
            terms = ((x, SIGNAL, y), (x, MIXED, flat), (flat, MIXED, y), (flat, NOISE, flat))
            direct = np.sum([summed_products(a, np.tensordot(weights[t], b, 1)) for a, t, b in terms], axis=0)
            return direct, direct * (mode != "EB")

        return {mode: gaussian_covariance(statistic, mode, partial(products, mode)) for mode in modes}
