"""Training: find the posterior, cover it with calls of the Boltzmann code, fit, check, and repeat."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cobaya_flaglet import __version__
from cobaya_flaglet.emulator import training_points
from cobaya_flaglet.emulator.blinding_range import BlindingRange
from cobaya_flaglet.emulator.boltzmann_calls import TrainingSet
from cobaya_flaglet.emulator.emulated_run import (
    FAST_SAMPLER,
    EmulatorFiles,
    emulated_run,
    samplers_of,
    write_run,
)
from cobaya_flaglet.emulator.exploration import PosteriorSample, explore
from cobaya_flaglet.emulator.fitting import fit_emulator
from cobaya_flaglet.emulator.run_digest import posterior_digest
from cobaya_flaglet.emulator.run_posterior import ExactPosterior
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.emulator.validation import CheckPoints, check, new_check_points
from cobaya_flaglet.inference.own_camb import load_camb
from cobaya_flaglet.inference.run_file import RunLike, load_run, run_name
from cobaya_flaglet.inference.start_up import start_up_warnings
from cobaya_flaglet.sampler.posterior import WALL
from cobaya_flaglet.sampler.shared_run import SharedRun
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike, all_or_none, check_writable
from cobaya_flaglet.support.settings import Section

log = logging.getLogger(__name__)

# If a new fit changes chi-squared across the posterior by this much, r.m.s., the posterior is sampled again;
# and if by this much, the search for it starts afresh.
_MOVED, _LOST = 1.5, 30.0
_COVERED = (
    0.995  # the share of the open posterior that an emulator of the blinded data must hold, to serve it
)


@parallel.together()
def emulate(
    run: RunLike,
    output: PathLike | None = None,
    *,
    tolerance: float | None = None,
    rounds: int = 8,
    workers: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Train an emulator of CAMB for a Cobaya run, and return the same run with the emulator in its place.

    Parameters
    ----------
    run : path or mapping
        The file that cobaya-run takes, or a mapping like one.
    output : path, optional
        A prefix for PREFIX.h5, PREFIX.yaml and PREFIX.covmat. The default for run.yaml is run.emulated.
    tolerance : float, optional
        The r.m.s. error in chi-squared allowed over the posterior. By default the error is judged by its
        effect instead: it may move no mean by 0.1 sigma, and no width by 10%.
    rounds : int
        Rounds of refinement before it gives up with an InputError. Calling it again goes on from there.
    workers : int, optional
        The number of processes, by default one for each core. Under MPI the ranks share the work instead.
    overwrite : bool
        Whether to replace the three files if they exist.

    Returns
    -------
    dict
        The run, for `cobaya.run`.
    """
    with parallel.together():
        options = Section({"tolerance": tolerance, "rounds": rounds, "workers": workers}, "emulate")
        tolerance, rounds = options.number("tolerance", None, above=0), options.integer("rounds", at_least=1)
        workers = options.integer("workers", None, at_least=1)
        info, outputs = load_run(run), EmulatorFiles.named(run, output)
        for path in (outputs.emulator, outputs.run, outputs.covmat):
            check_writable(path, overwrite)
        problem = ExactPosterior(info, run_name(run))
    for warning in start_up_warnings(problem.model):
        log.warning("%s", warning)
    shared = SharedRun(problem, partial(_problem_of, info, problem.source), workers)
    points = TrainingSet(shared, outputs.points)
    with threadpool_limits({"blas": 1, "openmp": parallel.cores()}), parallel.kept_workers(import_main=False):
        inherited = _inherit(shared, outputs.emulator.parent, tolerance)
        trained, posterior = inherited or _train(shared, points, tolerance, rounds)
    if (failure := points.first_failure()) is not None:
        log.warning(
            "%s or a likelihood failed near the posterior, as at %s. A chain on %s would reject such points, "
            "and one on the emulator may not. Exclude them with a prior.",
            *(problem.setup.code, failure, problem.setup.code),
        )
    ready = emulated_run(info, problem, posterior, outputs)
    with parallel.together():
        if parallel.rank() == 0:
            with all_or_none():
                trained.save(outputs.emulator, overwrite)
                write_run(ready, problem, posterior, outputs)
            if not problem.blinded:  # the open data may need more points, and then start from these
                points.discard()
    return ready


def _problem_of(info: dict[str, Any], source: str) -> ExactPosterior:
    load_camb(info, source)
    return ExactPosterior(info, source)


def _blinded_twin(problem: ExactPosterior, folder: Path, tolerance: float | None) -> TrainedEmulator | None:
    """An emulator in the folder that was trained on this run while its data were blinded."""
    for path in [] if problem.blinded else sorted(folder.glob("*.h5")):
        with suppress(InputError):
            trained = TrainedEmulator.load(path)
            record = trained.record
            same = trained.setup == problem.setup and record.get("build") == problem.build
            strict = record["tolerance"] == tolerance or record["rms"] <= (tolerance or 0)
            if same and strict and record.get("blinded") and trained.was_checked_for(problem.model):
                log.info("%s was trained on these data while they were blinded.", path)
                return trained
    return None


