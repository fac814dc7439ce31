"""Numbers such as -99 that stand for a missing value, and the columns in which they are real values."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from cobaya_flaglet.inputs.catalogue.catalogue_settings import CatalogueSettings, quantity
from cobaya_flaglet.inputs.catalogue.columns import CatalogueFile
from cobaya_flaglet.inputs.tables.entries import as_numbers
from cobaya_flaglet.support.arrays import Mask, Real

SENTINELS = (99.0, 999.0, 9999.0, 99999.0)
HUGE = 1e29  # and beyond: HEALPix's UNSEEN, and the fill values of NumPy and netCDF

_NEAR, _NEIGHBOURS, _SPIKE = 0.25, 20, 10


class Sentinels:
    """Tells sentinels from real values, alike in every block of rows, in every pass and on every MPI rank.

    A template of one column, such as a count of visits, may pass through 99, and so may a flexion. There 99
    is real if the column has other values within 25% of it, and is not ten times as common as each of the
    nearest. That takes one reading of the column, when such a value is first met.
    """

    def __init__(self, rules: CatalogueSettings, sources: Sequence[CatalogueFile]) -> None:
        self._rules, self._sources = rules, sources
        self._real: dict[tuple[str, float], bool] = {}

    def marked(self, role: str, column: Real) -> Mask:
        """Which entries of a column, in the file's own sign, are sentinels."""
        weight = quantity(role) == "weight"
        found = np.isin(-column if weight else np.abs(column), SENTINELS)
        declared = self._rules.has_sentinels.get(quantity(role), True)
        for value in np.unique(column[found]) if declared is not True else ():
            if (role, value) not in self._real:
                self._real[role, value] = declared is False or self._is_real(role, value)
            if self._real[role, value]:
                found &= column != value
        return found | (np.abs(column) > HUGE)

    def _is_real(self, role: str, value: float) -> bool:
        counts: Counter[float] = Counter()
        origins = {pair: None for source in self._sources for pair in source.origins[source.columns[role]]}
        for table, name in origins:
            for block in table.blocks([name]):
                entries = as_numbers(block[name])
                near = np.unique(entries[np.abs(entries - value) <= _NEAR * abs(value)], return_counts=True)
                counts.update(dict(zip(*near, strict=True)))
                nearest = sorted(counts, key=lambda entry: abs(entry - value))[: _NEIGHBOURS + 1]
                counts = Counter({entry: counts[entry] for entry in nearest})
        return bool(counts.pop(value, 0) <= _SPIKE * max(counts.values(), default=0))
