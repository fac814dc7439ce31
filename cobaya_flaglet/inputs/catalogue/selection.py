"""Choosing rows by ranges and flags."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cobaya_flaglet.inputs.tables.entries import as_number, as_numbers, tidy_text
from cobaya_flaglet.support.arrays import Mask
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.support.yaml_reader import meaning_of

_BOUNDS = {"min": operator.ge, "max": operator.le, "above": operator.gt, "below": operator.lt}
_WORDS = {True: ["true", "t", "yes", "y", "on", ".true."], False: ["false", "f", "no", "n", "off", ".false."]}


@dataclass(frozen=True)
class RowCondition:
    """One test on one column. A missing value passes none."""

    column: str
    test: str
    value: Any

    def holds(self, values: np.ndarray) -> Mask:
        if self.test == "one_of":
            return np.logical_or.reduce([_equal(values, allowed) for allowed in self.value])
        if values.dtype.kind not in "biuf":
            values = as_numbers(values)
        if self.test == "bits_clear":
            known = np.isfinite(values)
            return known & (np.where(known, values, 0).astype(np.int64) & self.value == 0)
        return _BOUNDS[self.test](_rounded(values, self.value), self.value)


def _rounded(values: np.ndarray, bound: float) -> np.ndarray:
    """Allow for float32 rounding, by which a stored 0.3 becomes 0.30000001 but should still count as 0.3."""
    if values.dtype.kind != "f" or float(bound).is_integer():
        return values
    return np.where(np.abs(values - bound) < 1e-7 * abs(bound), bound, values)


def _equal(values: np.ndarray, allowed: Any) -> Mask:
    """Text is compared with text as written; otherwise both sides are taken as numbers."""
    meaning = meaning_of(allowed) if isinstance(allowed, str) else allowed
    if values.dtype.kind in "biuf":
        number = as_number(meaning) if isinstance(meaning, str) else meaning
        return _rounded(values, number) == number
    text = tidy_text(values)
    if isinstance(allowed, bool):
        return np.isin(np.char.lower(text), _WORDS[allowed]) | (as_numbers(values) == allowed)
    if not isinstance(allowed, str):
        return _equal(as_numbers(values), allowed)
    allowed = str(tidy_text(np.array([allowed]))[0])
    if isinstance(meaning, bool):  # `yes` also finds True and 1, but `no` does not find the label F
        return (text == allowed) | np.isin(np.char.lower(text), [str(meaning).lower(), str(int(meaning))])
    return np.isin(text, [allowed, str(meaning)] if allowed.isdecimal() else [allowed])


def read_selection(section: Section) -> list[RowCondition]:
    """The conditions of a `select` section, all of which a row must meet."""
    conditions = []
    for column, rule in section.values.items():
        if rule is None:
            continue
        if isinstance(rule, str | int | float):
            conditions.append(_one_of(column, [rule]))
            continue
        if not isinstance(rule, Mapping) or not rule:
            raise section.error(
                column, f"is {rule!r}. Give one value, a range as {{min: A, max: B}}, or {{one_of: [A, B]}}."
            )
        tests = section.section(column).allow(*_BOUNDS, "one_of", "bits_clear")
        for test in rule:
            if test == "one_of":
                value = tests.get(test)
                if not (isinstance(value, list) and value and all(map(np.isscalar, value))):
                    raise tests.error(test, f"is {value!r}, but must be a list of values.")
                conditions.append(_one_of(column, value))
            elif test == "bits_clear":
                conditions.append(
                    RowCondition(str(column), test, tests.integer(test, at_least=0, below=2**63))
                )
            else:
                conditions.append(RowCondition(str(column), test, tests.number(test)))
    return conditions


def _one_of(column: str, values: list[Any]) -> RowCondition:
    """Build the test for a list of values. Words are compared with the column's text as it is written.

    To get that text, the table is asked for the column by its name in quotes.
    """
    words = any(isinstance(value, str) for value in values)
    return RowCondition(f'"{column}"' if words else str(column), "one_of", values)
