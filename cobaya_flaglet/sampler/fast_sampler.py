"""The Cobaya sampler."""

import logging
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.collection import SampleCollection
from cobaya.log import LoggedError
from cobaya.sampler import Sampler
from threadpoolctl import threadpool_limits

from cobaya_flaglet import __version__
from cobaya_flaglet.inference.component import checked_options
from cobaya_flaglet.inference.own_camb import load_camb
from cobaya_flaglet.inference.run_file import cobaya_errors, quiet_model
from cobaya_flaglet.inference.start_up import blinded_files
from cobaya_flaglet.sampler import chain_files, schedule
from cobaya_flaglet.sampler.checkpoint import SamplerState
from cobaya_flaglet.sampler.posterior import RunPosterior
from cobaya_flaglet.sampler.shared_run import SharedRun
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError, MachineError
from cobaya_flaglet.support.files import all_or_none

_WORK = ".work.npz"
_SAVE_EVERY = 15.0  # seconds
_WORTH_WORKERS = 20.0  # seconds of calls, below which starting other processes would gain nothing
_TOO_SLOW = 1800.0  # seconds of calls, above which the user hears of the emulator


def _posterior_of(info: dict[str, Any]) -> RunPosterior:
    load_camb(info, "run")
    return RunPosterior(quiet_model(info))


def _quietly(work: Callable[[RunPosterior, Any], Any], posterior: RunPosterior, task: Any) -> Any:
    with cobaya_errors():
        return work(posterior, task)


class _Pool(SharedRun[RunPosterior]):
    @property
    def posterior(self) -> RunPosterior:
        return self.own

    def map(self, work: Callable[[RunPosterior, Any], Any], tasks: Sequence[Any], label: str) -> list[Any]:
        return super().map(partial(_quietly, work) if self.size > 1 else work, tasks, label)


