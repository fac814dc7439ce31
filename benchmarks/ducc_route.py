"""The slow twin of the single-pass transform: a call of ducc0 for each radial mode, in double precision."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import block_diag

from cobaya_flaglet.conventions.slices import nearest_slice
from cobaya_flaglet.estimator.coefficients import Coefficients
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.sky.harmonics import components, sum_over_points
from cobaya_flaglet.statistic.linear_map import Statistic


def ducc_values(
    statistic: Statistic, sample: SampleSummary, chunks: Iterable[Galaxies]
) -> dict[str, np.ndarray]:
    """The values of each mode."""
    total, histogram = Coefficients.zeros(statistic), sample.histogram
    for galaxies in chunks:
        where, radial = np.column_stack([galaxies.theta, galaxies.phi]), statistic.basis(galaxies.z)
        weight, self_pairs = galaxies.weight * 4 * np.pi / histogram.weight.sum(), []
        for index, (name, spin) in enumerate(zip(statistic.observables, statistic.spins, strict=True)):
            values = galaxies.fields[name]
            if name in sample.means:
                means = sample.means[name][nearest_slice(sample.mean_edges, galaxies.z)]
                values = values - (means @ [1, 1j] if spin else means[:, 0])
            values = components(values) * weight / (histogram.mean_response if name == "shear" else 1)
            for row, mode in enumerate(radial, index * len(radial)):
                total.alm[: len(values), row] += sum_over_points(
                    values * mode, spin, statistic.ell_max, where
                )
            self_pairs.append((radial * (values**2).sum(axis=0)) @ radial.T / (4 * np.pi * len(values)))
        total.self_pairs[:] += block_diag(*self_pairs)
    return total.data_vectors(statistic)
