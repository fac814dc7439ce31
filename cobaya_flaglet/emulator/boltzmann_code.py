"""The Boltzmann code that an emulator stands in for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood

from cobaya_flaglet.emulator.table_layout import BoltzmannTable
from cobaya_flaglet.emulator.trained import BoltzmannSetup
from cobaya_flaglet.inference.run_file import quiet_model
from cobaya_flaglet.support.arrays import Real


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
