"""A covariance's terms, kept apart: beside the sum stands the upper triangle of each non-Gaussian one."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from cobaya_flaglet.datafile.contents import Measurement
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.covariance_terms import GAUSSIAN


def with_terms(gaussian: Measurement, terms: Mapping[str, Real]) -> Measurement:
    """A measurement with these matrices added to its covariance."""
    upper = np.tri(gaussian.values.size, dtype=bool).T
    packed = {name: matrix[upper] for name, matrix in terms.items()}
    return replace(gaussian, covariance=sum(terms.values(), gaussian.covariance), terms=packed)


def sum_of_terms(measurement: Measurement, names: Collection[str]) -> Real:
    """The covariance with these of its terms alone."""
    # The Gaussian term is what the others leave of the sum.
    whole = GAUSSIAN in names
    parts = [packed for name, packed in measurement.terms.items() if (name in names) != whole]
    if whole and not parts:
        return measurement.covariance
    matrix, upper = np.empty_like(measurement.covariance), np.tri(measurement.values.size, dtype=bool).T
    matrix[upper] = matrix.T[upper] = sum(parts)
    return np.subtract(measurement.covariance, matrix, out=matrix) if whole else matrix
