"""p(z | z_obs) from a calibration sample, in which both redshifts of each galaxy are known."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cobaya_flaglet.conventions.slices import EDGE_TOLERANCE, slice_index
from cobaya_flaglet.lensing.redshifts.model import Z_STEP
from cobaya_flaglet.lensing.redshifts.tabulated import TabulatedRedshifts
from cobaya_flaglet.support.arrays import Index, Real

_MOST_GROUPS = 200
_WIDEST, _NARROWEST = 0.1, 0.01  # of a group, in ln(1 + z_obs)


def calibrated_redshifts(
    z_obs: Real,
    z_true: Real,
    weight: Real,
    per_group: int = 200,
    slices: Real | None = None,
    z_obs_max: float = 0.0,
) -> TabulatedRedshifts:
    """Tabulate the redshift errors of a calibration sample, in groups of neighbouring observed redshift.

    A galaxy takes the errors of the calibrators in its group. It takes the difference z - z_obs from a
    calibrator for which that is positive, and the ratio z / z_obs from any other, so that no true redshift
    falls below zero. The errors are also capped, so that none rises above the farthest calibrator's.

    Parameters
    ----------
    z_obs, z_true, weight : ndarray, shape (calibrators,)
        The observed redshift, true redshift and weight of each calibrator.
    per_group : int
        The number of calibrators in a group. It has fewer where they are sparse, so that it stays narrow.
    slices : ndarray, optional
        Edges in observed redshift that no group may straddle.
    z_obs_max : float
        The highest observed redshift of the galaxies, if that lies beyond the calibrators'.

    Returns
    -------
    TabulatedRedshifts
        A histogram of the errors for each group.
    """
    z_obs, z_true, weight = (values[weight > 0] for values in (z_obs, z_true, weight))
    borders = _borders(z_obs, per_group, np.empty(0) if slices is None else slices)
    borders[-1] = max(borders[-1], z_obs_max)
    group_of, ceiling = slice_index(borders, z_obs), z_true.max()
    groups = [
        part
        for group, (low, high) in enumerate(pairwise(borders))
        for part in _narrowed(low, high, np.flatnonzero(group_of == group), z_obs, z_true, ceiling)
    ]
    shares = [weight[members] / weight[members].sum() for _, members in groups]
    pivots = np.array(
        [share @ z_obs[members] for share, (_, members) in zip(shares, groups, strict=True)]
    ).clip(Z_STEP)
    steps = []
    for (high, members), pivot in zip(groups, pivots, strict=True):
        error = z_true[members] - z_obs[members]
        error = np.where(error < 0, error * pivot / z_obs[members].clip(1e-9), error)
        room = (ceiling - high) * (pivot / high if ceiling < high else 1)
        steps.append(np.rint(error.clip(max=room) / Z_STEP).astype(np.int64))
    first, last = min(step.min() for step in steps), max(step.max() for step in steps)
    table, squares = np.zeros((2, len(groups), last - first + 1))
    for group, (step, share) in enumerate(zip(steps, shares, strict=True)):
        np.add.at(table[group], step - first, share)
        np.add.at(squares[group], step - first, share**2)
    edges = Z_STEP * (np.arange(first, last + 2) - 0.5)
    return TabulatedRedshifts(
        np.array([borders[0], *(high for high, _ in groups)]), edges, table, True, pivots, squares
    )


def _borders(z_obs: Real, per_group: int, slices: Real) -> Real:
    """The borders of groups of equal number, divided further at the slices' edges and where they are wide.

    Every group holds a calibrator. A gap between two is shared out at a slice's edge, or else at its middle.
    """
    count = int(np.clip(z_obs.size // per_group, 1, _MOST_GROUPS))
    x = np.log1p(np.unique(np.quantile(z_obs, np.linspace(0, 1, count + 1), method="nearest")))
    if x.size == 1:
        return z_obs[0] + np.array([0, Z_STEP])
    x = np.concatenate([np.linspace(a, b, int((b - a) // _WIDEST) + 2)[1:] for a, b in pairwise(x)])
    tops = np.union1d(np.expm1(x), slices)
    filled = np.unique(np.searchsorted(tops + EDGE_TOLERANCE, z_obs))
    borders = [z_obs.min()]
    for this, following in pairwise(filled):
        low, high = tops[this], tops[following - 1]
        edges = slices[(slices >= low) & (slices <= high)]
        borders.append(edges[0] if edges.size else (low + high) / 2)
    return np.array([*borders, z_obs.max()])


def _narrowed(
    low: float, high: float, members: Index, z_obs: Real, z_true: Real, ceiling: float
) -> Iterator[tuple[float, Index]]:
    """Divide a group where needed, and yield the upper border and the calibrators of each part.

    A group is halved for as long as its errors would carry a galaxy at its upper border beyond the redshift
    `ceiling`, or until it is very narrow. Capping those errors then changes little. A half that has no
    calibrators of its own uses all those of the group.
    """
    seen, true = z_obs[members], z_true[members]
    farthest = np.where(true < seen, high * true / seen.clip(1e-9), high + true - seen).max()
    if farthest <= ceiling + Z_STEP or np.log1p(high) - np.log1p(low) <= _NARROWEST:
        yield high, members
        return
    middle = (low + high) / 2
    below = seen <= middle + EDGE_TOLERANCE
    for ends, half in (((low, middle), below), ((middle, high), ~below)):
        yield from _narrowed(*ends, members[half] if half.any() else members, z_obs, z_true, ceiling)
