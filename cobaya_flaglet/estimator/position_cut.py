"""The other estimator: flaglet coefficients near the mask are cut, and the rest averaged over pixel pairs.

Each kept pixel is paired with the ring of points dtheta away, whose mean is the map filtered by
P_l(cos dtheta). So a window is the product of two filters, and both flaglets must lie on trusted sky.
"""

import logging
from dataclasses import replace

import numpy as np

from cobaya_flaglet.estimator.coefficients import Coefficients
from cobaya_flaglet.sky.harmonics import SphereGrid, resized
from cobaya_flaglet.sky.kept_region import KeptRegion
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.parallel import progress
from cobaya_flaglet.survey.survey_file import CutSettings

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
    """The average over only those flaglet coefficients that lie well inside the trusted sky.

    `choose_averaging` describes the attributes. `regions` holds the pixels that each window keeps.
    """

    def __init__(
        self, cut: CutSettings, statistic: Statistic, kernels: dict[int, Real], mask: SkyMask
    ) -> None:
        found = kept_regions(cut, statistic, kernels)
        self.statistic = replace(statistic, windows=statistic.windows[np.array(list(found))])
        self.regions, self.mask = list(found.values()), mask
        last = statistic.ell_max + mask.ell_max
        measured = [
            region.response(mask, statistic.spins, last) for region in progress(self.regions, "leakage")
        ]
        plus, minus = np.stack(measured, axis=3)
        self.response = {"EE": plus, "BB": minus}
        self.mode_counts = self.statistic.windows.whole_sky_mode_counts * [
            region.f_sky for region in self.regions
        ]
        logger.info("The position cut leaves %d of %d windows.", len(found), len(statistic.windows))

    def report(self) -> list[dict[str, float]]:
        """For each window: the sky kept, the flaglets' energy on untrusted sky, and the E power seen as B."""
        windows = self.statistic.windows
        plus, minus = (np.abs(self.response[mode][0, 0].sum(axis=1)) for mode in ("EE", "BB"))
        return [
            {"i": int(i), "f_sky": region.f_sky, "energy_outside": region.leakage, "E_to_B": float(share)}
            for i, region, share in zip(windows.i, self.regions, minus / plus, strict=True)
        ]

    def values(self, coefficients: Coefficients) -> dict[str, Real]:
        return cut_data_vectors(self.statistic, self.regions, coefficients)
