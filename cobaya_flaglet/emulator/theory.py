"""The Cobaya theory that stands in for camb."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.theories.camb import CAMB
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.typing import empty_dict

from cobaya_flaglet.emulator.boltzmann_code import BoltzmannCode
from cobaya_flaglet.emulator.run_digest import plain, settings_of
from cobaya_flaglet.emulator.table_layout import BoltzmannTable, TableLayout
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.inference.component import checked_options
from cobaya_flaglet.inference.own_camb import INSTALLED, build_of
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.errors import InputError

_AGAIN = "Run 'cobaya-flaglet emulate' on this run's file, or undo the change."


class TableTheory(BoltzmannBase):
    """Answers a Boltzmann code's getters from a vector of tables, which `_tables` makes."""

    _layout: TableLayout
    extrapolating = False  # set by FastSampler while it searches, when a rough answer will do

    def initialize(self) -> None:
        self.extra_args = getattr(self, "extra_args", None) or {}
        super().initialize()
        self._rows: dict[tuple[str, bytes], Index] = {}

    def _tables(self, params: Mapping[str, float]) -> Real | None:
        raise NotImplementedError

    def get_allow_agnostic(self) -> bool:
        return False

    def get_can_provide_params(self) -> list[str]:
        return self._layout.derived

    def calculate(self, state: dict[Any, Any], want_derived: bool = True, **params: float) -> bool:
        vector = self._tables(params)
        if vector is None or not np.isfinite(vector).all():
            return False
        tables, derived = self._layout.split(vector)
        state.update(tables)
        state.update(derived_extra=derived, derived={p: derived[p] for p in self.output_params})
        return True

    def _get_z_dependent(self, quantity: str, z: Any, pool: Any = None) -> Real:
        z = np.array(z, dtype=float, ndmin=1)
        if (key := (quantity, z.tobytes())) not in self._rows:
            with checked_options(self):
                table = self._layout.places.get(quantity, [BoltzmannTable(quantity)])[0]
                if not table.covers(BoltzmannTable(quantity, tuple(z))):
                    raise InputError(f"{quantity} was not requested at z = {z}. Add it to the requirements.")
            self._rows[key] = np.abs(z[:, None] - table.axes[1]).argmin(axis=1)
        return self.current_state[quantity][self._rows[key]]


