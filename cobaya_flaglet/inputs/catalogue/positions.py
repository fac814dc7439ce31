"""Checking a join by the positions that both of its tables give for each galaxy."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.inputs.tables.entries import DEGREES, as_degrees
from cobaya_flaglet.inputs.tables.table import Table, leaf
from cobaya_flaglet.support.arrays import Mask, Real

MAX_SEPARATION = 5.0  # arcseconds: far above any astrometric error, and below the distance between galaxies
LARGEST_SHARE = 0.01  # of the rows that may lie farther apart, as a few blends do in a correct join

_BEFORE, _AFTER = r"(?:_|coord_|obj_|gal_|i_?)?", r"(?:win)?(?:_?(?:j?2000|deg|rad|icrs|gal|obj))*"
_NAMES = tuple(
    re.compile(f"{_BEFORE}(?:{words}){_AFTER}")
    for words in ("ra|alpha|right_?ascension", "dec?|delta|declination")
)


def position_columns(table: Table, home: str, usual: Sequence[str]) -> tuple[str, str] | None:
    """RA and Dec in one part of a table: under the `usual` names of this catalogue, or under common ones."""
    names = [n for n in table.beside(home) if n not in table.shapes and table.names.count(n) < 2]
    ra, dec = ([name for name in names if leaf(name) == leaf(own)] for own in usual)
    if not (ra and dec):  # alpha and delta alone are as likely to be something else
        names = [name for name in names if leaf(name) not in ("alpha", "delta")]
        ra, dec = ([name for name in names if pattern.fullmatch(leaf(name))] for pattern in _NAMES)
    return (ra[0], dec[0]) if ra and dec else None


@dataclass(frozen=True)
class SecondPosition:
    """The keys of RA and Dec in another table than the one that gives the galaxies their positions.

    `tolerance` is in arcseconds. `of_galaxies` tells, once the rows are matched, whether these are positions
    of galaxies, and not those of something that many galaxies share, such as a tile.
    """

    label: str
    keys: tuple[str, str]
    tolerance: float = MAX_SEPARATION
    of_galaxies: Callable[[], bool] = lambda: True

    def differs(self, ra: Real, dec: Real, their_ra: np.ndarray, their_dec: np.ndarray) -> Mask:
        """Which rows lie elsewhere than at `ra` and `dec`, in degrees, in the units that agree best."""
        best = np.ones(len(ra), bool)
        for units in (("deg", "hours"), ("deg", "deg"), ("hours", "hours"), ("rad", "rad")):
            ra_unit, colon_unit = (DEGREES[unit] for unit in units)
            dec_unit = ra_unit if units[0] == "rad" else 1.0
            other = as_degrees(their_ra, ra_unit, colon_unit), as_degrees(their_dec, dec_unit, 1.0)
            far = _farther(ra, dec, *other, self.tolerance / 3600)
            if far.any():
                rounding = _rounding(dec) + _rounding(other[1] / dec_unit) * ra_unit
                far = _farther(ra, dec, *other, self.tolerance / 3600 + rounding)
                far &= _known(as_degrees(their_ra, 1.0, 1.0), as_degrees(their_dec, 1.0, 1.0))
            best = far if far.sum() < best.sum() else best
            if best.mean() < 0.5:
                break
        return best


def _farther(ra: Real, dec: Real, other_ra: Real, other_dec: Real, degrees: float) -> Mask:
    with np.errstate(invalid="ignore", over="ignore"):
        along, across = np.abs(ra - other_ra), np.abs(dec - other_dec)
        far = along + across > degrees
        along = ((along[far] + 180) % 360 - 180) * np.cos(np.radians(dec[far]))
        far[far] = np.hypot(along, across[far]) > degrees
    return far


def _known(ra: Real, dec: Real) -> Mask:
    """Tell which positions are real. Sentinels, and the (0, 0) of an unfilled row, cannot test a join."""
    return (np.abs(dec) <= 90) & (np.abs(ra) <= 720) & ((ra != 0) | (dec != 0))


def _rounding(values: Real) -> float:
    """The last decimal place, if the numbers were written with only two to four of them."""
    values = values[np.abs(values) <= 90]
    for step in (1e-2, 1e-3, 1e-4):
        if np.all(np.abs(values / step - np.round(values / step)) < 0.05):
            return step
    return 0.0
