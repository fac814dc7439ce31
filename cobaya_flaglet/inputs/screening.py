"""Turning a block of rows into galaxies, and accounting for every row that is left out."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from cobaya_flaglet.inputs.galaxies import COMPONENTS, SENTINEL_REDSHIFT, Galaxies
from cobaya_flaglet.inputs.rules import Rules, Source
from cobaya_flaglet.inputs.table import Block, as_numbers, show
from cobaya_flaglet.support.arrays import Mask, Real

READ, ZERO_WEIGHT, NOT_SELECTED, INVALID = "rows read", "zero weight", "not selected", "invalid: "

_SENTINELS = (99.0, 999.0, 9999.0, 99999.0)
_HUGE = 1e29  # and beyond: HEALPix's UNSEEN, and the fill values of NumPy and netCDF

REMEDIES = {
    "RA beyond": "Check the column, and units.",
    "Dec beyond": "Check that RA and Dec are not swapped, that it is no colatitude, and units.",
    "impossible ellipticity": "If such values are real, as noisy estimates can be, raise max_ellipticity.",
    "redshift outside": "Widen z_edges, or select on the redshift.",
}


class Screen:
    """One pass over a catalogue. Each row left out is counted once, under the first cause that applies."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.counts: Counter[str] = Counter({READ: 0})
        self.examples: dict[str, str] = {}

    def __call__(self, source: Source, block: Block, first_row: int) -> Galaxies:
        values = {role: as_numbers(block[name]) for role, name in source.columns.items()}
        for role in values.keys() - COMPONENTS["shear"]:
            if (factor := self.rules.signs.get(role, 1.0) * source.degrees.get(role, 1.0)) != 1:
                values[role] *= factor
        keep = np.ones(len(values["z"]), bool)
        self.counts[READ] += len(keep)
        if "weight" in values:
            self._drop(keep, values["weight"] == 0, ZERO_WEIGHT)
        for condition, name in zip(self.rules.selection, source.tested, strict=True):
            self._drop(keep, ~condition.holds(block[name]), NOT_SELECTED)
        for cause, roles, bad in self._faults(values):
            names = [source.columns[role] for role in roles]
            label = f"{INVALID}{cause} in {', '.join(names)}"
            if (rows := self._drop(keep, bad, label)).size and label not in self.examples:
                found = ", ".join(show(block[name][rows[0]]) for name in names)
                self.examples[label] = f"{found} in row {first_row + rows[0] + 1} of {source.table.path.name}"
        return self._galaxies(values if keep.all() else {role: v[keep] for role, v in values.items()})

    def _drop(self, keep: Mask, unwanted: Mask, label: str) -> np.ndarray:
        if (rows := np.flatnonzero(keep & unwanted)).size:
            self.counts[label] += rows.size
            keep[rows] = False
        return rows

    def _faults(self, values: Mapping[str, Real]) -> Iterator[tuple[str, tuple[str, ...], Mask]]:
        """Each cause, the roles it concerns and the rows that it applies to."""
        for role, column in values.items():
            size = np.abs(column)
            if not size.max() < min(_SENTINELS):
                yield "missing or not a finite number", (role,), ~np.isfinite(column)
                if role != "ra":  # where -99 is a place on the sky
                    marked = np.isin(-column if role == "weight" else size, _SENTINELS)
                    yield "sentinel", (role,), marked | (size > _HUGE)
        yield "RA beyond -360 to 720 degrees", ("ra",), np.abs(values["ra"] - 180) > 540
        yield "Dec beyond 90 degrees", ("dec",), np.abs(values["dec"]) > 90 + 1e-5
        yield "negative redshift", ("z",), values["z"] < 0
        yield f"redshift above {SENTINEL_REDSHIFT:g}", ("z",), values["z"] > SENTINEL_REDSHIFT
        if "weight" in values:
            yield "negative weight", ("weight",), values["weight"] < 0
        if "e1" in values:
            limit = self.rules.max_ellipticity
            with np.errstate(over="ignore"):
                impossible = values["e1"] ** 2 + values["e2"] ** 2 > limit**2
            yield f"impossible ellipticity (|e| > {limit:g})", ("e1", "e2"), impossible
            outside = self.rules.calibration.outside(values["z"])
            yield "redshift outside calibration.z_edges", ("z",), outside
        if "e_rms" in values:
            yield "value outside 0 to 1", ("e_rms",), (values["e_rms"] < 0) | (values["e_rms"] >= 1)
        if "kappa" in values:
            yield "impossible convergence (|kappa| > 50)", ("kappa",), np.abs(values["kappa"]) > 50

    def _galaxies(self, values: dict[str, Real]) -> Galaxies:
        response = None
        if "e1" in values:
            c1, c2, response = self.rules.calibration.evaluate(values)
            values["e1"] = self.rules.signs["e1"] * (values["e1"] - c1)
            values["e2"] = self.rules.signs["e2"] * (values["e2"] - c2)
        fields = {}
        for name in self.rules.observables:
            parts = [values[role] for role in COMPONENTS[name]]
            fields[name] = parts[0] if len(parts) == 1 else np.stack(parts, axis=1).view(complex)[:, 0]
        ra = values["ra"]
        if ra.size and (ra.min() < 0 or ra.max() > 360):
            ra = ra % 360
        theta = np.radians(np.clip(90 - values["dec"], 0, 180))
        weight = values["weight"] if "weight" in values else np.ones(len(ra))
        return Galaxies(theta, np.radians(ra), values["z"], weight, fields, response)