class Emulator(TableTheory):
    """A Cobaya theory that replaces CAMB with an emulator trained by `cobaya-flaglet emulate`.

    It provides the power spectra, distances and other tables that the run's likelihoods asked for in the
    training, and the derived parameters omegam, sigma8 and S8. Cobaya builds it from the run file's `theory`
    block, whose options are `file`, `replaces` and `outside`.

    A point outside the region of its training goes to the real Boltzmann code, so nothing is extrapolated
    and no part of a posterior is cut off. With `outside: reject`, such a point has zero likelihood instead.
    """

    def initialize(self) -> None:
        super().initialize()
        with checked_options(self) as options:
            self._rejecting = options.choice("outside", ("compute", "reject"), "compute") == "reject"
            self._file = str(options.text("file"))
            self.trained = TrainedEmulator.load(self._file)
            setup, block = self.trained.setup, options.section("replaces")
            if (codes := list(block.values) or ["camb"]) != [setup.code]:
                raise options.error("replaces", f"names {codes}, but {self._file} emulates {setup.code}.")
            given = dict(block.section(setup.code).values)
            if self.extra_args:
                given["extra_args"] = {**(given.get("extra_args") or {}), **self.extra_args}
            self._compare(f"settings of {setup.code}", setup.settings, settings_of(given))
            self._solver = BoltzmannCode(setup, given, self.packages_path)
            self._check_build(build_of(self._solver.code))
        self.stands_in_for = self._solver.code
        self._layout, self._calls, self._exact, self._compared = setup.layout, 0, 0, False
        if self._solver.version != setup.version:
            self.mpi_warning(
                "%s was trained on version %s of %s, and %s is installed. Train it again to follow that one.",
                *(self._file, setup.version, setup.code, self._solver.version),
            )

    def _check_build(self, build: str) -> None:
        """Two modified copies of CAMB have one version, so they are told apart by their content."""
        trained = self.trained.record.get("build")
        if trained is None and build != INSTALLED:
            self.mpi_warning("%s may not have been trained with your own CAMB. %s", self._file, _AGAIN)
        elif trained not in (None, build):
            then, now = (
                "the installed CAMB" if x == INSTALLED else f"your own CAMB ({x})" for x in (trained, build)
            )
            raise InputError(f"{self._file} was trained with {then}, and this run loads {now}. {_AGAIN}")

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = empty_dict) -> Any:
        """Cobaya resumes a chain only if it has the very same options, and older chains lack `outside`."""
        if "outside" not in input_options:
            defaults.pop("outside", None)
        return defaults

    @classmethod
    def get_bibtex(cls) -> str | None:
        """An emulated result rests on CAMB, so `cobaya-bib` cites it."""
        return CAMB.get_bibtex()

    @classmethod
    def _get_desc(cls, info: Any = None) -> str:
        if "classy" in ((info or {}).get("replaces") or {}):
            return "A polynomial emulator of CLASS. Cite that code, from `cobaya-bib classy`, and not CAMB."
        return f"A polynomial emulator of CAMB. {CAMB.get_desc()}"

    def _compare(self, what: str, trained: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        changes = [
            f"{name} is {given.get(name, 'not set')} here, and was {trained.get(name, 'not set')}"
            for name in sorted({*trained, *given})
            if trained.get(name) != given.get(name)
        ]
        if changes:
            raise InputError(f"{self._file} was trained with other {what}: {'; '.join(changes)}. {_AGAIN}")

    def get_can_support_params(self) -> set[str]:
        # All that the code would take, so that one it was not trained with is refused by name.
        return self._solver.parameters | {*self.trained.setup.varied, *self.trained.setup.fixed}

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        setup, model = self.trained.setup, provider.model
        constant = plain(model.parameterization.constant_params())
        sampled = model.parameterization.sampled_input_dependence()
        moving = {*sampled, *(name for names in sampled.values() for name in names)}
        trained = setup.fixed | dict.fromkeys(setup.varied, "varied")
        given = {
            name: "varied"
            if name in moving or name in setup.varied
            else constant.get(name, trained.get(name, "set"))
            for name in self.input_params
        }
        with checked_options(self):
            self._compare("fixed parameters", trained, given)
            for key, options in self.requested().items():
                if key not in self._layout.derived:
                    self._check_table(BoltzmannTable.requested(key, options))
        if not self.trained.was_checked_for(model):
            self.mpi_warning(
                "%s was checked with other data, likelihoods or priors than this run's, so its accuracy here "
                "is unknown. Train it on this run, or reweight the chain with 'cobaya post'.",
                self._file,
            )

    def _check_table(self, wanted: BoltzmannTable) -> None:
        if wanted.key not in self._layout.places or not self._layout.places[wanted.key][0].covers(wanted):
            raise InputError(
                f"{self._file} does not hold {wanted.key} at the redshifts and k_max that this run asks for: "
                f"the likelihoods, their data or their options have changed. {_AGAIN}"
            )

    def _tables(self, params: Mapping[str, float]) -> Real | None:
        setup = self.trained.setup
        if not self._compared:  # one that is a function of constants has no value until now
            with checked_options(self):
                self._compare("fixed parameters", setup.fixed, plain({p: params[p] for p in setup.fixed}))
            self._compared = True
        inputs = np.array([params[name] for name in setup.varied])
        if self.extrapolating:
            return self.trained.tables(inputs)
        self._calls += 1
        if self.trained.reach(inputs) <= 1:
            return self.trained.tables(inputs)
        if self._rejecting:
            return None
        self._exact += 1
        if self._exact in (1, 10, 100, 1000, 10000):
            slow = self._exact >= 10 and self._exact > 0.02 * self._calls
            (self.log.warning if slow else self.log.info)(
                "%d of %d points so far lay outside the training region, and went to %s itself.%s",
                *(self._exact, self._calls, setup.code),
                " That is exact but slow; an emulator trained on this run would avoid it." if slow else "",
            )
        return self._solver.tables(inputs)

    def close(self, *args: Any) -> None:
        if self._calls and not self._rejecting:
            code = self.trained.setup.code
            self.log.info("Emulated %d points; %s computed %d.", self._calls - self._exact, code, self._exact)
