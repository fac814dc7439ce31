"""Galaxies as the compact rows that are gridded, and the sums over them that remove self-pairs."""

from collections.abc import Sequence

import numpy as np

from cobaya_flaglet.conventions.observables import SPINS
from cobaya_flaglet.conventions.slices import nearest_slice
from cobaya_flaglet.estimator.radial_table import RadialTable
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies, as_columns
from cobaya_flaglet.sky.gridding import PER_RADIAN
from cobaya_flaglet.sky.spreading import PHI, POSITION, THETA
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.compiled import compiled

WEIGHT = POSITION + 1
_BLOCK = 2**14  # rows, which stay in the cache


@compiled
def _place(theta: Real, phi: Real, position: Real, weight: Real, scale: float, records: np.ndarray) -> None:
    words = records.view(np.uint32)
    for g in range(len(records)):
        words[g, THETA], words[g, PHI] = (
            np.int64(theta[g] * PER_RADIAN + 0.5),
            np.int64(phi[g] * PER_RADIAN + 0.5),
        )
        records[g, POSITION], records[g, WEIGHT] = position[g], weight[g] * scale


@compiled
def _weigh(values: Real, means: Real, index: Index, factor: float, column: int, records: np.ndarray) -> None:
    """Write each galaxy's variance |w e|^2 in `column` of its record, and the components of w e after it."""
    for g in range(len(records)):
        variance = 0.0
        for part in range(values.shape[1]):
            value = (values[g, part] - means[index[g], part]) * records[g, WEIGHT] * factor
            records[g, column + 1 + part] = value
            variance += value * value
        records[g, column] = variance


@compiled
def _add_moments(records: np.ndarray, variances: Index, moments: Real) -> None:
    """moments[node, n, k] += x_n t^k, for x = w^2, the first v^2 and each v, at t beyond the node."""
    for g in range(len(records)):
        node = np.int64(records[g, POSITION])
        t = np.float64(records[g, POSITION]) - node
        for n in range(moments.shape[1]):
            x = np.float64(records[g, WEIGHT if n == 0 else variances[max(n - 2, 0)]])
            x = x * x if n < 2 else x
            moments[node, n, 0] += x
            moments[node, n, 1] += x * t
            moments[node, n, 2] += x * t * t


class GalaxyPacker:
    """Packs galaxies into the single-precision records that are gridded.

    Weights are scaled to sum to 4 pi, each slice's mean is subtracted, and the shear is divided by its mean
    response.

    `variances` holds the column of each observable's v = |w e|^2, and `parts` those of its w e. The
    `templates` are treated as the shear is, and have the columns `template_parts`.
    """

    WEIGHT2, VARIANCE2, VARIANCE = range(3)  # the sums of `gram`; each further observable's v comes next

    def __init__(
        self,
        observables: tuple[str, ...],
        table: RadialTable,
        sample: SampleSummary,
        templates: Sequence[str] = (),
    ) -> None:
        self._observables, self._table, histogram = observables, table, sample.histogram
        self._scale, self._response = 4 * np.pi / histogram.weight.sum(), histogram.mean_response
        self._edges = np.array([0.0, 1.0]) if sample.mean_edges is None else sample.mean_edges
        no_means = np.zeros((self._edges.size - 1, 2))
        self._means = [sample.means.get(name, no_means) for name in observables]
        self._templates = {name: sample.template_means.get(name, no_means) for name in templates}
        starts = np.cumsum(
            [WEIGHT + 1, *(3 if SPINS[name] else 2 for name in observables), *[3] * len(templates)]
        )
        self.variances, self._width = starts[: len(observables)], 4 * -(-int(starts[-1]) // 4)
        parts = [range(start + 1, end) for start, end in zip(starts, starts[1:], strict=False)]
        self.parts, self.template_parts = parts[: len(observables)], parts[len(observables) :]
        self.moments = np.zeros((table.z.size, self.VARIANCE + len(observables), 3))

    def __call__(self, galaxies: Galaxies) -> np.ndarray:
        records = np.empty((len(galaxies), self._width), np.float32)
        for start in range(0, len(galaxies), _BLOCK):
            some, rows = galaxies[start : start + _BLOCK], records[start : start + _BLOCK]
            columns = some.theta, some.phi, self._table.position(some.z), some.weight
            _place(*(np.ascontiguousarray(column, float) for column in columns), self._scale, rows)
            index = nearest_slice(self._edges, some.z)
            for name, means, column in zip(self._observables, self._means, self.variances, strict=True):
                factor = 1 / self._response if name == "shear" else 1.0
                _weigh(as_columns(some.fields[name]), means, index, factor, column, rows)
            for (name, means), parts in zip(self._templates.items(), self.template_parts, strict=True):
                _weigh(as_columns(some.templates[name]), means, index, 1 / self._response, parts[0] - 1, rows)
            _add_moments(rows, self.variances, self.moments)
        return records

    def gram(self, which: int, left: Real, right: Real) -> Real:
        """The sum over galaxies of x left_a(z) right_b(z), with functions interpolated as on the grid."""
        plain, linear, square = self.moments[:, which].T
        step, step2 = (np.diff(functions, append=0) for functions in (left, right))
        return (left * plain + step * linear) @ right.T + (left * linear + step * square) @ step2.T
