"""How large the coefficients of the emulator's polynomial are expected to be, learnt from its points.

Independent Gaussian priors on the coefficients make the polynomial a Gaussian process, with the covariance

    K(u, v) = sum_n strengths[n] (sum_i rates[i]^2 u_i v_i)^n.

The rates say how quickly the tables bend in each variable, so feedback may get a fifth power where the baryon
density gets a second. They maximise the marginal likelihood (Rasmussen & Williams 2006, section 5.4).
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize

from cobaya_flaglet.support.arrays import Index, Real

_MOST_POINTS = 700  # for the tuning, whose cost is their cube
_FLOOR = 1e-12  # of each point's own variance, which keeps K invertible


@dataclass(frozen=True, eq=False)
class PolynomialPrior:
    """`noise` holds the variance of a point's own error, and of the error that it shares with its group."""

    rates: Real
    strengths: Real
    noise: Real

    def _covariance(self, u: Real, weights: Real, groups: Index) -> tuple[Real, Real, Real]:
        """K with the noise; the products of which it is a polynomial; and the pattern of the shared noise."""
        products = (u * self.rates**2) @ u.T
        shared = np.equal.outer(groups, groups) / np.outer(weights, weights)
        covariance = polyval(products, self.strengths) + self.noise[1] * shared
        covariance[np.diag_indices(len(u))] *= 1 + _FLOOR
        covariance[np.diag_indices(len(u))] += self.noise[0] / weights**2
        return covariance, products, shared

    def solve(self, u: Real, targets: Real, weights: Real, groups: Index) -> tuple[Real, Real]:
        """K^-1 targets; and each target as a fit without its group would predict it.

        For a group g, that is targets_g - ((K^-1)_gg)^-1 (K^-1 targets)_g.
        """
        root = cho_factor(self._covariance(u, weights, groups)[0], lower=True)
        pulls, inverse, left_out = cho_solve(root, targets), _inverse(root[0]), targets.copy()
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            left_out[rows] -= np.linalg.solve(inverse[np.ix_(rows, rows)], pulls[rows])
        return pulls, left_out

    @classmethod
    def _from_logs(cls, logs: Real, count: int) -> "PolynomialPrior":
        """From the logarithms of the rates, of the strengths beyond the first power, and of the noise."""
        values = np.exp(logs)
        return cls(values[:count], np.r_[1.0, 1.0, values[count:-2]], values[-2:])

    @classmethod
    def tuned(cls, u: Real, targets: Real, weights: Real, groups: Index, degree: int) -> "PolynomialPrior":
        """For u[point, variable] and targets[point, output]. The outputs' common scale is profiled out."""
        rows, count = np.argsort(-weights, kind="stable")[:_MOST_POINTS], u.shape[1]
        start = np.r_[np.zeros(count), -2.0 * np.arange(1, degree), -16.0, -16.0]
        found = minimize(
            _cost,
            start,
            args=(start, u[rows], targets[rows], weights[rows], groups[rows]),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-3, 3)] * count + [(x - 10, x + 10) for x in start[count:]],
            options={"maxfun": 40, "ftol": 1e-4},
        )
        return cls._from_logs(found.x, count)


def _inverse(root: Real) -> Real:
    """Of the matrix with this lower Cholesky factor."""
    lower = np.tril(dpotri(root, lower=True)[0])
    return lower + np.tril(lower, -1).T


def _cost(
    logs: Real, start: Real, u: Real, targets: Real, weights: Real, groups: Index
) -> tuple[float, Real]:
    """-2 ln(marginal likelihood) for each point and output, with a weak pull to `start`; and its gradient."""
    prior, size = PolynomialPrior._from_logs(logs, u.shape[1]), len(u)
    covariance, products, shared = prior._covariance(u, weights, groups)
    root = cho_factor(covariance, lower=True, check_finite=False)[0]
    inverse = _inverse(root)
    pulls = inverse @ targets
    misfit = float(np.sum(pulls * targets)) + 1e-300
    slope = inverse / size - pulls @ pulls.T / misfit  # of the cost, with respect to K
    by_rates = 2 * prior.rates**2 * np.sum(u * ((slope * polyval(products, polyder(prior.strengths))) @ u), 0)
    by_strengths, power = [], slope * products
    for strength in prior.strengths[2:]:
        power *= products
        by_strengths.append(strength * power.sum())
    by_noise = prior.noise * [np.sum(slope.diagonal() / weights**2), np.sum(slope * shared)]
    pull = (logs - start) / (10 * size)
    cost = np.log(misfit) + 2 * np.log(root.diagonal()).mean() + pull @ (logs - start)
    return float(cost), np.r_[by_rates, by_strengths, by_noise] + 2 * pull
