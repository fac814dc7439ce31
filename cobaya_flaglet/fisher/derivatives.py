"""Finite differences of a run about its reference point, with a full step and with half of it."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any

import numpy as np

from cobaya_flaglet.fisher.evaluation import Point, PointResiduals, RunEvaluator
from cobaya_flaglet.fisher.parameters import Parameter, read_parameters
from cobaya_flaglet.inference.start_up import blinded_files, start_up_warnings
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real

logger = logging.getLogger(__name__)

_SIZES = (1.0, 0.5)


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Derivatives, whose first axis is the size of the step: full, then half.

    residuals       of each flaglet likelihood at the centre: data less prediction, cut and whitened
    slopes          of each one's whitened prediction, [size, parameter, residual]
    curvature       of -ln of the other likelihoods and the external priors, [size, parameter, parameter]
    derived_slopes  of the `derived` parameters, [size, parameter, derived]
    """

    parameters: tuple[Parameter, ...]
    residuals: dict[str, Real]
    slopes: dict[str, Real]
    curvature: Real
    derived: dict[str, float]
    derived_slopes: Real
    labels: dict[str, str]
    blinded: bool = False

    def only(self, likelihood: str) -> "Derivatives":
        """With this flaglet likelihood alone. The other likelihoods and the priors stay."""
        return replace(
            self,
            residuals={likelihood: self.residuals[likelihood]},
            slopes={likelihood: self.slopes[likelihood]},
        )

    def fixing(self, names: Collection[str]) -> "Derivatives":
        free = [index for index, parameter in enumerate(self.parameters) if parameter.name not in names]
        return replace(
            self,
            parameters=tuple(self.parameters[index] for index in free),
            slopes={name: slopes[:, free] for name, slopes in self.slopes.items()},
            curvature=self.curvature[:, free][:, :, free],
            derived_slopes=self.derived_slopes[:, free],
        )


def extrapolate(derivatives: Real) -> Real:
    """Richardson's limit of a vanishing step, (4 D(h / 2) - D(h)) / 3."""
    return (4 * derivatives[1] - derivatives[0]) / 3


def expand(
    info: Mapping[str, Any], source: str, steps: Mapping[str, float] | None = None, workers: int | None = 1
) -> Derivatives:
    """Four evaluations for each parameter, and four for each pair on which other likelihoods depend."""
    with parallel.together():
        evaluator = RunEvaluator(info, source)
        for warning in start_up_warnings(evaluator.model):
            logger.warning("%s", warning)
        parameters = read_parameters(evaluator.model, steps or {}, source)
        centre = {parameter.name: parameter.centre for parameter in parameters}
        middle = evaluator(centre)
    values = evaluator.around(centre, _moves([(parameter,) for parameter in parameters]), workers)
    offsets = np.multiply.outer(_SIZES, [parameter.offsets for parameter in parameters]).transpose(1, 0, 2)

    def changes(rows: list[Any], origin: Any) -> Real:
        """[parameter, size, side, ...]."""
        return np.reshape(np.subtract(rows, origin), (*offsets.shape, *np.shape(origin)))

    def slopes(rows: list[Any], origin: Any) -> Real:
        """At the centre of the parabola through it and the two sides."""
        other = offsets[..., ::-1]
        return np.einsum("psk,pskn->spn", other / (offsets * (other - offsets)), changes(rows, origin))

    rises = changes([value.others for value in values], middle.others)
    pairs = list(combinations(np.flatnonzero(rises.any(axis=(1, 2))), 2))
    corners = evaluator.around(centre, _moves([(parameters[i], parameters[j]) for i, j in pairs]), workers)
    return Derivatives(
        parameters,
        middle.residuals,
        {
            name: -slopes([value.residuals[name] for value in values], residuals)
            for name, residuals in middle.residuals.items()
        },
        _curvature(offsets, rises, pairs, corners, middle),
        middle.derived,
        slopes([list(value.derived.values()) for value in values], list(middle.derived.values())),
        {name: evaluator.label(name) for name in (*centre, *middle.derived)},
        bool(blinded_files(evaluator.model)),
    )


def _moves(groups: list[tuple[Parameter, ...]]) -> list[Point]:
    """Each group moved together, in the order [group, size, side]."""
    return [
        {parameter.name: size * parameter.offsets[side] for parameter in group}
        for group, size, side in product(groups, _SIZES, (0, 1))
    ]


def _curvature(
    offsets: Real,
    rises: Real,
    pairs: list[tuple[Any, Any]],
    corners: list[PointResiduals],
    middle: PointResiduals,
) -> Real:
    """Second differences, from `offsets` and `rises` as [parameter, size, side]. Exact for a quadratic."""
    diagonal = 2 * np.diff(rises / offsets)[..., 0] / np.diff(offsets)[..., 0]
    curvature = np.array([np.diag(row) for row in diagonal.T])
    both = np.reshape([corner.others - middle.others for corner in corners], (-1, 2, 2))
    for (i, j), rise in zip(pairs, both, strict=True):
        mixed = (rise - rises[i] - rises[j]) / (offsets[i] * offsets[j])
        curvature[:, i, j] = curvature[:, j, i] = mixed.mean(axis=1)
    return curvature
