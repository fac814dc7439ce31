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
    """The derivatives of a run at its reference point.

    Each is taken twice, and the axis called `size` runs over the full step and then the half step.

    Attributes
    ----------
    parameters
        The sampled parameters.
    residuals
        For each flaglet likelihood, the data minus the prediction at the reference point, cut and whitened.
    slopes
        For each one, the derivatives of its whitened prediction, as [size, parameter, residual].
    curvature
        The second derivatives of minus the logarithm of the other likelihoods and of the external priors, as
        [size, parameter, parameter].
    derived, derived_slopes
        The values of the derived parameters, and their derivatives as [size, parameter, derived].
    labels
        The LaTeX label of each parameter.
    blinded
        Whether any of the data are blinded.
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
        """Drop every flaglet likelihood but this one. The other likelihoods and the priors stay."""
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
    """Take the derivatives of the run `info`, which `source` names in error messages.

    This costs four evaluations for each parameter, and four more for each pair of parameters on which the
    other likelihoods or the external priors depend.
    """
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
        """The derivative, at the centre, of the parabola through the centre and the two offset points."""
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
    """The offsets that move each group's parameters together, in the order [group, size, side]."""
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
