"""Turning correlated residuals into independent ones of unit variance, which needs a positive covariance."""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigh, lapack

from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError

LARGEST_DECREASE = 0.1  # of the Gaussian variance of any combination of the data
_LEAST_VARIANCE = 1e-14
_REMEDY = "Its elements are not independent: add shape noise, lower P or raise lam."


def whitener(covariance: Real, what: str = "The covariance", remedy: str = _REMEDY) -> Real:
    """The lower-triangular W with W covariance W^T = 1. One that is singular to rounding is refused."""
    variance = np.diag(covariance)
    try:
        if not np.all(variance > 0):
            raise LinAlgError
        scale = 1 / np.sqrt(variance)
        factor = cholesky(covariance * np.outer(scale, scale), lower=True, overwrite_a=True)
        if np.diag(factor).min() ** 2 < _LEAST_VARIANCE:
            raise LinAlgError
    except ValueError as error:
        raise InputError(f"{what} is not positive definite. {remedy}") from error
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0] * scale


def is_definite(covariance: Real) -> bool:
    """Whether `whitener` takes it."""
    try:
        whitener(covariance)
    except InputError:
        return False
    return True


def bounded_below(connected: Real, gaussian: Real) -> Real:
    """The connected term, raised in any direction where it takes more than LARGEST_DECREASE away.

    The halo model's T(k, k') is not a positive matrix. Shape noise hides that; without it, combinations that
    see a thin slab of matter have too little Gaussian variance to do so.
    """
    if not lapack.dpotrf((LARGEST_DECREASE * gaussian + connected).T, overwrite_a=True)[1]:
        return connected
    ratios, directions = eigh(connected, gaussian, subset_by_value=(-np.inf, -LARGEST_DECREASE))
    lift = gaussian @ directions * np.sqrt(-LARGEST_DECREASE - ratios)
    return connected + lift @ lift.T
