"""A run file as the training sees it: with the real Boltzmann code, and with a trial emulator."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from cobaya.theories.cosmo import BoltzmannBase

from cobaya_flaglet.emulator.run_digest import plain, settings_of
from cobaya_flaglet.emulator.table_layout import DENSITIES, BoltzmannTable, TableLayout
from cobaya_flaglet.emulator.theory import TableTheory
from cobaya_flaglet.emulator.trained import BoltzmannSetup, TrainedEmulator
from cobaya_flaglet.inference.own_camb import build_of
from cobaya_flaglet.inference.run_file import cobaya_errors, quiet_model
from cobaya_flaglet.inference.start_up import blinded_files
from cobaya_flaglet.sampler.posterior import RunPosterior
from cobaya_flaglet.sampler.priors import VectorPrior
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError


class ExactPosterior:
    """The real model. A point is an array of the sampled parameters, `names`.

    `cosmological` indexes those that reach the code, `slow` those of them that need new transfer functions,
    and `fast` the rest of them.
    """

    def __init__(self, info: Mapping[str, Any], source: str) -> None:
        self.info, self.source = {**info, "stop_at_error": False}, source
        if "cobaya_flaglet.Emulator" in (info.get("theory") or {}):
            raise InputError(
                f"{source} uses an emulator already. Give the run file that has camb in its place."
            )
        self.model = model = quiet_model(self.info, source)
        codes = [name for name, theory in model.theory.items() if isinstance(theory, BoltzmannBase)]
        if len(codes) != 1:
            raise InputError(f"{source}: theory must hold one Boltzmann code to emulate. Add camb there.")
        self._code = code = model.theory[codes[0]]
        parts = [code, *(theory for name, theory in model.theory.items() if name.startswith(f"{codes[0]}."))]
        if any(other not in parts for other in model._dependencies[code]):
            raise InputError(f"{source}: {codes[0]} depends on another theory, so it cannot be emulated.")
        with cobaya_errors(source):
            model.add_requirements({"sigma8": None, **{name: {"z": [0.0]} for name in DENSITIES}})

        self.names = list(model.parameterization.sampled_params())
        follow = [{name, *model.parameterization.sampled_input_dependence()[name]} for name in self.names]
        inputs = sorted(name for part in parts for name in part.input_params)
        costly = {name for part in parts[1:] for name in part.input_params}
        self.cosmological = [i for i, names in enumerate(follow) if names & set(inputs)]
        self.slow = [i for i, names in enumerate(follow) if names & costly] or self.cosmological
        self.fast = [i for i in self.cosmological if i not in self.slow]
        if not self.cosmological:
            raise InputError(
                f"{source} samples no parameter of {codes[0]}, so there is nothing to emulate. Give one a "
                "prior, or use cobaya-run on the file as it is."
            )
        self.prior = VectorPrior(model)
        try:
            self.start = self.prior.start()
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        varied = tuple(name for name in inputs if any(name in names for names in follow))
        values = model.parameterization.to_input(self.start)
        requests = {"sigma8": None, **code.requested()}
        try:
            layout = TableLayout(
                tuple(BoltzmannTable.requested(key, requests[key]) for key in sorted(requests, key=str))
            )
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        fixed = plain({name: values[name] for name in inputs if name not in varied})
        settings = settings_of(info["theory"][codes[0]])
        self.setup = BoltzmannSetup(codes[0], str(code.get_version()), settings, fixed, varied, layout)
        self.build, self.blinded = build_of(code), bool(blinded_files(model))

    @cached_property
    def trial(self) -> "EmulatedPosterior":
        return EmulatedPosterior(self)

    def describe(self, point: Real) -> str:
        return ", ".join(f"{self.names[i]} = {point[i]:.4g}" for i in self.cosmological)

    def inputs(self, points: Real) -> Real:
        """[point, varied]: what the code is given."""
        values = self.prior.inputs(points)
        return np.transpose([values[name] for name in self.setup.varied])

    def exact(self, point: Real) -> tuple[float, Real] | None:
        """-2 log L and the tables, from the real code; None where it or a likelihood fails."""
        with cobaya_errors(self.source), np.errstate(all="ignore"):
            loglike = self.model.loglike(point)[0]
            return (-2 * float(loglike), self.setup.layout.read(self._code)) if np.isfinite(loglike) else None


class _TrialTheory(TableTheory):
    setup: Any = None
    trained: Any = None
    correction: Any = 1.0  # a factor on the tables

    def initialize(self) -> None:
        super().initialize()
        self._layout = self.setup.layout

    def get_can_support_params(self) -> list[str]:
        return [*self.setup.varied, *self.setup.fixed]

    def _tables(self, params: Mapping[str, float]) -> Real | None:
        inputs = np.array([params[name] for name in self.setup.varied])
        return self.correction * self.trained.tables(inputs)


class EmulatedPosterior(RunPosterior):
    """The run with an emulator in training, which is given to `use`."""

    def __init__(self, problem: ExactPosterior) -> None:
        theories = {
            name: block for name, block in problem.info["theory"].items() if name != problem.setup.code
        }
        theories["trial"] = {"external": _TrialTheory, "setup": problem.setup}
        super().__init__(quiet_model({**problem.info, "theory": theories}, problem.source))
        self._source = problem.source

    def use(self, trained: TrainedEmulator) -> None:
        self.emulator.trained = trained

    def chi2(self, points: Real, corrections: Real | None = None) -> Real:
        """-2 log L at each point, with the emulator's tables multiplied by corrections[point, number]."""
        values = []
        with cobaya_errors(self._source), np.errstate(all="ignore"):
            for row, point in enumerate(points):
                self.emulator.correction = 1.0 if corrections is None else corrections[row]
                values.append(self.model.loglike(point, return_derived=False, cached=False))
        self.emulator.correction = 1.0
        return -2 * np.array(values)
