"""Turning correlated residuals into independent ones of unit variance."""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, lapack

from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError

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
