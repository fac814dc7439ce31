"""Warnings that a survey lies beyond what the model or the likelihood can describe."""

import logging
from collections.abc import Mapping

import numpy as np

from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra
from cobaya_flaglet.datafile.contents import Measurement
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.arrays import Real

logger = logging.getLogger(__name__)

LEAST_MODE_COUNT = 10
LARGEST_TAIL = 0.5  # standard deviations
LARGEST_HEAVY_SHARE = 0.1  # of the noise


class Warnings:
    """The warnings that go into a data file. The functions below give them as {kind: message}."""

    def __init__(self) -> None:
        self._by_kind: dict[str, str] = {}

    def add(self, found: Mapping[str, str]) -> None:
        """Log each kind once. A later message of the same kind is more exact, so it is the one kept."""
        for kind, message in found.items():
            if kind not in self._by_kind:
                logger.warning(message)
            self._by_kind[kind] = message

    @property
    def messages(self) -> list[str]:
        return list(self._by_kind.values())


def range_warnings(statistic: Statistic, mode_counts: Real, f_sky: float, galaxies: float) -> dict[str, str]:
    """Warn of angular scales that hold too few modes, or more modes than there are galaxies.

    `mode_counts` is an upper bound on the number of modes that each window averages, and `galaxies` is the
    effective number of galaxies.
    """
    warnings, windows, ell_max = {}, statistic.windows, statistic.ell_max
    mode_counts = np.minimum(mode_counts, f_sky * windows.whole_sky_mode_counts)
    enough = mode_counts >= LEAST_MODE_COUNT
    if not enough.all():
        remedy = f"Raise ell_min to {windows.support[1][~enough].max()}" if enough.any() else "Raise ell_max"
        warnings["ell_min"] = (
            f"The footprint holds as few as {mode_counts.min():.1f} modes of an angular scale, too few "
            f"for a Gaussian likelihood. {remedy}, or raise lam, or give the likelihood "
            "distribution: hamimeche_lewis (docs/small-fields.md)."
        )
    if ell_max > (supported := np.sqrt(galaxies / f_sky)):
        warnings["ell_max"] = (
            f"Beyond ell = {supported:.0f} there are more modes than galaxies, so the scales up to ell_max = "
            f"{ell_max} hold little but noise, and their errors are approximate. Lower ell_max."
        )
    return warnings


def weight_warning(sample: SampleSummary) -> dict[str, str]:
    """Warn if a few galaxies with very large weights carry much of the noise."""
    heavy, histogram = sample.heavy, sample.histogram
    if (share := heavy @ heavy / histogram.weight2.sum()) < LARGEST_HEAVY_SHARE:
        return {}
    who = "One galaxy carries" if heavy.size == 1 else f"{heavy.size} galaxies carry"
    return {
        "weights": f"{who} {share:.0%} of the noise, with a weight of up to "
        f"{heavy.max() * sample.number / histogram.weight.sum():.3g} times the mean. The errors allow for "
        "it, but are larger than they need be, and not Gaussian. Cap the weights, or cut them with "
        "catalogue.select."
    }


def mask_tail_warning(
    statistic: Statistic, mask: SkyMask, signal: FiducialSpectra, whiten: Real
) -> dict[str, str]:
    """Warn if the mask has structure beyond its last multipole that would change EE noticeably.

    That part is estimated as what the last 30% of the mask's multipoles add.
    """
    if not mask.shot:
        return {}
    ell = np.arange(statistic.ell_max + mask.ell_max + 1)
    white = (
        (2 * ell + 1)
        / (8 * np.pi)
        * np.pad(mask.spectrum, (0, statistic.ell_max))
        * (ell > 0.7 * mask.ell_max)
    )
    response = np.outer(statistic.windows.weights.sum(axis=1), white)
    tail = statistic.flatten(signal.bands(np.tile(response, (len(statistic.spins),) * 2 + (1, 1))))
    if np.linalg.norm(whiten @ tail) <= LARGEST_TAIL:
        return {}
    return {
        "mask": f"The mask has structure near its limit, ell = {mask.ell_max}, that brings in a noticeable "
        "amount of small-scale power. Double flaglets.mask_ell_max to count all of it."
    }


def position_cut_warning(
    statistic: Statistic, mask: SkyMask, spread: Mapping[str, Real], measurements: Mapping[str, Measurement]
) -> dict[str, str]:
    """Warn if uneven depth matters, since a position cut does not predict it.

    `spread` is the power that uneven depth adds to the average over the whole footprint. The pixels that the
    cut keeps gain as much.
    """
    sums = statistic.windows.weights.sum(axis=1)[:, None, None] / mask.f_sky
    for mode in [mode for mode in spread if mode in measurements]:
        whiten = whitener(measurements[mode].covariance)
        gain, signal = (
            whiten @ statistic.flatten(sums * spread[mode], mode),
            whiten @ measurements[mode].expected,
        )
        shifted = mode == "EE" and abs(gain @ signal) > LARGEST_TAIL * np.linalg.norm(signal)
        if shifted or gain @ gain > LARGEST_TAIL * np.sqrt(2 * gain.size):
            return {
                "depth": "The galaxies cluster, or the depth varies, differently at each redshift. "
                f"position_cut does not predict that, and it adds about {gain @ gain:.1f} to the chi-squared "
                f"of {mode}. Remove position_cut, and leave the regions to exclude out of the catalogue."
            }
    return {}