class FastSampler(Sampler):
    """Importance sampling from a polynomial surrogate of the likelihood. FastSampler.yaml lists the options.

    It learns the surrogate from a few thousand calls of the likelihood, samples it with emcee, and weighs the
    draws by the run's real posterior. The chain has weights and no burn-in, and is written only if sound.

    Examples
    --------
    In a run file, in place of ``mcmc``::

        sampler:
          cobaya_flaglet.FastSampler:
    """

    _at_resume_prefer_new = [*Sampler._at_resume_prefer_new, "effective_samples", "workers", "seed"]

    def initialize(self) -> None:
        with checked_options(self) as options:
            self._wanted = options.integer("effective_samples", at_least=100)
            self._workers = options.integer("workers", None, at_least=1)
            self._posterior = RunPosterior(self.model)
            if not self._posterior.prior.names:
                raise InputError(
                    "The run samples no parameter. Give one a prior, or use the sampler evaluate."
                )
            parallel.world()  # which refuses a launcher that does not suit the MPI library
        self._blinded = bool(blinded_files(self.model))
        self._collection: SampleCollection | None = None
        self._summary: dict[str, float] = {}

    def get_version(self) -> str:
        return __version__

    @classmethod
    def output_files_regexps(cls, output: Any, info: Any = None, minimal: bool = False) -> list[Any]:
        endings = [_WORK] if minimal else [_WORK, ".covmat", ".checkpoint", ".progress"]
        own = [re.compile(output.prefix_regexp_str + re.escape(ending[1:]) + "$") for ending in endings]
        return [(regexp, None) for regexp in (output.collection_regexp(name=None), *own)]

    def _path(self, ending: str) -> Path:
        assert self.output is not None
        return Path(self.output.add_suffix(ending[1:], separator="."))

    def run(self) -> None:
        try:
            with (
                self._own_log(),
                parallel.together(),
                threadpool_limits(1, "blas"),
                parallel.kept_workers(import_main=False),
            ):
                self._run()
        except schedule.NoSoundSample as error:
            raise LoggedError(
                self.log,
                "FastSampler reached no sound sample, and wrote no chain: %s. The sampler `mcmc` is slower, "
                "but needs no surrogate; put it in the run file, and run with --force.",
                str(error),
            ) from None
        except (InputError, MachineError) as error:
            raise LoggedError(self.log, "%s", str(error)) from None

    @contextmanager
    def _own_log(self) -> Iterator[None]:
        """Of all the ranks, the first alone reports progress."""
        level = schedule.log.level
        schedule.log.setLevel(logging.ERROR if parallel.rank() else level)
        try:
            yield
        finally:
            schedule.log.setLevel(level)

    def _run(self) -> None:
        writing = bool(self.output) and mpi.is_main_process()
        if writing and self._blinded:
            for ending in (".input.yaml", ".updated.yaml"):
                chain_files.mark_yaml(self._path(ending))
        resuming = bool(self.output and self.output.is_resuming())
        if resuming and parallel.on_first(lambda: not self._path(_WORK).exists()):
            self.mpi_info("This chain is finished. For a new one, or a longer one, run with --force.")
            self._collection = SampleCollection(self.model, self.output, name="1", load=True)
            return
        state = parallel.on_first(self._resumed) if resuming else None
        # Every rank takes the same decisions, from the same random numbers.
        done = state.search.calls + (len(state.draws.found) if state.draws else 0) if state else 0
        rng = np.random.default_rng([parallel.gather(self._rng.integers(2**63))[0], done])
        latest, saved = state, time.monotonic()
        try:
            for latest in schedule.states(self._pool(), state, self._wanted, rng):
                if writing and time.monotonic() > saved + _SAVE_EVERY:
                    self._save(latest)
                    saved = time.monotonic()
        except BaseException:
            if writing and latest is not None:
                self._save(latest)
            raise
        assert latest is not None
        self._finish(latest, writing)

    def _save(self, state: SamplerState) -> None:
        state.save(self._path(_WORK), chain_files.BLINDED_NOTE * self._blinded)

    def _resumed(self) -> SamplerState:
        """Cobaya has compared the run files. The data in a file of the same name may still have changed."""
        state = SamplerState.load(self._path(_WORK))
        old = state.search.known[-3:]
        if not np.allclose(self._posterior.evaluate(old.points, False).loglike, old.loglike, 1e-6, 1e-2):
            raise InputError(
                f"The likelihood has changed since {self._path(_WORK)} was written, as with a new data file "
                "or emulator. Start again with --force."
            )
        self.log.info("Resuming after round %d.", state.rounds)
        return state

    def _pool(self) -> _Pool:
        """The processes, after timing a call of the likelihood to see whether more than one would pay."""
        prior = self._posterior.prior
        offsets = np.random.default_rng(0).normal(size=(200, len(prior.names)))
        nearby = prior.start() + 1e-4 * prior.widths * offsets
        times = []
        for point in nearby[prior.allows(nearby)][:3]:
            start = time.process_time()
            self._posterior.evaluate(point[None], False)
            times.append(time.process_time() - start)
        seconds = min(times, default=0.0) * (1.5 * self._wanted + 250 * len(prior.names))
        workers = self._workers or (None if seconds > _WORTH_WORKERS else 1)
        info = {**self.model.info(), "packages_path": self.packages_path}
        pool = _Pool(self._posterior, partial(_posterior_of, info), workers)
        if seconds / pool.size > _TOO_SLOW:
            self.mpi_warning(
                "A call of the likelihood takes %.2g s, so this run will take about %.1f hours. If that time "
                "is CAMB's, stop and run 'cobaya-flaglet emulate' on the run file first.",
                *(min(times), seconds / pool.size / 3600),
            )
        return pool

    def _finish(self, state: SamplerState, writing: bool) -> None:
        draws = state.draws
        assert draws is not None
        self._collection = chain = chain_files.as_collection(self.model, draws)
        self._summary = {
            "effective_samples": int(draws.effective_samples),
            "draws": len(draws.found),
            "likelihood_calls": state.search.calls + len(draws.found),
        }
        if writing:
            with all_or_none():
                chain_files.write_table(
                    self._path(".covmat"), chain.cov(), chain.sampled_params, self._blinded
                )
                chain_files.write_table(self._path(".1.txt"), chain.to_numpy(), chain.columns, self._blinded)
            self._path(_WORK).unlink(missing_ok=True)
        self.mpi_info(
            "Done: %d effective samples in %d draws, from %d calls of the likelihood.%s",
            *self._summary.values(),
            " The data are BLINDED." * self._blinded,
        )

    def samples(self, to_getdist: bool = False, **_: Any) -> Any:
        """The chain, whole on every MPI rank. It has no burn-in to skip.

        Parameters
        ----------
        to_getdist : bool
            Whether to return GetDist's `MCSamples`, and not Cobaya's `SampleCollection`.
        """
        if self._collection is None or not to_getdist:
            return self._collection
        return self._collection.to_getdist(model=self.model)

    def products(self, **options: Any) -> dict[str, Any]:
        """The `sample`, as from `samples`, with its `effective_samples`, `draws` and `likelihood_calls`."""
        return {"sample": self.samples(**options), **self._summary}
