"""Checks of the numbers and arrays that users pass to our functions. Each error names the argument."""

import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cobaya_flaglet.support.errors import InputError


def integer(name: str, value: Any, lowest: int | None = None, highest: int | None = None) -> int:
    """`value` as an int, if it is one within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be an integer, not {value!r}.")
    if lowest is not None and int(value) < lowest:
        raise InputError(f"{name} must be at least {lowest}, not {value}.")
    if highest is not None and int(value) > highest:
        raise InputError(f"{name} must be at most {highest}, not {value}.")
    return int(value)


def number(name: str, value: Any, above: float = -math.inf) -> float:
    """`value` as a finite float that is greater than `above`.

    Text that spells a number is taken, because PyYAML reads 2e-9 as text. True and False are refused.
    """
    try:
        result = math.nan if np.asarray(value).dtype.kind in "bc" else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not above < result < math.inf:
        bound = f" above {above:g}" if above > -math.inf else ""
        raise InputError(f"{name} must be a finite number{bound}, not {value!r}.")
    return result


def shaped(name: str, values: ArrayLike, shape: tuple[int | None, ...] | None, axes: str = "") -> NDArray:
    """`values` as a contiguous float64 or complex128 array of this shape, where None matches any length."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Fill them first, with zeros for example.")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers.") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers, not of {array.dtype}.")
    if shape is not None and (
        array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True))
    ):
        wanted = ", ".join("any" if n is None else str(n) for n in shape)
        raise InputError(f"{name} has shape {array.shape}, but must be {axes} with shape ({wanted}).")
    return np.asarray(array, complex if array.dtype.kind == "c" else float, order="C")


def require_finite(name: str, array: NDArray) -> None:
    """Refuse NaNs and infinities. The sum of squares finds them in one pass, with no temporary array."""
    if not np.isfinite(np.vdot(array, array)) and not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them, with zeros for example.")


def finite(
    name: str, values: ArrayLike, shape: tuple[int | None, ...] | None = None, axes: str = ""
) -> NDArray:
    """Like `shaped`, and free of NaNs and infinities."""
    array = shaped(name, values, shape, axes)
    require_finite(name, array)
    return array


def real(
    name: str, values: ArrayLike, shape: tuple[int | None, ...] | None = None, axes: str = ""
) -> NDArray:
    """Like `finite`, and not complex."""
    array = finite(name, values, shape, axes)
    if np.iscomplexobj(array):
        raise InputError(f"{name} must be real, not complex.")
    return array


def read_only(name: str, values: ArrayLike) -> NDArray:
    """Like `real`, but a copy that cannot be changed, for an object to keep."""
    array = real(name, values).copy()
    array.flags.writeable = False
    return array


def axis(name: str, values: ArrayLike, least: int) -> NDArray:
    """A read-only copy of `values`: at least `least` numbers that rise from zero or above."""
    array = read_only(name, values)
    if array.ndim != 1 or array.size < least:
        raise InputError(f"{name} must be a list of at least {least} numbers, but has shape {array.shape}.")
    if array[0] < 0 or (array[1:] <= array[:-1]).any():
        raise InputError(f"{name} must be non-negative and strictly increasing. Sort it and drop repeats.")
    return array
