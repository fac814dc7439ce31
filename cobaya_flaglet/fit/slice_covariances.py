"""The covariance of the slices' shear biases, shifts and widths, as the keys of `marginalise` give it."""

import logging
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from cobaya_flaglet.inputs.matrices import named_in_matrix, read_matrix
from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

LARGEST = {"m": 0.5, "dz": 0.3, "width": 1.0}  # sigma: beyond these nothing is near linear
_ROUNDING = 1e-3  # of the largest eigenvalue: the negative ones of a covariance printed to few digits


def correlated_keys(options: Section, slices: int, prefix: str) -> list[list[str]]:
    """Those of m, dz and width that the options have, in groups that are independent of each other.

    Keys belong together if their files name the parameters of each, and give them the same covariance.
    """
    files = {key: _file(_checked(options, key)) for key in LARGEST if key in options}

    def named(key: str, keys: list[str]) -> Real | None:
        """The covariance of all the `keys`, if the file of this one names them."""
        path, names = files[key], _names(keys, slices)
        return read_matrix(path, names, prefix) if path and named_in_matrix(path, names, prefix) else None

    groups: list[list[str]] = []
    for key in files:
        for keys in groups:
            theirs, own = (named(one, [*keys, key]) for one in (keys[0], key))
            if theirs is not None and own is not None and np.allclose(theirs, own, rtol=1e-4, atol=0):
                keys.append(key)
                break
        else:
            groups.append([key])
    for keys, other in product(groups, LARGEST):
        joint = None if other in keys else named(keys[0], [*keys, other])
        if joint is not None and joint[:-slices, -slices:].any():
            logger.warning(
                f"{options.source}: {files[keys[0]]} correlates {keys[0]}_n with {other}_n, but those terms "
                f"are left out. To use them, give the same file as {options.prefix}{other}.covariance."
            )
    return groups


def slice_covariance(options: Section, keys: Sequence[str], slices: int, prefix: str) -> Real:
    """Of one of the `correlated_keys`' groups, in the order [key, slice]."""
    prior, size = options.section(keys[0]), len(keys) * slices
    if "sigma" in prior:
        sigmas = prior.numbers("sigma", at_least=0, at_most=LARGEST[keys[0]])
        if len(sigmas) != slices or not isinstance(prior.get("sigma"), list | tuple):
            raise prior.error(
                "sigma",
                f"needs a list with one number for each of the data's {slices} slices. For errors that are "
                "smooth in redshift, give one number and a length, such as 0.15.",
            )
        return np.diag(np.square(sigmas))
    path = _file(prior)
    matrix = read_matrix(path, _names(keys, slices), prefix) if path else prior.get("covariance")
    matrix = checks.real(f"{prior.source}: {prior.prefix}covariance", matrix, (size, size), "[slice, slice]")
    # Each key is judged on its own scale, or large errors of the widths would hide a fault in the others.
    scales = np.abs(np.einsum("aiaj->aij", matrix.reshape(len(keys), slices, -1, slices))).max(axis=(1, 2))
    units = np.repeat(np.sqrt(np.where(scales > 0, scales, 1)), slices)
    scaled = matrix / np.outer(units, units)
    values = np.linalg.eigvalsh(scaled)
    if np.abs(scaled - scaled.T).max() > 1e-4 or values[0] < -_ROUNDING * values[-1]:
        raise prior.error("covariance", "is not symmetric and positive. Give the covariance, not a factor.")
    for key, scale in zip(keys, scales, strict=True):
        if scale > LARGEST[key] ** 2:
            raise options.section(key).error(
                "covariance", f"gives errors above {LARGEST[key]}. Give a covariance, not its inverse."
            )
    return matrix


def _checked(options: Section, key: str) -> Section:
    prior = options.section(key).allow("sigma", "length", "covariance")
    if ("sigma" in prior or "length" in prior) == ("covariance" in prior):
        raise prior.error(
            "",
            "needs a sigma and a length, for errors that are smooth in redshift; or a sigma for each slice; "
            "or the slices' covariance. Give one of the three.",
        )
    return prior


def _file(prior: Section) -> Path | None:
    return prior.path("covariance") if isinstance(prior.get("covariance", None), str | Path) else None


def _names(keys: Sequence[str], slices: int) -> list[str]:
    return [f"{key}_{number}" for key in keys for number in range(1, slices + 1)]
