"""Fitting an emulator to the tables that the Boltzmann code computed at the training points."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.emulator import jitter, training_points
from cobaya_flaglet.emulator.boltzmann_calls import BoltzmannResult, TrainingSet
from cobaya_flaglet.emulator.polynomial import Polynomial, PolynomialVariables
from cobaya_flaglet.emulator.region import TrainingRegion
from cobaya_flaglet.emulator.run_posterior import ExactPosterior
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError


@dataclass(frozen=True, eq=False)
class EmulatorFit:
    """The `trained` emulator; and for each answer, the tables that one trained without it would give."""

    trained: TrainedEmulator
    left_out: dict[BoltzmannResult, Real]


@parallel.step("Fitting the polynomial")
def fit_emulator(problem: ExactPosterior, points: TrainingSet, occupied: Real | None) -> EmulatorFit:
    """The emulator of all the answers so far, at its best among the points that are `occupied`."""
    answers, setup = list(points.answers.values()), problem.setup
    inputs, tables = (np.concatenate([getattr(a, name) for a in answers]) for name in ("inputs", "tables"))
    groups = np.repeat(np.arange(len(answers)), [len(answer.inputs) for answer in answers])
    good = np.isfinite(tables).all(axis=1)
    inputs, tables, groups = inputs[good], tables[good], groups[good]
    if np.unique(groups).size < max(len(problem.slow) + 2, training_points.batch_size(problem) // 2):
        raise InputError(
            f"{problem.source}: {setup.code} or a likelihood fails at most points near "
            f"{problem.describe(problem.start)}. Check the `ref` of each parameter; cobaya-run with "
            "'stop_at_error: true' shows the cause."
        )
    usual = float(np.mean(jitter.excess(setup, tables)))
    inputs, weights = inputs * jitter.factors(setup, tables, usual), np.ones(len(inputs))
    if occupied is not None:
        variables = PolynomialVariables.choose(setup.varied, inputs, weights)
        weights = training_points.fit_weights(variables(inputs), variables(problem.inputs(occupied)))
    variables = PolynomialVariables.choose(setup.varied, inputs, weights, setup.settings | setup.fixed)
    u, signs, probes = variables.extended(inputs), setup.layout.signs(tables), setup.layout.probes()
    polynomial, predicted = parallel.on_first(
        lambda: Polynomial.fit(u, tables, signs, weights, groups, probes)
    )
    region = TrainingRegion.around(variables(inputs))
    trained = TrainedEmulator(setup, variables, polynomial, region, {"sigma8_excess": usual})
    left_out = {answer: predicted[groups == number] for number, answer in enumerate(answers)}
    return EmulatorFit(parallel.gather(trained)[0], left_out)
