"""The scatter of an ensemble of redshift distributions, as independent changes of n_a(z)."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cobaya_flaglet.inputs.nz.realisations import read_realisations
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.redshifts import TabulatedRedshifts
from cobaya_flaglet.lensing.sources import SourceDistributions
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_COMPONENTS, _FEWEST_PER_GROUP = 300, 8
_STEP = 1e-3


def histogram_noise(shares: Real, squares: Real, count: int) -> Real:
    """The `count` components of a histogram's sampling noise that most change its cumulative distribution.

    `shares` is the normalised histogram h, and `squares` sums the squared shares of the calibrators in each
    bin. The covariance is (I - h 1^T) diag(squares) (I - 1 h^T), which is a bootstrap's to first order. The
    result is [component, bin].
    """
    filled = np.flatnonzero(squares)
    changes = (np.eye(shares.size)[filled] - shares) * np.sqrt(squares[filled, None])
    cumulative = np.cumsum(changes, axis=1)
    return np.linalg.eigh(cumulative @ cumulative.T)[1][:, -count:].T @ changes


def sampling_changes(options: Section, rows: SourceDistributions, nuisance: Nuisance) -> Iterator[Real]:
    """Yield the one-sigma changes of n_a(z) from the noise of each group of a calibration sample."""
    model = rows.sources.redshifts
    if not isinstance(model, TabulatedRedshifts) or model.squares is None:
        raise options.error(
            "calibration",
            "needs a data file made with redshifts.calibration, and of version 2 or later. Remove it, or "
            "make the file again.",
        )
    groups, weights = model.group_of(rows.sources.z_obs), rows.weights(nuisance)
    count, centre = max(_COMPONENTS // len(model.table), _FEWEST_PER_GROUP), rows.densities(nuisance)
    for group in np.unique(groups):
        cells, table = np.flatnonzero(groups == group), model.table.copy()
        for change in histogram_noise(model.table[group], model.squares[group], count):
            table[group] = model.table[group] + _STEP * change
            moved = rows.densities(nuisance, replace(model, table=table), cells)
            yield weights[:, cells] @ (moved - centre[cells]) / _STEP


def realisation_changes(options: Section, rows: SourceDistributions, nuisance: Nuisance) -> Iterator[Real]:
    """The change of n_a(z) from the mean of N realisations to each one of them, divided by sqrt(N - 1)."""
    model, slice_of = rows.sources.redshifts, rows.sources.slice_of
    if not isinstance(model, TabulatedRedshifts) or model.relative:
        raise options.error(
            "realisations", "needs a data file made with redshifts.table. For this one use dz and width."
        )
    ensemble = [
        replace(model, edges=edges, table=table)
        for edges, table in read_realisations(options.section("realisations"), model.edges, len(model.table))
    ]
    means = np.array([member.means for member in ensemble])
    offsets = means.mean(axis=0) - model.means
    if (far := np.abs(offsets) > 4 * means.std(axis=0, ddof=1) + 1e-3).any():
        logger.warning(
            "%s: the realisations of slice %d lie %+.3f in mean redshift from the data file's n(z), far "
            "beyond their scatter. Only the scatter is used. Check that they are of the same bins.",
            options.source,
            far.argmax() + 1,
            offsets[far.argmax()],
        )
    slices, cells = np.unique(slice_of, return_index=True)  # one cell stands for each slice
    weights = rows.weights(nuisance) @ (slice_of[:, None] == slices)
    densities = np.array([rows.densities(nuisance, member, cells) for member in ensemble])
    return (weights @ change for change in (densities - densities.mean(axis=0)) / np.sqrt(len(ensemble) - 1))