def _inherit(
    shared: SharedRun[ExactPosterior], folder: Path, tolerance: float | None
) -> tuple[TrainedEmulator, PosteriorSample] | None:
    """The emulator of the blinded data and the open posterior, if the one covers the other."""
    problem, rng = shared.own, np.random.default_rng(0)
    if (trained := parallel.on_first(lambda: _blinded_twin(problem, folder, tolerance))) is None:
        return None
    posterior = explore(shared, trained, None, rng)
    visited = posterior.points if _is_fast(problem) else training_points.proposals(problem, posterior, rng)
    if (covered := np.mean(trained.reach(problem.inputs(visited)) <= 1)) < _COVERED:
        log.info("It covers only %.1f%% of what the sampler needs, so its training goes on.", 100 * covered)
        return None
    log.info("It covers the open posterior too, so no run of %s is needed.", problem.setup.code)
    record = trained.record | {"posterior": posterior_digest(problem.model), "blinded": False}
    return replace(trained, record=record), posterior


def _is_fast(problem: ExactPosterior) -> bool:
    """Whether the sampler stays near the posterior, which Metropolis's proposals do not."""
    return FAST_SAMPLER in samplers_of(problem.info)


def _new_tasks(
    problem: ExactPosterior,
    trained: TrainedEmulator,
    posterior: PosteriorSample,
    blinding: BlindingRange,
    points: TrainingSet,
    inner: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Tasks at the edge of all that the sampler may visit, and so many `inner` ones about the posterior."""
    covariance, tried = posterior.covariance, [answer.inputs for answer in points.answers.values()]
    centres = blinding.spread(rng.choice(posterior.warm, inner, replace=False), rng)
    tasks = [training_points.task_at(problem, point, covariance, rng) for point in centres]
    visited = posterior.warm if _is_fast(problem) else training_points.proposals(problem, posterior, rng)
    visited = blinding.spread(visited, rng)
    tasks += training_points.early_dark_energy_tasks(
        problem, trained.variables, [*tried, *map(problem.inputs, tasks)], visited, covariance, rng
    )
    known = np.concatenate([*tried, *map(problem.inputs, tasks)])
    return tasks + training_points.covering_tasks(problem, trained.variables, known, visited, covariance, rng)


def _train(
    shared: SharedRun[ExactPosterior], points: TrainingSet, tolerance: float | None, rounds: int
) -> tuple[TrainedEmulator, PosteriorSample]:
    problem, code = shared.own, shared.own.setup.code
    if points.answers:
        log.info("Resuming, with %d runs of %s already done.", len(points.answers), code)
    log.info("Emulating %s in %s.", code, ", ".join(problem.setup.varied))
    rng = np.random.default_rng([len(points.answers), 0])
    points.compute(points.missing(training_points.first_tasks(problem)), f"Running {code}")
    trial, trained = problem.trial, fit_emulator(problem, points, None).trained
    posterior, change, draws = None, np.inf, list[CheckPoints]()
    for number in range(1, rounds + 1):
        if posterior is None or change >= _MOVED:
            posterior = explore(shared, trained, posterior if change < _LOST else None, rng)
            draws = []
        blinding, some = BlindingRange.of(problem, trained, posterior), rng.choice(posterior.points, 60)
        trial.use(trained)
        before = trial.chi2(some)
        confined = np.mean(trial.reach(posterior.points) > 0.9 * WALL) > 0.01
        wanted = 3 * training_points.batch_size(problem) - len(points.answers)
        inner = min(wanted, training_points.batch_size(problem)) // (2 if confined else 1)
        tasks = _new_tasks(problem, trained, posterior, blinding, points, max(inner, 0), rng)
        if tasks := parallel.gather(tasks)[0]:
            points.compute(tasks, f"Running {code}")
        occupied = blinding.spread(posterior.points, rng)
        if tasks or number == 1:
            trial.use(trained := fit_emulator(problem, points, occupied).trained)

        # A sample drawn with a polynomial that has since changed much is not of the true posterior.
        with np.errstate(invalid="ignore"):
            change = np.inf if confined else np.nan_to_num(np.std(trial.chi2(some) - before), nan=np.inf)
        if (change := parallel.gather(change)[0]) >= max(_MOVED, tolerance or 0):
            fault = f"the posterior is still moving, and now peaks at {problem.describe(posterior.best)}"
        else:
            draws += new_check_points(problem, posterior, blinding, points, bool(draws), rng)
            fit = fit_emulator(problem, points, occupied)
            trained, result = fit.trained, parallel.gather(check(problem, fit, draws, tolerance))[0]
            if not (fault := result.fault):
                log.info("Round %d, %d runs of %s: passed. %s", number, len(points.answers), code, result)
                record = trained.record | {
                    "version": __version__,
                    "posterior": posterior_digest(problem.model),
                    "build": problem.build,
                    "blinded": problem.blinded,
                    "runs": len(points.answers),
                    "tolerance": tolerance,
                    "rms": result.rms,
                    "worst": result.worst,
                    "rms_with_jitter": result.raw,
                    "shift": result.shift,
                }
                if problem.blinded:
                    record["posterior_under_blinding"] = posterior_digest(problem.model, blinding=True)
                return replace(trained, record=record), posterior
            if not np.isfinite(change := result.rms):  # the code fails, which no further round would mend
                break
        log.info("Round %d, %d runs of %s: %s.", number, len(points.answers), code, fault)
    raise InputError(
        f"{problem.source}: no emulator was written, for after {number} rounds and {len(points.answers)} "
        f"runs of {code} {fault}. Run the same command again to go on from here; or narrow the priors, "
        "raise CAMB's AccuracyBoost, or set a large --tolerance and reweight with 'cobaya post'."
    )
