"""The true n(z) behind a histogram of observed redshifts. theory/redshifts.md gives the method."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from scipy.special import softmax, xlogy

from cobaya_flaglet.conventions.slices import EDGE_TOLERANCE
from cobaya_flaglet.lensing.redshifts import Z_STEP, PhotozErrors, ScatteredRedshifts
from cobaya_flaglet.lensing.redshifts.about_true import observed_above
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram

_BIN = 4 * Z_STEP  # two of the steps to which surveys round their redshifts
_CURVATURE = 30.0  # the prior's root of the integral of (d^2 ln n / dx^2)^2 over x = ln(1 + z)
_POWER = (2.0, 1.0)  # the prior's mean and sigma of the power of z at z = 0
_MOST_GALAXIES = 1e8  # more would only make the fit follow the rounding of its own grids
_FARTHEST_OUTLIER = 3.0  # how far n(z) is followed, beyond the core's reach, for outliers alone
_STRAYS = 1e-9  # in each bin, so that one galaxy where none can be does not rule the fit


@dataclass(frozen=True, eq=False)
class ObservedCounts:
    """A histogram of observed redshifts, without the bins that a selection seems to have cut into.

    Bin i runs from `low[i]` to `high[i]`, and holds the fraction `shares[i]` of the galaxies in these bins.
    `number` is the effective number of those galaxies.
    """

    low: Real
    high: Real
    shares: Real
    number: float

    @classmethod
    def of(cls, histogram: RedshiftHistogram) -> "ObservedCounts":
        index = ((histogram.z - EDGE_TOLERANCE) / _BIN).astype(np.int64)
        counts = np.bincount(index, histogram.weight) * histogram.effective_number / histogram.weight.sum()
        whole = (np.arange(counts.size) > index.min()) & (np.arange(counts.size) < index.max())
        for (gap,) in ndimage.find_objects(ndimage.label(counts == 0)[0]):
            if counts[max(gap.start - 2, 0) : gap.stop + 2].max() > 20:  # too abrupt for chance
                whole[max(gap.start - 1, 0) : gap.stop + 1] = False
        number = float(counts[whole].sum())
        bins = np.flatnonzero(whole & (number > 0))
        low = _BIN * bins.astype(float)
        return cls(low, low + _BIN, counts[bins] / number, min(number, _MOST_GALAXIES))

    def chi2(self, expected: Real) -> float:
        """Return Hellinger's chi-squared between the counts and the `expected` shares, per galaxy.

        If the expected shares are right, it is near the number of bins divided by `number`.
        """
        return float(4 * np.sum((np.sqrt(self.shares) - np.sqrt(expected / expected.sum())) ** 2))


def misfit(model: ScatteredRedshifts, counts: ObservedCounts) -> float:
    """The rms fraction by which the model misses the counts, beyond what chance could do."""
    if not counts.low.size:
        return 0.0
    expected = (model.share_above(counts.low) - model.share_above(counts.high)).clip(1e-300)
    return max(counts.chi2(expected) - (2 * counts.low.size + 20) / counts.number, 0.0) ** 0.5


def infer_true_nz(errors: PhotozErrors, counts: ObservedCounts) -> tuple[Real, Real]:
    """Find the smooth true n(z) that best explains the counts, as edges and the shares between them.

    If no n(z) can explain the counts, as with a photo-z code that makes spikes, their errors are inflated to
    match the misfit and the fit is repeated.
    """
    tops = [(1 + counts.high[-1] + _BIN) * (1 + 5 * s + 2 * abs(bias)) - 1 for _, bias, s in errors.parts()]
    edges = np.arange(0, max(tops[0], min(tops[-1], _FARTHEST_OUTLIER)) + Z_STEP, Z_STEP)
    z = edges[:-1] + Z_STEP / 2
    kernel = observed_above(errors, counts.low, z) - observed_above(errors, counts.high, z)
    basis, roughness, start = _smooth_shapes(z, max(errors.sigma / 2, 0.02))

    def shares(number: float) -> Real:
        """Fit as if there were `number` galaxies. Starting with fewer lets the prior steady the fit."""
        best = start
        for some in np.geomspace(min(number, 1e3), number, 3):
            best = _fit(kernel, some * counts.shares, basis, roughness, start, best)
        return softmax(basis @ best)

    found = shares(counts.number)
    excess = counts.number * counts.chi2(kernel @ found) / counts.low.size
    return edges, shares(counts.number / excess) if excess > 2 else found


def _smooth_shapes(z: Real, spacing: float) -> tuple[Real, Real, Real]:
    """Return a basis for ln n(z), and the precision matrix and the mean of the prior on its coefficients.

    With the coefficients c, ln n = basis @ c. That is a power law in z, and a cubic spline in ln(1 + z).
    """
    x = np.log1p(z)
    knots = spacing * np.arange(-3, np.ceil(x[-1] / spacing) + 4)
    basis = np.column_stack([np.log(z) - x, BSpline.design_matrix(x, knots, 3).toarray()])
    second = np.diff(np.eye(basis.shape[1])[1:], 2, axis=0) / (_CURVATURE * spacing**1.5)
    precision = second.T @ second + 1e-6 * np.eye(basis.shape[1])
    precision[0, 0] = _POWER[1] ** -2
    return basis, precision, _POWER[0] * np.eye(basis.shape[1])[0]


def _fit(kernel: Real, counts: Real, basis: Real, precision: Real, mean: Real, start: Real) -> Real:
    """Find the coefficients c of highest posterior probability.

    The counts are multinomial, with probabilities proportional to kernel @ exp(basis @ c).
    """

    def chances(c: Real) -> tuple[Real, Real]:
        """Return each bin's probability, and the derivatives of its logarithm with respect to c."""
        n = softmax(basis @ c)
        seen, slopes = kernel @ n, (kernel * n) @ basis
        seen, slopes = seen + _STRAYS * seen.sum(), slopes + _STRAYS * slopes.sum(axis=0)
        return seen / seen.sum(), slopes / seen[:, None] - slopes.sum(axis=0) / seen.sum()

    def cost(c: Real) -> tuple[float, Real]:
        (chance, slopes), pull = chances(c), precision @ (c - mean)
        deviance = xlogy(counts, counts / (counts.sum() * chance)).sum()
        return float(deviance + (c - mean) @ pull / 2), pull - counts @ slopes

    def information(c: Real) -> Real:
        chance, slopes = chances(c)
        return (slopes.T * np.maximum(counts.sum() * chance, counts)) @ slopes + precision

    options = {"maxiter": 60, "gtol": 1e-2, "initial_trust_radius": 10.0}
    return minimize(cost, start, jac=True, hess=information, method="trust-exact", options=options).x
