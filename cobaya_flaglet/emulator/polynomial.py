"""A polynomial for the logarithms of the tables, in the logarithms of the parameters that are scales."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from cobaya_flaglet.support.arrays import Index, Mask, Real

# The change in a parameter, or in its logarithm, over which the tables stop being linear in it.
_LOGARITHMIC = dict.fromkeys(("As", "A_s", "ombh2", "omegabh2", "omega_b"), 2.0)
_LOGARITHMIC |= dict.fromkeys(("sigma8", "omch2", "omegach2", "omega_cdm", "H0", "h"), 1.0)
_LOGARITHMIC |= dict.fromkeys(("thetastar", "cosmomc_theta"), 0.15)
_LINEAR = {"ns": 0.7, "n_s": 0.7, "w": 1.0, "wa": 3.0, "mnu": 1.0, "omk": 0.5, "HMCode_logT_AGN": 1.0}

_MAX_DEGREE, _MAX_TERMS = 5, 500
_DECAYS, _RIDGES = (0.25, 0.5, 1.0, 2.0), np.geomspace(1e-7, 1e-2, 11)


@dataclass(frozen=True, eq=False)
class PolynomialVariables:
    """u = (x - centre) / scale, where x is a parameter or, if `logarithmic`, its logarithm."""

    logarithmic: Mask
    centre: Real
    scale: Real

    @classmethod
    def choose(cls, names: Sequence[str], inputs: Real, weights: Real) -> "PolynomialVariables":
        """From the values inputs[point, name]."""
        logarithmic = np.array([name in _LOGARITHMIC for name in names]) & (inputs > 0).all(axis=0)
        x = cls(logarithmic, np.zeros(len(names)), np.ones(len(names)))(inputs)
        scale = [
            _LOGARITHMIC[name] if logged else _LINEAR.get(name, span or 1.0)
            for name, logged, span in zip(names, logarithmic, np.ptp(x, axis=0), strict=True)
        ]
        return cls(logarithmic, np.average(x, axis=0, weights=weights**2), np.array(scale))

    def __call__(self, inputs: Real) -> Real:
        x = np.where(self.logarithmic, np.log(np.maximum(inputs, 1e-300)), inputs)
        return (x - self.centre) / self.scale


def exponents(variables: int, degree: int) -> Index:
    """[term, variable], for all monomials up to `degree`, lowest first."""
    return np.array(
        [
            np.bincount(factors, minlength=variables + 1)[1:]
            for factors in combinations_with_replacement(range(variables + 1), degree)
        ]
    )


def monomials(u: Real, powers: Index) -> Real:
    """[..., term], from u[..., variable]."""
    table = u[..., None] ** np.arange(powers.max() + 1)
    return table[..., np.arange(powers.shape[1]), powers].prod(axis=-1)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """y = mean + monomials(u) @ coefficients @ components; a value is sign exp(y), or y where sign = 0."""

    powers: Index
    coefficients: Real
    components: Real
    mean: Real
    signs: Real

    def __call__(self, u: Real) -> Real:
        y = self.mean + (monomials(u, self.powers) @ self.coefficients) @ self.components
        return np.where(self.signs, self.signs * np.exp(np.minimum(y, 700)), y)

    @classmethod
    def fit(cls, u: Real, values: Real, signs: Real, weights: Real, groups: Index) -> "Polynomial":
        """Weighted least squares for values[point, number], with higher terms damped by a ridge.

        The prior on a coefficient falls geometrically with its degree, so there may be more terms than
        points. That rate and the ridge are chosen by leaving out one of the `groups` at a time, since
        points that share their transfer functions are no test of each other.
        """
        count = u.shape[1]
        degree = max(n for n in range(2, _MAX_DEGREE + 1) if n == 2 or comb(count + n, n) <= _MAX_TERMS)
        powers = exponents(count, degree)
        y = np.where(signs, np.log(np.maximum(np.abs(values), 1e-300)), values)
        mean = np.average(y, axis=0, weights=weights**2)
        unit = np.where(signs, 1.0, np.maximum(np.abs(y).max(axis=0), 1e-300))
        targets, design = weights[:, None] * (y - mean) / unit, weights[:, None] * monomials(u, powers)

        order, few, best = powers.sum(axis=1), targets[:, :: max(1, y.shape[1] // 100)], None
        for decay in _DECAYS:
            prior = np.where(order > 1, decay ** (order - 2.0), 1e3)
            left, singular, right = np.linalg.svd(design * prior, full_matrices=False)
            for ridge in _RIDGES:
                error = _left_out_error(left, singular**2 / (singular**2 + ridge**2), few, groups)
                if best is None or error < best[0]:
                    best = error, (prior[:, None] * right.T * (singular / (singular**2 + ridge**2)), left)
        assert best is not None
        coefficients = best[1][0] @ (best[1][1].T @ targets)

        # Few combinations of the numbers vary at all; keeping those alone makes a step cheap.
        fitted = np.linalg.qr(design, mode="r") @ coefficients
        _, strength, components = np.linalg.svd(fitted, full_matrices=False)
        kept = max(1, int((strength > 1e-5 * np.sqrt(y.shape[1] * np.sum(weights**2))).sum()))
        components = components[: max(kept, 3 * count + 3)]
        return cls(powers, coefficients @ components.T, components * unit, mean, signs)


def _left_out_error(left: Real, shrink: Real, targets: Real, groups: Index) -> float:
    """The typical error on a group left out of the fit: (1 - H_gg)^-1 r_g, for H = left shrink left^T."""
    residuals = targets - left @ (shrink[:, None] * (left.T @ targets))
    for group in np.unique(groups):
        rows = left[mine := groups == group]
        residuals[mine] = np.linalg.solve(
            (1 + 1e-14) * np.eye(len(rows)) - rows * shrink @ rows.T, residuals[mine]
        )
    return float(np.abs(residuals).mean())
