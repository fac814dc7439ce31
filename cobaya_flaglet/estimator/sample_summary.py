"""What must be known of a whole sample before its galaxies are transformed: the first pass."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from cobaya_flaglet.conventions.slices import nearest_slice
from cobaya_flaglet.estimator.repeats import RepeatCounter, digests
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies, as_columns
from cobaya_flaglet.sky.mean_shear import MEAN_SUBTRACTED
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.compiled import compiled
from cobaya_flaglet.support.read_ahead import read_ahead
from cobaya_flaglet.survey.redshift_histogram import FINE_STEP, RedshiftHistogram

# A galaxy is heavy if it has this share of the sum of w^2, and this many times the mean weight.
_HEAVY_SHARE, _HEAVY_RATIO = 1e-3, 10
_BLOCK = 2**17  # rows, so that no temporary array needs fresh pages of memory
_PLACES, _NEIGHBOURS = 8000, 8


@compiled
def _add_to_slices(index: Index, weight: Real, values: Real, sums: Real) -> None:
    """sums[slice] += w, and w times each part of the values."""
    for g in range(len(index)):
        sums[index[g], 0] += weight[g]
        for part in range(values.shape[1]):
            sums[index[g], part + 1] += weight[g] * values[g, part]


def _means(sums: dict[str, Real]) -> dict[str, Real]:
    return {name: total[:, 1:] / total[:, :1].clip(1e-300) for name, total in sums.items()}


class SampleSummary:
    """The number of galaxies, their redshift histogram, their extent on the sky and their repeated rows.

    No cell of the `histogram` straddles one of the redshift `edges`. With `mean_edges`, the mean shape in
    each slice between those is found too.
    """

    def __init__(self, edges: Real, mean_edges: Real | None = None) -> None:
        self._edges, self.mean_edges = edges, mean_edges
        self.number, self.z_nearest, self.band = 0, np.inf, (np.inf, 0.0)
        self.repeats = RepeatCounter()
        self._histograms: list[RedshiftHistogram] = []
        self._sums: dict[str, np.ndarray] = {}
        self._template_sums: dict[str, np.ndarray] = {}
        self._largest, self._places = np.empty(0), np.empty((0, 3))

    def run(self, chunks: Iterable[Galaxies]) -> "SampleSummary":
        for galaxies in read_ahead(chunks):
            for start in range(0, len(galaxies), _BLOCK):
                self.merge(self._of_chunk(galaxies[start : start + _BLOCK]))
        return self

    def _of_chunk(self, galaxies: Galaxies) -> "SampleSummary":
        part, weight, found = SampleSummary(self._edges, self.mean_edges), galaxies.weight, digests(galaxies)
        part.number, part.z_nearest = len(galaxies), float(galaxies.z.min())
        part.band = float(galaxies.theta.min()), float(galaxies.theta.max())
        part.repeats = RepeatCounter(0, [found])
        part._histograms = [RedshiftHistogram.of(galaxies).binned(FINE_STEP, self._edges)]
        part._largest = weight[weight > np.sqrt(_HEAVY_SHARE * part.histogram.weight2.sum())]
        # The rows of the lowest digests are a fair sample, however the rows are ordered or shared.
        rows = np.flatnonzero(found < np.uint64(min(2 * _PLACES / (self.number + len(found)), 0.999) * 2**64))
        part._places = np.column_stack([found[rows], galaxies.theta[rows], galaxies.phi[rows]])
        if self.mean_edges is not None:
            index, count = nearest_slice(self.mean_edges, galaxies.z), self.mean_edges.size - 1

            def summed(values: np.ndarray) -> Real:
                sums = np.zeros((count, 3))
                _add_to_slices(index, np.ascontiguousarray(weight, float), as_columns(values), sums)
                return sums

            part._sums = {name: summed(x) for name, x in galaxies.fields.items() if name in MEAN_SUBTRACTED}
            part._template_sums = {name: summed(x) for name, x in galaxies.templates.items()}
        return part

    def merge(self, other: "SampleSummary") -> None:
        """Take in the summary of other galaxies."""
        self.number, self.z_nearest = self.number + other.number, min(self.z_nearest, other.z_nearest)
        self.band = min(self.band[0], other.band[0]), max(self.band[1], other.band[1])
        for found in other.repeats.held:
            self.repeats.add(found, other.repeats.halvings)
        if parts := self._histograms + other._histograms:
            self._histograms = [RedshiftHistogram.join(parts).binned(FINE_STEP, self._edges)]
            largest = np.append(self._largest, other._largest)
            self._largest = largest[largest**2 > _HEAVY_SHARE * self.histogram.weight2.sum()]
        for own, more in ((self._sums, other._sums), (self._template_sums, other._template_sums)):
            own |= {name: own.get(name, 0) + total for name, total in more.items()}
        places = np.concatenate([self._places, other._places])
        self._places = places[np.argsort(places[:, 0])[:_PLACES]]

    def scale_response(self, factor: Callable[[Real], Real]) -> None:
        """Multiply the galaxies' shear response by a function of their observed redshift."""
        histogram = self.histogram
        self._histograms = [replace(histogram, response=histogram.response * factor(histogram.z))]

    @property
    def histogram(self) -> RedshiftHistogram:
        return self._histograms[0]

    @property
    def means(self) -> dict[str, Real]:
        """The weighted mean [slice, real or imaginary part] of each observable whose mean is subtracted."""
        return _means(dict(sorted(self._sums.items())))

    @property
    def template_means(self) -> dict[str, Real]:
        """The same for each template. Its mean is subtracted whenever that of the shear is."""
        return _means(self._template_sums)

    @property
    def heavy(self) -> Real:
        """The weights that stand far above the rest: at most a thousand."""
        return self._largest[self._largest > _HEAVY_RATIO * self.histogram.weight.sum() / self.number]

    @property
    def f_sky(self) -> float:
        """A rough sky fraction, from the distances between a few thousand galaxies. It misses small holes."""
        theta, phi = np.unique(self._places[:, 1:], axis=0).T
        if theta.size <= _NEIGHBOURS:
            return 1.0
        points = np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
        chords = cKDTree(points).query(points, [_NEIGHBOURS + 1])[0]
        return float(min(1, np.mean(chords**2 / 4) * theta.size / _NEIGHBOURS))
