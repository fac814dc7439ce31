"""Choosing rows by ranges and flags."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cobaya_flaglet.inputs.table import as_numbers
from cobaya_flaglet.support.arrays import Mask
from cobaya_flaglet.support.settings import Section

_BOUNDS = {"min": operator.ge, "max": operator.le, "above": operator.gt, "below": operator.lt}


@dataclass(frozen=True)
class Condition:
    """One test on one column. A missing value passes none."""

    column: str
    test: str
    value: Any

    def holds(self, values: np.ndarray) -> Mask:
        if self.test == "one_of":
            return np.logical_or.reduce([values == allowed for allowed in self.value])
        if values.dtype.kind not in "biuf":
            values = as_numbers(values)
        if self.test == "bits_clear":
            known = np.isfinite(values)
            return known & (np.where(known, values, 0).astype(np.int64) & self.value == 0)
        if values.dtype.kind == "f" and not self.value.is_integer():
            # A 0.3 that has been through float32 is 0.30000001, and still counts as 0.3.
            values = np.where(np.abs(values - self.value) < 1e-7 * abs(self.value), self.value, values)
        return _BOUNDS[self.test](values, self.value)


def read_selection(section: Section) -> list[Condition]:
    """The conditions of a `select` section, all of which a row must meet."""
    conditions = []
    for column, rule in section.values.items():
        if isinstance(rule, str | int | float):
            conditions.append(Condition(str(column), "one_of", [rule]))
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
            elif test == "bits_clear":
                value = tests.integer(test, at_least=0, below=2**63)
            else:
                value = tests.number(test)
            conditions.append(Condition(str(column), test, value))
    return conditions
