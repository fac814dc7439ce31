"""How templates leak into the shapes, e = ... + alpha(z) T, with alpha linear between a few redshifts."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from cobaya_flaglet.conventions.slices import nearest_slice
from cobaya_flaglet.estimator.radial_table import RadialTable
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram

_MOST_KNOTS = 5
_TAILS = 0.02


@dataclass(frozen=True, eq=False)
class LeakageBasis:
    """The functions of redshift whose sum is a template's leakage: one triangular hat for each knot.

    The knots lie at the observed redshifts `z`. `hats[knot, node of table]` sum to 1, continue as straight
    lines beyond the outer knots, and are 0 for galaxies that lie in no bin.
    """

    z: Real
    hats: Real
    table: RadialTable

    @classmethod
    def of(cls, table: RadialTable, histogram: RedshiftHistogram, statistic: Statistic) -> "LeakageBasis":
        """Put knots at quantiles of the weight, or one in each bin, but no more than the radial features."""
        used, features = statistic.basis(table.z).any(axis=0), statistic.features.j.size
        used |= not statistic.basis.tomographic
        shares = table.shares(histogram.z, histogram.weight) * used
        nodes = np.flatnonzero(shares > 1e-9)
        if table.steps is None or nodes.size > features:
            count = min(features, _MOST_KNOTS)
            levels = np.linspace(_TAILS, 1 - _TAILS, count) if count > 1 else [0.5]
            nodes = np.unique(np.searchsorted(np.cumsum(shares) / shares.sum(), levels))
        z = table.z[nodes]
        hats = (
            make_interp_spline(z, np.eye(z.size), k=1)(table.z).T if z.size > 1 else np.ones((1, shares.size))
        )
        if table.steps is not None:  # a node stands in the middle of its slice, where no galaxy need be
            moment = histogram.weight * (1 + histogram.z)
            ratio = table.shares(histogram.z, moment)[nodes] / shares[nodes]
            z = ratio * moment.sum() / histogram.weight.sum() - 1
        return cls(z, hats * used, table)


def without_leakage(
    chunks: Iterable[Galaxies], knots: LeakageBasis, alphas: Mapping[str, Real], sample: SampleSummary
) -> Iterator[Galaxies]:
    """Subtract each template times its leakage alphas[template][knot], and keep each slice's mean shape."""
    means = {name: parts @ [1, 1j] for name, parts in sample.template_means.items()}
    for galaxies in chunks:
        shear = galaxies.fields["shear"].copy()
        for name, alpha in alphas.items():
            template = galaxies.templates[name]
            if sample.mean_edges is not None:
                template = template - means[name][nearest_slice(sample.mean_edges, galaxies.z)]
            shear -= knots.table.evaluate((alpha @ knots.hats)[None], galaxies.z)[0] * template
        yield replace(galaxies, fields=galaxies.fields | {"shear": shear})
