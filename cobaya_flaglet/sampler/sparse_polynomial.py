"""A polynomial that has only the terms that it needs, found by forward selection."""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import qr

from cobaya_flaglet.support.arrays import Index, Real

Term = tuple[int, ...]  # the variables that it multiplies, in order: (0, 0, 2) is x_0^2 x_2

_MOST_TERMS, _MAX_DEGREE = 1000, 8
_GROWTH = 0.35  # the terms that a stage adds, as a share of those that it starts with


def _factors(term: Term, known: Container[Term]) -> tuple[Term, int]:
    """A `known` term, and the variable whose product with it is this term."""
    splits = ((term[:i] + term[i + 1 :], term[i]) for i in range(len(term)))
    return next(split for split in splits if split[0] in known)


@dataclass(frozen=True, eq=False)
class SparsePolynomial:
    """y = sum_t coefficients[t] prod_i x_i^powers[t, i], where x = (point - centre) / scale.

    The terms rise in degree, and each is the product of an earlier one and a variable.
    """

    centre: Real
    scale: Real
    powers: Index
    coefficients: Real

    @cached_property
    def _levels(self) -> list[tuple[slice, Index, Index]]:
        """For each degree: the rows of its terms, and the two `_factors` of each."""
        terms = [tuple(np.repeat(np.arange(row.size), row).tolist()) for row in self.powers]
        place, degrees, levels = {term: i for i, term in enumerate(terms)}, self.powers.sum(axis=1), []
        for degree in range(1, degrees.max() + 1):
            rows = slice(*np.searchsorted(degrees, [degree, degree + 1]))
            lower, last = zip(*(_factors(term, place) for term in terms[rows]), strict=True)
            levels.append((rows, np.array([place[term] for term in lower]), np.array(last)))
        return levels

    def __call__(self, points: Real) -> Real:
        """y[point, output]."""
        x = np.ascontiguousarray(((points - self.centre) / self.scale).T)
        terms = np.empty((len(self.powers), len(points)))
        terms[0] = 1
        for rows, lower, last in self._levels:
            np.multiply(terms[lower], x[last], out=terms[rows])
        return terms.T @ self.coefficients

    @classmethod
    def fit(cls, points: Real, values: Real, weights: Real, tolerance: float) -> "SparsePolynomial":
        """Weighted least squares for values[point, output], each row being multiplied by its weight.

        Terms are added in stages, the most useful first, until the typical error of a point that is left out
        of the fit is below `tolerance` or stops falling.
        """
        centre = np.average(points, axis=0, weights=weights**2)
        scale = np.sqrt(np.average((points - centre) ** 2, axis=0, weights=weights**2)) + 1e-300
        selection = _Selection(((points - centre) / scale).T, values, weights)
        selection.add([(), *((i,) for i in range(points.shape[1]))])
        errors, sizes = [selection.left_out_error()], [len(selection.columns)]
        limit = min(_MOST_TERMS, len(points) // 2)
        while errors[-1] > tolerance and sizes[-1] < limit:
            if len(errors) > 3 and errors[-1] > 0.95 * errors[-4]:
                break
            if not (terms := selection.most_useful(min(int(_GROWTH * sizes[-1]) + 3, limit - sizes[-1]))):
                break
            selection.add(terms)
            errors.append(selection.left_out_error())
            sizes.append(len(selection.columns))
        terms = sorted(list(selection.columns)[: sizes[int(np.argmin(errors))]], key=len)
        basis = selection.basis[: len(terms)]
        design = np.array([selection.columns[term] for term in terms])
        coefficients: Any = np.linalg.solve(basis @ design.T, basis @ (weights[:, None] * values))
        powers = np.array([np.bincount(np.array(term, int), minlength=len(centre)) for term in terms])
        return cls(centre, scale, powers, coefficients)


class _Selection:
    """The weighted `columns` of the terms so far, their orthonormal `basis`, and what they leave unfitted."""

    def __init__(self, x: Real, values: Real, weights: Real) -> None:
        self._x, self._weights, self._rest = x, weights, weights[:, None] * values
        self.columns: dict[Term, Real] = {}
        self.basis = np.empty((0, len(weights)))

    def _column(self, term: Term) -> Real:
        if not term:
            return self._weights
        lower, variable = _factors(term, self.columns)
        return self.columns[lower] * self._x[variable]

    def add(self, terms: list[Term]) -> None:
        for term in terms:
            self.columns[term] = self._column(term)
        new = np.array([self.columns[term] for term in terms])
        for _ in range(2):  # once is not enough for nearly dependent columns
            new -= (new @ self.basis.T) @ self.basis
        new = qr(new.T, mode="economic", check_finite=False)[0].T
        self.basis = np.concatenate([self.basis, new])
        self._rest = self._rest - new.T @ (new @ self._rest)

    def left_out_error(self) -> float:
        """The mean size of residual / (1 - leverage), which is a point's error in a fit without it."""
        leverage = np.einsum("tp,tp->p", self.basis, self.basis)
        errors = np.linalg.norm(self._rest, axis=1) / np.maximum(1 - leverage, 1e-2)
        return float(errors @ self._weights / (self._weights @ self._weights))

    def _candidates(self) -> list[Term]:
        """The new terms of whose divisors, one degree lower, at most one is missing."""
        divisors: dict[Term, int] = {}
        for term in self.columns:
            for variable in range(len(self._x) * (len(term) < _MAX_DEGREE)):
                product = tuple(sorted((*term, variable)))
                divisors[product] = divisors.get(product, 0) + 1
        return [t for t, count in divisors.items() if count >= len(set(t)) - 1 and t not in self.columns]

    def most_useful(self, count: int) -> list[Term]:
        """Up to `count` new terms, each of which lowers the squared error most given those before it."""
        if not (terms := self._candidates()):
            return []
        columns = np.array([self._column(term) for term in terms])
        columns /= np.linalg.norm(columns, axis=1, keepdims=True)
        overlaps, pulls = columns @ self.basis.T, columns @ self._rest
        own = 1 - np.einsum("ct,ct->c", overlaps, overlaps)
        short = np.argsort(-np.square(pulls).sum(axis=1) / np.where(own > 1e-11, own, np.inf))[: 4 * count]
        gram = columns[short] @ columns[short].T - overlaps[short] @ overlaps[short].T
        pulls, own, factor, chosen = pulls[short], own[short], np.zeros((count, len(short))), []
        for row in range(count):  # a Cholesky factorisation that pivots on the gain
            gains = np.square(pulls).sum(axis=1) / np.where(own > 1e-11, own, np.inf)
            if not gains[best := int(gains.argmax())] > 0:
                break
            factor[row] = (gram[best] - factor[:row, best] @ factor[:row]) / np.sqrt(own[best])
            pulls = pulls - np.outer(factor[row], pulls[best] / np.sqrt(own[best]))
            own = own - factor[row] ** 2
            own[best] = 0
            chosen.append(terms[short[best]])
        return chosen
