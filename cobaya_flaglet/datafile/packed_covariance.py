"""The separate terms of a covariance, stored compactly.

A measurement holds their sum, and the upper triangle of each term except the last.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from cobaya_flaglet.datafile.contents import Measurement
from cobaya_flaglet.support.arrays import Real


def with_terms(measurement: Measurement, terms: Mapping[str, Real]) -> Measurement:
    """Return the measurement with these matrices as its terms, and their sum as its covariance."""
    upper = np.tri(measurement.values.size, dtype=bool).T
    packed = {name: matrix[upper] for name, matrix in list(terms.items())[:-1]}
    return replace(measurement, covariance=sum(terms.values(), np.zeros(())), terms=packed)


def sum_of_terms(measurement: Measurement, names: Collection[str]) -> Real:
    """The covariance with these of its terms alone. The last term is what the others leave of the sum."""
    with_last = any(name not in measurement.terms for name in names)
    parts = [packed for name, packed in measurement.terms.items() if (name in names) != with_last]
    if with_last and not parts:
        return measurement.covariance
    matrix, upper = np.empty_like(measurement.covariance), np.tri(measurement.values.size, dtype=bool).T
    matrix[upper] = matrix.T[upper] = sum(parts)
    return np.subtract(measurement.covariance, matrix, out=matrix) if with_last else matrix
