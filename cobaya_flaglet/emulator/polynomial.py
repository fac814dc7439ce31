"""A polynomial for the logarithms of the tables, in the logarithms of the parameters that are scales."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np
from scipy.special import factorial

from cobaya_flaglet.emulator.polynomial_prior import PolynomialPrior
from cobaya_flaglet.support.arrays import Index, Mask, Real

# The change in a parameter, or in its logarithm, over which the tables stop being linear in it.
_LOGARITHMIC = dict.fromkeys(("As", "A_s", "ombh2", "omegabh2", "omega_b"), 2.0)
_LOGARITHMIC |= dict.fromkeys(("sigma8", "omch2", "omegach2", "omega_cdm", "H0", "h"), 1.0)
_LOGARITHMIC |= dict.fromkeys(("thetastar", "cosmomc_theta"), 0.15)
_LINEAR = {"ns": 0.7, "n_s": 0.7, "w": 1.0, "wa": 3.0, "mnu": 1.0, "omk": 0.5, "HMCode_logT_AGN": 1.0}

_MAX_DEGREE, _MAX_TERMS = 7, 6200
_NEGLIGIBLE = 3e-7  # a term or a component that changes the logarithms of the tables by less is dropped
# Dark energy slows the growth of structure at the first two. At the last, near the equality of matter and
# radiation, it changes the transfer function.
_EARLY_REDSHIFTS = (3.0, 50.0, 5000.0)


def linear_range(name: str) -> float | None:
    """The change in this parameter over which the tables stop being linear in it, unless it is a scale."""
    return _LINEAR.get(name)


@dataclass(frozen=True, eq=False)
class PolynomialVariables:
    """u = (x - centre) / scale, where x is a parameter or, if `logarithmic`, its logarithm.

    As w + wa nears 0, dark energy matters at early times, and the spectra change faster than any polynomial
    in w and wa. So if wa varies, dark energy's share of the density, radiation aside, at each of
    `early_redshifts` is a further variable. `equation_of_state[2, 1 + parameter]` gives w and wa from 1 and
    the parameters.
    """

    logarithmic: Mask
    centre: Real
    scale: Real
    early_redshifts: Real = field(default_factory=lambda: np.empty(0))
    equation_of_state: Real = field(default_factory=lambda: np.empty((2, 0)))

    @classmethod
    def choose(
        cls, names: Sequence[str], inputs: Real, weights: Real, fixed: Mapping[str, Any] | None = None
    ) -> "PolynomialVariables":
        """From the values inputs[point, name] of the parameters that vary, and those that are `fixed`."""
        logarithmic = np.array([name in _LOGARITHMIC for name in names]) & (inputs > 0).all(axis=0)
        x = cls(logarithmic, np.zeros(len(names)), np.ones(len(names)))(inputs)
        scale = [
            _LOGARITHMIC[name] if logged else _LINEAR.get(name, span or 1.0)
            for name, logged, span in zip(names, logarithmic, np.ptp(x, axis=0), strict=True)
        ]
        centre = np.average(x, axis=0, weights=weights**2)
        if "wa" not in names:
            return cls(logarithmic, centre, np.array(scale))
        state = np.array([[0.0, *(name == wanted for name in names)] for wanted in ("w", "wa")])
        state[0, 0] = 0.0 if "w" in names else (fixed or {}).get("w", -1.0)
        return cls(logarithmic, centre, np.array(scale), np.array(_EARLY_REDSHIFTS), state)

    def __call__(self, inputs: Real) -> Real:
        """u[..., parameter], without the further variables."""
        x = np.where(self.logarithmic, np.log(np.maximum(inputs, 1e-300)), inputs)
        return (x - self.centre) / self.scale

    def extended(self, inputs: Real) -> Real:
        """u, followed by the shares of dark energy, in a flat universe with Omega_m = 0.3."""
        if not self.early_redshifts.size:
            return self(inputs)
        w, wa = (row[0] + inputs @ row[1:, None] for row in self.equation_of_state)
        a = 1 / (1 + self.early_redshifts)
        matter_over_dark = 3 / 7 * np.exp(np.clip(3 * (w + wa) * np.log(a) + 3 * wa * (1 - a), -50, 50))
        return np.concatenate([self(inputs), 1 / (1 + matter_over_dark)], axis=-1)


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
        return self._values(monomials(u, self.powers) @ self.coefficients)

    def _values(self, amplitudes: Real) -> Real:
        y = self.mean + amplitudes @ self.components
        return np.where(self.signs, self.signs * np.exp(np.minimum(y, 700)), y)

    @classmethod
    def fit(
        cls, u: Real, values: Real, signs: Real, weights: Real, groups: Index, probes: Real | None = None
    ) -> tuple["Polynomial", Real]:
        """The most probable polynomial for values[point, number], under a `PolynomialPrior`.

        With that prior there may be more terms than points. A point's error is in inverse proportion to its
        weight, and points of one of the `groups` share a part of it, as they share their transfer functions.
        The prior is tuned to the combinations probes[number, probe] of y, and by default to some of y itself.

        The second result holds the values as the polynomial would give them if each group were left out in
        turn.
        """
        count = u.shape[1]
        degree = max(n for n in range(2, _MAX_DEGREE + 1) if n == 2 or comb(count + n, n) <= _MAX_TERMS)
        y = np.where(signs, np.log(np.maximum(np.abs(values), 1e-300)), values)
        mean = np.average(y, axis=0, weights=weights**2)
        unit = np.where(signs, 1.0, np.maximum(np.abs(y).max(axis=0), 1e-300))
        targets = (y - mean) / unit
        probed = targets[:, :: max(1, y.shape[1] // 100)] if probes is None else targets @ probes
        prior = PolynomialPrior.tuned(u, probed, weights, groups, degree)

        # Few combinations of the numbers vary at all; keeping those alone makes a step cheap.
        weighted = weights[:, None] * targets / (np.linalg.norm(weights) * np.sqrt(y.shape[1]))
        squares, vectors = np.linalg.eigh(weighted @ weighted.T)
        kept = vectors[:, ::-1][:, : np.clip(np.sum(squares > (10 * _NEGLIGIBLE) ** 2), 1, 10 * count + 10)]
        components = np.linalg.qr(weighted.T @ kept)[0].T

        powers = exponents(count, degree)
        orders = powers.sum(axis=1)
        ways = factorial(orders) / factorial(powers).prod(axis=1)
        variances = prior.strengths[orders] * ways * (prior.rates ** (2 * powers)).prod(axis=1)
        design = np.array([monomials(row, powers) for row in u])
        pulls, left_out = prior.solve(u, targets @ components.T, weights, groups)
        coefficients = (design * variances).T @ pulls
        effect = np.abs(weights[:, None] * design).max(axis=0) * np.linalg.norm(coefficients, axis=1)
        needed = (effect > _NEGLIGIBLE * np.sqrt(y.shape[1]) / 10) | (orders < 2)
        polynomial = cls(powers[needed], coefficients[needed], components * unit, mean, signs)
        return polynomial, polynomial._values(left_out)
