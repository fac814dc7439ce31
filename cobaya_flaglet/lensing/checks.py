"""Checks of the numbers and arrays that users hand to this package."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError


def number(name: str, value: float, *, above: float = -math.inf) -> float:
    """`value` as a finite float, greater than `above`."""
    try:
        result = float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not above < result < math.inf:
        bound = f" above {above:g}" if above > -math.inf else ""
        raise InputError(f"{name} must be a finite number{bound}, not {value!r}.")
    return result


def finite_array(name: str, values: ArrayLike) -> Real:
    """A read-only, contiguous copy of `values`, which must be real and finite."""
    try:
        array = np.asarray(values).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. Remove or replace them.")
    array.flags.writeable = False
    return array


def axis(name: str, values: ArrayLike, least: int) -> Real:
    """A read-only copy of `values`: at least `least` numbers that rise from zero or above."""
    array = finite_array(name, values)
    if array.ndim != 1 or array.size < least:
        raise InputError(f"{name} must be a list of at least {least} numbers, but has shape {array.shape}.")
    if array[0] < 0 or (array[1:] <= array[:-1]).any():
        raise InputError(f"{name} must be non-negative and strictly increasing. Sort it and drop repeats.")
    return array
