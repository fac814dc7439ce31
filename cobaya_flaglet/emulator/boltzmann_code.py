"""The Boltzmann code that an emulator stands in for."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.model import Model

from cobaya_flaglet.emulator.table_layout import BoltzmannTable
from cobaya_flaglet.emulator.trained import BoltzmannSetup
from cobaya_flaglet.inference.likelihood import FlagletLikelihood
from cobaya_flaglet.inference.run_file import quiet_model
from cobaya_flaglet.support.arrays import Real

# Options that change no number. `path` may, but what counts is the code found there, as `build_of` tells.
_INCIDENTAL = {"speed", "stop_at_error", "version", "path", "python_path", "ignore_obsolete", "renames"}
_INCIDENTAL |= {"input_params", "output_params", "type", "data_file"}


def plain(tree: Any) -> Any:
    """As JSON would give it back, with a function or a class replaced by its name."""

    def convert(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return getattr(value, "__qualname__", type(value).__qualname__) if callable(value) else str(value)

    return json.loads(json.dumps(tree, default=convert, sort_keys=True))


def settings_of(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """The options of a component that matter, with those under `extra_args` brought to the top."""
    own = {key: value for key, value in (options or {}).items() if key not in _INCIDENTAL and value}
    extra = own.pop("extra_args", {})
    return plain(own | dict(extra))


def posterior_digest(model: Model) -> str:
    """Changes with the likelihoods, their options, our data or the priors."""
    info, digest = model.info(), hashlib.sha256()
    priors = {name: entry["prior"] for name, entry in model.parameterization.sampled_params_info().items()}
    likelihoods = {name: settings_of(options) for name, options in info["likelihood"].items()}
    digest.update(json.dumps(plain([priors, likelihoods, info.get("prior") or None])).encode())
    for likelihood in model.likelihood.values():
        if isinstance(likelihood, FlagletLikelihood):
            digest.update(likelihood.values.tobytes() + likelihood.data.covariance.tobytes())
    return digest.hexdigest()[:16]


class BoltzmannCode:
    """The code of `setup` on its own, with the `options` of its block in a run file."""

    def __init__(self, setup: BoltzmannSetup, options: Mapping[str, Any], packages_path: str | None) -> None:
        self._setup = setup
        free = {name: {"prior": {"min": -1e30, "max": 1e30}} for name in setup.varied}
        asker = {"external": _Asker, "tables": setup.layout.tables}
        info = {"theory": {setup.code: dict(options)}, "likelihood": {"asker": asker}}
        self.model = quiet_model(info | {"params": setup.fixed | free, "packages_path": packages_path})
        self.code = self.model.theory[setup.code]
        self.version = str(self.code.get_version())
        self.parameters = {
            name for theory in self.model.theory.values() for name in theory.get_can_support_params()
        }

    def tables(self, inputs: Real) -> Real | None:
        """For the values of `setup.varied`; None where the code fails."""
        if not np.isfinite(self.model.loglike(inputs)[0]):
            return None
        return self._setup.layout.read(self.code)


class _Asker(Likelihood):
    """A flat likelihood that requires the `tables`."""

    tables: Any = ()

    def get_requirements(self) -> list[Any]:
        return list(map(_requirement, self.tables))

    def logp(self, **params: float) -> float:
        return 0.0


def _requirement(table: BoltzmannTable) -> tuple[Any, dict[str, Any] | None]:
    if not table.k:
        return table.key, {"z": np.array(table.z)} if table.z else None
    name, nonlinear, *pair = tuple(table.key)
    return name, {"z": np.array(table.z), "k_max": table.k[-1], "nonlinear": nonlinear, "vars_pairs": [pair]}
