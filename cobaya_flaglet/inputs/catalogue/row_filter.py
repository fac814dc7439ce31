"""Keeping the good rows of a block, and accounting for every row that is left out."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cobaya_flaglet.conventions.slices import SENTINEL_REDSHIFT
from cobaya_flaglet.inputs.catalogue.catalogue_settings import CatalogueSettings
from cobaya_flaglet.inputs.catalogue.columns import CatalogueFile
from cobaya_flaglet.inputs.catalogue.galaxies import COMPONENTS
from cobaya_flaglet.inputs.tables.entries import as_degrees, as_numbers, show
from cobaya_flaglet.inputs.tables.table import Block, rows_in
from cobaya_flaglet.support.arrays import Mask, Real

READ, ZERO_WEIGHT, NOT_SELECTED, INVALID = "rows read", "zero weight", "not selected", "invalid: "

_SENTINELS = (99.0, 999.0, 9999.0, 99999.0)
_HUGE = 1e29  # and beyond: HEALPix's UNSEEN, and the fill values of NumPy and netCDF

Ends = Mapping[str, tuple[float, float]]  # each column's least and greatest value, or NaN
Fault = tuple[str, tuple[str, ...], Mask]  # a cause, the roles it concerns and the rows that it applies to

REMEDIES = {
    "no partner": "Check the ids; if such rows are not in the sample, set unmatched: drop in the join.",
    "RA beyond": "Check the column, and units.",
    "Dec beyond": "Check that RA and Dec are not swapped, that it is no colatitude, and units.",
    "impossible ellipticity": "If such values are real, as noisy estimates can be, raise max_ellipticity.",
    "redshift outside": "Widen z_edges, or select on the redshift.",
}


class RowFilter:
    """One pass over a catalogue. Each row left out is counted once, under the first cause that applies.

    Rows are tested one by one only where a column's least and greatest values leave room for a fault.
    """

    def __init__(self, rules: CatalogueSettings) -> None:
        self.rules = rules
        self.counts: Counter[str] = Counter({READ: 0})
        self.examples: dict[str, str] = {}
        self._ranges = [
            ("RA beyond -360 to 720 degrees", "ra", -360.0, 720.0),
            ("Dec beyond 90 degrees", "dec", -90 - 1e-5, 90 + 1e-5),
            ("negative redshift", "z", 0.0, np.inf),
            (f"redshift above {SENTINEL_REDSHIFT:g}", "z", -np.inf, SENTINEL_REDSHIFT),
            ("negative weight", "weight", 0.0, np.inf),
        ]
        self._later_ranges = [
            ("value outside 0 to 1", "e_rms", 0.0, np.nextafter(1, 0)),
            ("impossible convergence (|kappa| > 50)", "kappa", -50.0, 50.0),
        ]
        if "shear" in rules.observables:
            self._later_ranges.insert(
                0, ("redshift outside calibration.z_edges", "z", *rules.calibration.span)
            )

    def __call__(self, source: CatalogueFile, block: Block, first_row: int) -> dict[str, Real]:
        """The good rows by role, with angles in degrees and the shear calibrated."""
        keep = self._selected(source, block, first_row)
        if not keep.any():
            return {}
        rows = slice(None) if keep.all() else np.flatnonzero(keep)
        values = {}
        for role, name in source.columns.items():
            if role in source.degrees:
                values[role] = as_degrees(block[name][rows], source.degrees[role], source.degrees[f"{role}:"])
            else:
                values[role] = as_numbers(block[name][rows])
            if self.rules.signs.get(role, 1) < 0 and role not in COMPONENTS["shear"]:
                values[role] = -values[role]
        if "z" not in values:
            values["z"] = np.full(len(values["ra"]), self.rules.default_z)
        ends = {role: (float(column.min()), float(column.max())) for role, column in values.items()}
        valid = np.ones(len(values["z"]), bool)
        for cause, roles, bad in self._faults(values, ends):
            names = [source.columns[role] for role in roles if role in source.columns]
            label = f"{INVALID}{cause} in {', '.join(names)}"
            bad &= valid
            if self._drop(valid, bad, label) and label not in self.examples:
                row = np.flatnonzero(keep)[bad.argmax()]
                found = ", ".join(show(block[name][row]) for name in names)
                self.examples[label] = f"{found} in row {first_row + row + 1} of {source.table.path.name}"
        if not valid.all():
            rows = np.flatnonzero(valid)
            values = {role: column[rows] for role, column in values.items()}
        return self._calibrated(values, ends)

    def _selected(self, source: CatalogueFile, block: Block, first_row: int) -> Mask:
        """A row needs a partner in a joined table only if its own columns select it."""
        keep = np.ones(rows_in(block), bool)
        self.counts[READ] += len(keep)
        tests = []
        if name := source.columns.get("weight"):
            tests.append((name, as_numbers(block[name]) == 0, ZERO_WEIGHT))
        for condition, name in zip(self.rules.selection, source.tested, strict=True):
            tests.append((name, ~condition.holds(block[name]), NOT_SELECTED))
        for name, unwanted, label in tests:
            if name in source.own:
                self._drop(keep, unwanted, label)
        for flag in source.filters:
            self._drop(keep, ~block[flag], NOT_SELECTED)
        for flag in (addition.flag for addition in source.additions):
            alone = keep & ~block[flag]
            if self._drop(keep, alone, INVALID + flag):
                example = f"row {first_row + alone.argmax() + 1} of {source.table.path.name}"
                self.examples.setdefault(INVALID + flag, example)
        for name, unwanted, label in tests:
            if name not in source.own:
                self._drop(keep, unwanted, label)
        return keep

    def _drop(self, keep: Mask, unwanted: Mask, label: str) -> int:
        if count := int(np.count_nonzero(keep & unwanted)):
            self.counts[label] += count
            keep &= ~unwanted
        return count

    def _faults(self, values: Mapping[str, Real], ends: Ends) -> Iterator[Fault]:
        for role, column in values.items():
            low, high = ends[role]
            if not -_SENTINELS[0] < low <= high < (_HUGE if role in ("ra", "weight") else _SENTINELS[0]):
                yield "missing or not a finite number", (role,), ~np.isfinite(column)
                if role != "ra":  # where -99 is a place on the sky
                    marked = np.isin(-column if role == "weight" else np.abs(column), _SENTINELS)
                    yield "sentinel", (role,), marked | (np.abs(column) > _HUGE)
        yield from _out_of_range(self._ranges, values, ends)
        limit = self.rules.max_ellipticity
        if "e1" in values and not np.hypot(*np.abs([ends["e1"], ends["e2"]]).max(axis=1)) < limit:
            with np.errstate(over="ignore"):
                impossible = values["e1"] ** 2 + values["e2"] ** 2 > limit**2
            yield f"impossible ellipticity (|e| > {limit:g})", ("e1", "e2"), impossible
        yield from _out_of_range(self._later_ranges, values, ends)

    def _calibrated(self, values: dict[str, Real], ends: Ends) -> dict[str, Real]:
        if "e1" in values:
            *additive, response = self.rules.calibration.evaluate(values)
            for role, c in zip(COMPONENTS["shear"], additive, strict=True):
                if np.ndim(c) or c:
                    values[role] = values[role] - c
                if self.rules.signs[role] < 0:
                    values[role] = -values[role]
            if response is not None:
                values["response"] = response
        if not 0 <= ends["ra"][0] <= ends["ra"][1] <= 360:
            values["ra"] = values["ra"] + 360.0 * (values["ra"] < 0) - 360.0 * (values["ra"] > 360)
        if not -90 <= ends["dec"][0] <= ends["dec"][1] <= 90:
            values["dec"] = values["dec"].clip(-90, 90)
        return values


def _out_of_range(
    ranges: Sequence[tuple[str, str, float, float]], values: Mapping[str, Real], ends: Ends
) -> Iterator[Fault]:
    for cause, role, least, most in ranges:
        if role in values and not least <= ends[role][0] <= ends[role][1] <= most:
            yield cause, (role,), (values[role] < least) | (values[role] > most)
