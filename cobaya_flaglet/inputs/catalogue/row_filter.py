"""Keeping the good rows of a block, and accounting for every row that is left out."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cobaya_flaglet.conventions.slices import SENTINEL_REDSHIFT
from cobaya_flaglet.inputs.catalogue.catalogue_settings import SUBTRACTED, CatalogueSettings, quantity
from cobaya_flaglet.inputs.catalogue.columns import CatalogueFile
from cobaya_flaglet.inputs.catalogue.galaxies import COMPONENTS
from cobaya_flaglet.inputs.catalogue.sentinels import HUGE, SENTINELS, Sentinels
from cobaya_flaglet.inputs.catalogue.sheared_copies import ALL_SHEARED, STEPS, UNKNOWN, UNSHEARED
from cobaya_flaglet.inputs.tables.entries import as_degrees, as_numbers, show
from cobaya_flaglet.inputs.tables.table import Block, rows_in
from cobaya_flaglet.support.arrays import Index, Mask, Real

READ, ZERO_WEIGHT, NOT_SELECTED, INVALID = "rows read", "zero weight", "not selected", "invalid: "
OTHER_COPY = "sheared copies"

Ends = Mapping[str, tuple[float, float]]  # each column's least and greatest value, or NaN
Fault = tuple[str, tuple[str, ...], Mask]  # a cause, the roles it concerns and the rows that it applies to

REMEDIES = {
    "no partner": "Check the ids; if such rows are not in the sample, set unmatched: drop in the join.",
    "RA beyond": "Check the column, and units.",
    "Dec beyond": "Check that RA and Dec are not swapped, that it is no colatitude, and units.",
    "impossible ellipticity": "If such values are real, as noisy estimates can be, raise max_ellipticity.",
    "unknown step": "Say which label is which in calibration.sheared_copies.labels.",
    "redshift outside": "Widen z_edges, or select on the redshift.",
}


class RowFilter:
    """One pass over a catalogue. Each row left out is counted once, under the first cause that applies.

    Rows are tested one by one only where a column's least and greatest values leave room for a fault. With a
    `step`, only the rows of that sheared copy are kept. `evidence` holds the sums from which the whole sample
    is judged after the pass, under these keys:

    - ("rows", step) and ("galaxies", step): the rows of each sheared copy, before and after the selection;
    - ("compared", table) and ("elsewhere", table): the rows whose positions a joined table gives too;
    - ("term", name) and ("weight", ""): the weighted sum of a term of the calibration, and of the weights.
    """

    def __init__(self, rules: CatalogueSettings, sentinels: Sentinels, step: str | None = None) -> None:
        self.rules, self._sentinels, self._step = rules, sentinels, step
        self.counts: Counter[str] = Counter({READ: 0})
        self.evidence: dict[tuple[str, str], float] = defaultdict(float)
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
        steps = source.copies.steps_of(block[source.step_column]) if source.step_column else None
        keep = self._selected(source, block, first_row, steps)
        if not keep.any():
            return {}
        rows = slice(None) if keep.all() else np.flatnonzero(keep)
        values = {}
        for role, name in source.columns.items():
            if role in source.degrees:
                values[role] = as_degrees(block[name][rows], source.degrees[role], source.degrees[f"{role}:"])
            else:
                values[role] = as_numbers(block[name][rows])
        if "z" not in values:
            values["z"] = np.full(len(values["ra"]), self.rules.default_z)
        ends = {role: _ends(column) for role, column in values.items()}
        faults = list(self._missing(values, ends))
        self._combine(values, ends)
        valid = np.ones(len(values["z"]), bool)
        for cause, roles, bad in (*faults, *self._impossible(values, ends)):
            names = [source.columns[role] for role in roles if role in source.columns]
            label = f"{INVALID}{cause} in {', '.join(names)}"
            bad &= valid
            if self._drop(valid, bad, label) and label not in self.examples:
                row = np.flatnonzero(keep)[bad.argmax()]
                found = ", ".join(show(block[name][row]) for name in names)
                self.examples[label] = f"{found} in row {first_row + row + 1} of {source.table.path.name}"
                if cause == "sentinel" and quantity(roles[0]).endswith(".column"):
                    self.examples[label] += " (if that is a real value, set sentinels: false in the template)"
        if not valid.any():
            return {}
        if not valid.all():
            rows = np.flatnonzero(keep)[valid]
            values = {role: column[valid] for role, column in values.items()}
        self._compare_positions(source, block, rows, values, first_row)
        if steps is not None:
            self._count_steps("galaxies", steps[rows])
        if self._step == ALL_SHEARED and steps is not None:
            values["step"] = steps[rows].astype(float)
        elif source.step:
            values["step"] = np.full(len(values["z"]), float(STEPS.index(source.step)))
        return self._calibrated(source, values, ends)

    def _count_steps(self, what: str, steps: Index) -> None:
        for step, count in zip(STEPS, np.bincount(steps), strict=False):
            self.evidence[what, step] += count

    def _compare_positions(
        self, source: CatalogueFile, block: Block, rows: Any, values: Mapping[str, Real], first_row: int
    ) -> None:
        for second in source.second_positions:
            if second.of_galaxies():
                theirs = [block[key][rows] for key in second.keys]
                far = second.differs(values["ra"], values["dec"], *theirs)
                self.evidence["compared", second.label] += len(far)
                self.evidence["elsewhere", second.label] += far.sum()
                if far.any() and second.label not in self.examples:
                    at = far.argmax()
                    row = first_row + np.arange(rows_in(block))[rows][at] + 1
                    self.examples[second.label] = (
                        f"row {row} of {source.table.path.name} is at ({values['ra'][at]:g}, "
                        f"{values['dec'][at]:g}), and its partner at "
                        f"({show(theirs[0][at])}, {show(theirs[1][at])})"
                    )

    def _selected(self, source: CatalogueFile, block: Block, first_row: int, steps: Index | None) -> Mask:
        """Apply the selection. A row needs a partner in a joined table only if its own columns select it."""
        keep = np.ones(rows_in(block), bool)
        self.counts[READ] += len(keep)
        if steps is not None:
            self._count_steps("rows", steps)
            if self._step:
                wanted = steps == 0 if self._step == UNSHEARED else (steps > 0) & (steps < len(STEPS))
                self._drop(keep, ~wanted & (steps != UNKNOWN), OTHER_COPY)
        tests = []
        if name := source.columns.get("weight"):
            tests.append((name, as_numbers(block[name]) == 0, ZERO_WEIGHT))
        for condition, name in source.tested:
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
        if steps is not None and self._step and source.step_column:
            label, unknown = f"{INVALID}an unknown step in {source.step_column}", keep & (steps == UNKNOWN)
            if self._drop(keep, unknown, label):
                self.examples.setdefault(label, show(block[source.step_column][unknown.argmax()]))
        return keep

    def _drop(self, keep: Mask, unwanted: Mask, label: str) -> int:
        if count := int(np.count_nonzero(keep & unwanted)):
            self.counts[label] += count
            keep &= ~unwanted
        return count

    def _missing(self, values: Mapping[str, Real], ends: Ends) -> Iterator[Fault]:
        for role, column in values.items():
            low, high = ends[role]
            if not -SENTINELS[0] < low <= high < (HUGE if role in ("ra", "weight") else SENTINELS[0]):
                yield "missing or not a finite number", (role,), ~np.isfinite(column)
                if role != "ra":  # where -99 is a place on the sky
                    yield "sentinel", (role,), self._sentinels.marked(role, column)

    def _combine(self, values: dict[str, Real], ends: dict[str, tuple[float, float]]) -> None:
        """Form the differences of columns, and apply all signs but those of the shapes, which come last."""
        for role, sign in self.rules.signs.items():
            if role in values and role + SUBTRACTED in values:
                first = values[role]
                with np.errstate(invalid="ignore", over="ignore"):
                    values[role] = first - values.pop(role + SUBTRACTED)
                if role in COMPONENTS["shear"]:  # two impossible ellipticities must not cancel
                    values[role] = np.where(np.abs(first) > self.rules.max_ellipticity, first, values[role])
                ends[role] = _ends(values[role])
            if role in values and sign < 0 and role not in COMPONENTS["shear"]:
                values[role], ends[role] = -values[role], (-ends[role][1], -ends[role][0])

    def _impossible(self, values: Mapping[str, Real], ends: Ends) -> Iterator[Fault]:
        yield from _out_of_range(self._ranges, values, ends)
        limit = self.rules.max_ellipticity
        if "e1" in values and not np.hypot(*np.abs([ends["e1"], ends["e2"]]).max(axis=1)) < limit:
            with np.errstate(over="ignore"):
                impossible = values["e1"] ** 2 + values["e2"] ** 2 > limit**2
            yield f"impossible ellipticity (|e| > {limit:g})", ("e1", "e2"), impossible
        yield from _out_of_range(self._later_ranges, values, ends)

    def _calibrated(self, source: CatalogueFile, values: dict[str, Real], ends: Ends) -> dict[str, Real]:
        if "e1" in values:
            calibration = self.rules.calibration
            terms, weight = calibration.terms(values), values.get("weight", np.ones(len(values["z"])))
            for key in terms.keys() & {"R11", "R22", "m"}:
                self.evidence["term", key] += np.sum(weight * terms[key])
            self.evidence["weight", ""] += weight.sum()
            if source.step and calibration.has_response:  # only the selection has copies, so shear the shape
                n, shear = source.step[0], source.copies.shear * (1 if source.step[1] == "p" else -1)
                values[f"e{n}"] = values[f"e{n}"] + shear * terms["R" if "R" in terms else f"R{n}{n}"]
            *additive, response = calibration.evaluate(terms, len(weight))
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


def _ends(column: Real) -> tuple[float, float]:
    return float(column.min()), float(column.max())


def _out_of_range(
    ranges: Sequence[tuple[str, str, float, float]], values: Mapping[str, Real], ends: Ends
) -> Iterator[Fault]:
    for cause, role, least, most in ranges:
        if role in values and not least <= ends[role][0] <= ends[role][1] <= most:
            yield cause, (role,), (values[role] < least) | (values[role] > most)
