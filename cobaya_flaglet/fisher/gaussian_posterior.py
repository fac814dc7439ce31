"""The Fisher matrix of a run, built from its derivatives, and the errors and biases that follow from it."""

import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from cobaya_flaglet.fisher.derivatives import Derivatives, extrapolate
from cobaya_flaglet.fisher.inversion import Directions, convex_part, plain_basis, within_priors
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError, suggestion

STEP_TOLERANCE = 0.02
_DARK_ENERGY = (("w", "wa"), ("w0", "wa"), ("w0_fld", "wa_fld"))


class GaussianPosterior:
    """The numbers of a forecast, without its files. `FisherForecast` describes the public attributes."""

    def __init__(self, expansion: Derivatives) -> None:
        self.expansion, parameters = expansion, expansion.parameters
        self.names = [parameter.name for parameter in parameters]
        self.steps = {parameter.name: parameter.step for parameter in parameters}
        self._widths = np.array([parameter.width for parameter in parameters])
        size = len(parameters)
        slopes = np.concatenate([np.empty((2, size, 0)), *expansion.slopes.values()], axis=2)
        residuals = np.concatenate([[], *expansion.residuals.values()])
        self.chi2 = float(residuals @ residuals)

        # A derived parameter that does not vary, or that has no value here, is left out.
        gradients = extrapolate(expansion.derived_slopes).T
        change = np.abs(gradients) @ list(self.steps.values())
        varies = change > 1e-10 * np.abs(list(expansion.derived.values()))
        self.centre = {parameter.name: parameter.centre for parameter in parameters}
        self.centre |= [item for item, kept in zip(expansion.derived.items(), varies, strict=True) if kept]
        self._gradients = np.concatenate([np.eye(size), gradients[varies]])

        best, disagreement = extrapolate(slopes), slopes[0] - slopes[1]
        self.matrix = self._matrix(best, extrapolate(expansion.curvature))
        self._directions = directions = Directions.of(self.matrix, disagreement @ disagreement.T)
        self._lost = np.asarray(directions.moved(self._gradients).any(axis=1))
        self._inverse = directions.inverse(self.matrix)
        self.errors = self._by_name(self._errors(self.matrix), math.inf)
        self.bias = self._by_name(self._gradients @ self._inverse @ best @ residuals, math.nan)
        self.step_changes = self._by_name(self._step_changes(slopes, np.ones(size, dtype=bool)), math.nan)
        self.unconstrained = [self._named(vector, directions.scales) for vector in directions.free.T]
        self.warnings = self._warnings(slopes)

    def covariance(self, *names: str) -> Real:
        """Give the covariance of some parameters, marginalised over all the others.

        Parameters
        ----------
        *names : str
            The parameters, which may be sampled or derived. By default they are all the sampled ones.

        Returns
        -------
        ndarray
            The covariance, as [name, name]. An unconstrained parameter has an infinite variance, and NaN in
            the rest of its row and column.
        """
        rows = self.rows(names or self.names)
        covariance = self._gradients[rows] @ self._inverse @ self._gradients[rows].T
        lost = self._lost[rows]
        covariance[lost], covariance[:, lost] = math.nan, math.nan
        covariance[lost, lost] = math.inf
        return covariance

    def figure_of_merit(self, *names: str) -> float:
        """Give the figure of merit of some parameters, 1 / sqrt(det covariance).

        Parameters
        ----------
        *names : str
            The parameters. By default they are the dark energy's `w` and `wa`.

        Returns
        -------
        float
            The figure of merit. It is 0 if one of the parameters is unconstrained.
        """
        names = names or self.dark_energy or _DARK_ENERGY[0]
        covariance = self.covariance(*names)
        if not np.isfinite(covariance).all():
            return 0.0
        determinant = np.linalg.det(covariance)
        return 1 / math.sqrt(determinant) if determinant > 0 else math.inf

    def fixing(self, *names: str) -> Self:
        """Give the forecast in which some parameters are known exactly.

        This reuses the derivatives, so it does not evaluate the likelihood again.

        Parameters
        ----------
        *names : str
            The sampled parameters to fix at their reference values. At least one must stay free.

        Returns
        -------
        FisherForecast
            The forecast of the other parameters.
        """
        for name in set(names) - set(self.names):
            raise InputError(f"{name} is not a sampled parameter. {suggestion(name, self.names)}")
        if set(names) == set(self.names):
            raise InputError("That fixes every sampled parameter. Leave one free.")
        return type(self)(self.expansion.fixing(names))

    @property
    def dark_energy(self) -> tuple[str, ...]:
        """The names that this run gives to w_0 and w_a, or no names unless both vary."""
        return next((pair for pair in _DARK_ENERGY if set(pair) <= self.centre.keys()), ())

    @property
    def proposal(self) -> Real:
        """A covariance for a chain's proposals, in which no error exceeds the range of the priors."""
        return within_priors(self._constraining, self._widths)[0]

    @property
    def _constraining(self) -> Real:
        """The matrix without what the noise of the derivatives puts in the unconstrained directions."""
        return self.matrix @ self._inverse @ self.matrix if self.unconstrained else self.matrix

    def rows(self, names: Sequence[str]) -> list[int]:
        for name in set(names) - self.centre.keys():
            raise InputError(f"{name} does not vary in this forecast. {suggestion(name, self.centre)}")
        return [list(self.centre).index(name) for name in names]

    def _matrix(self, slopes: Real, curvature: Real) -> Real:
        priors = np.diag([parameter.precision for parameter in self.expansion.parameters])
        return slopes @ slopes.T + convex_part(curvature)[0] + priors

    def _errors(self, matrix: Real) -> Real:
        variances = np.diag(self._gradients @ self._directions.inverse(matrix) @ self._gradients.T)
        return np.where(self._lost, math.nan, np.sqrt(variances.clip(0)))

    def _step_changes(self, slopes: Real, halved: np.ndarray) -> Real:
        """The relative change of the errors when the steps of the `halved` parameters are."""
        full, half = self.expansion.curvature
        mixed = self._matrix(
            np.where(halved[:, None], slopes[1], slopes[0]), np.where(halved[:, None] | halved, half, full)
        )
        return self._errors(mixed) / self._errors(self._matrix(slopes[0], full)).clip(1e-300) - 1

    def _by_name(self, values: Real, if_lost: float) -> dict[str, float]:
        return dict(zip(self.centre, np.where(self._lost, if_lost, values).tolist(), strict=True))

    def _named(self, direction: Real, units: Real, least: float = 0.02) -> dict[str, float]:
        """Express a direction, given in `units`, as the move of each parameter when the main one moves by 1.

        Parameters whose part in it is below `least` times the main one's are left out.
        """
        main = np.abs(direction).argmax()
        moves = direction * units / (direction * units)[main]
        matter = np.flatnonzero(np.abs(direction) > least * abs(direction[main]))
        return {self.names[index]: float(moves[index]) for index in matter}

    def _warnings(self, slopes: Real) -> list[str]:
        warnings = [
            f"Nothing constrains {direction(moves)}, to the accuracy of the derivatives. Fix a "
            "parameter, or give it a Gaussian prior."
            for moves in self.unconstrained
        ]
        wide = within_priors(self._constraining, self._widths)[1]
        for vector in plain_basis(wide).T if wide.shape[1] > len(warnings) else []:
            moves = self._named(vector, self._widths, least=0.15)
            if not any(moves.keys() <= free.keys() for free in self.unconstrained):
                warnings.append(
                    f"The data leave {direction(moves)} unconstrained within the priors' range. Flat "
                    "priors do not count in these errors, so a chain will find smaller ones."
                )
        if convex_part(extrapolate(self.expansion.curvature))[1] < -0.01:
            warnings.append(
                "The other likelihoods or priors curve the wrong way in some direction, where they are "
                "ignored. Move the refs nearer to their best fit, or shorten the steps."
            )
        name, change = worst_change(self)
        if change > STEP_TOLERANCE:
            alone = [self._step_changes(slopes, one) for one in np.eye(len(self.names), dtype=bool)]
            cause = self.names[np.abs(np.array(alone)[:, self.rows([name])[0]]).argmax()]
            warnings.append(
                f"Halving the steps moves the error of {name} by {change:.1%}, most of all through the step "
                f"of {cause}, {self.steps[cause]:.3g}. Try a longer one against numerical noise, or a "
                f"shorter one if the model is far from linear: --step {cause}=SIZE (steps= in Python)."
            )
        return warnings


def direction(moves: Mapping[str, float]) -> str:
    if len(moves) == 1:
        return next(iter(moves))
    return f"the direction ({', '.join(moves)}) = ({', '.join(f'{move:.3g}' for move in moves.values())})"


def worst_change(forecast: GaussianPosterior) -> tuple[str, float]:
    """The parameter whose error moves most when the steps are halved, and by how much."""
    changes = {name: abs(np.nan_to_num(change)) for name, change in forecast.step_changes.items()}
    return max(changes.items(), key=lambda item: item[1])
