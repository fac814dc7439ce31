"""Training: find the posterior, cover it with calls of the Boltzmann code, fit, check, and repeat."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cobaya_flaglet import __version__
from cobaya_flaglet.emulator import jitter, training_points
from cobaya_flaglet.emulator.boltzmann_calls import TrainingSet
from cobaya_flaglet.emulator.emulated_run import EmulatorFiles, emulated_run, write_run
from cobaya_flaglet.emulator.exploration import PosteriorSample, find_peak, sample
from cobaya_flaglet.emulator.polynomial import Polynomial, PolynomialVariables
from cobaya_flaglet.emulator.region import TrainingRegion
from cobaya_flaglet.emulator.run_posterior import WALL, ExactPosterior
from cobaya_flaglet.emulator.shared_run import SharedRun
from cobaya_flaglet.emulator.trained import TrainedEmulator
from cobaya_flaglet.emulator.validation import check
from cobaya_flaglet.inference.run_file import RunLike, cobaya_errors, load_run, run_name
from cobaya_flaglet.inference.start_up import start_up_warnings
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike, all_or_none, check_writable
from cobaya_flaglet.support.settings import Section

log = logging.getLogger(__name__)

_STEPS_PER_PARAMETER = 400


@parallel.together()
def emulate(
    run: RunLike,
    output: PathLike | None = None,
    *,
    tolerance: float = 0.1,
    rounds: int = 8,
    workers: int | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Train an emulator of CAMB for a Cobaya run, and return the same run with the emulator in its place.

    run        the file that cobaya-run takes, or a mapping like one
    output     a prefix for PREFIX.h5, PREFIX.yaml and PREFIX.covmat; run.emulated for run.yaml by default
    tolerance  the r.m.s. error in chi-squared allowed over the posterior
    rounds     of refinement, before it gives up with an InputError; calling it again goes on from there
    workers    processes, one per core by default. A script that starts more than one needs the usual
               `if __name__ == "__main__":`. Under MPI the ranks share the work instead.
    """
    with parallel.together():
        options = Section({"tolerance": tolerance, "rounds": rounds, "workers": workers}, "emulate")
        tolerance, rounds = options.number("tolerance", above=0), options.integer("rounds", at_least=1)
        workers = options.integer("workers", None, at_least=1)
        info, outputs = load_run(run), EmulatorFiles.named(run, output)
        for path in (outputs.emulator, outputs.run, outputs.covmat):
            check_writable(path, overwrite)
        problem = ExactPosterior(info, run_name(run))
    for warning in start_up_warnings(problem.model):
        log.warning("%s", warning)
    shared = SharedRun(problem, workers)
    points = TrainingSet(shared, outputs.points)
    with threadpool_limits({"blas": 1, "openmp": parallel.cores()}), parallel.kept_workers():
        trained, posterior = _train(shared, points, tolerance, rounds)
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
            points.discard()
    return ready


def _train(
    shared: SharedRun, points: TrainingSet, tolerance: float, rounds: int
) -> tuple[TrainedEmulator, PosteriorSample]:
    problem, code = shared.problem, shared.problem.setup.code
    if points.answers:
        log.info("Resuming, with %d runs of %s already done.", len(points.answers), code)
    log.info("Emulating %s in %s.", code, ", ".join(problem.setup.varied))
    rng = np.random.default_rng([len(points.answers), 0])
    points.compute(points.missing(training_points.first_tasks(problem)), f"Running {code}")
    trial, trained, posterior = problem.trial, _fit(problem, points, None), None
    for number in range(1, rounds + 1):
        posterior = _explore(shared, trained, posterior, rng)
        some = posterior.points[:: max(1, len(posterior.points) // 60)]
        before, confined = trial.chi2(some), trained.reach(problem.inputs(some)).max() > 0.9 * WALL

        tried = np.concatenate([answer.inputs for answer in points.answers.values()])
        tasks = training_points.covering_tasks(problem, trained.variables, tried, posterior, rng)
        if number == 1 or confined:
            inner = rng.choice(posterior.points, training_points.batch_size(problem) // 2)
            tasks += [training_points.task_at(problem, point, posterior.covariance, rng) for point in inner]
        if len(tasks := parallel.gather(tasks)[0]) > 2:  # fewer would cost more now than they save a chain
            points.compute(tasks, f"Running {code}")
        trial.use(trained := _fit(problem, points, posterior))

        # A sample drawn with a polynomial that has since changed much is not of the true posterior.
        with np.errstate(invalid="ignore"):
            moved = confined or not np.std(trial.chi2(some) - before) < max(1.0, tolerance)
        if parallel.gather(moved)[0]:
            fault = f"the posterior is still moving, and now peaks at {problem.describe(posterior.best)}"
        else:
            result = parallel.gather(check(problem, trial, trained, posterior, points, tolerance, rng))[0]
            if not (fault := result.fault):
                log.info("Round %d, %d runs of %s: passed. %s", number, len(points.answers), code, result)
                record = trained.record | {
                    "version": __version__,
                    "posterior": problem.digest,
                    "build": problem.build,
                    "runs": len(points.answers),
                    "tolerance": tolerance,
                    "rms": result.rms,
                    "worst": result.worst,
                    "rms_with_jitter": result.raw,
                }
                return replace(trained, record=record), posterior
            trained = _fit(problem, points, posterior)
        log.info("Round %d, %d runs of %s: %s.", number, len(points.answers), code, fault)
    raise InputError(
        f"{problem.source}: no emulator was written, for after {rounds} rounds and {len(points.answers)} "
        f"runs of {code} {fault}. Run the same command again to go on from here; or narrow the priors, "
        "raise CAMB's AccuracyBoost, or allow a larger --tolerance and reweight with 'cobaya post'."
    )


@parallel.step("Fitting the polynomial")
def _fit(problem: ExactPosterior, points: TrainingSet, posterior: PosteriorSample | None) -> TrainedEmulator:
    """The emulator of all the answers so far, at its best where the `posterior` is."""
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
    if posterior is not None:
        variables = PolynomialVariables.choose(setup.varied, inputs, weights)
        weights = training_points.fit_weights(
            variables(inputs), variables(problem.inputs(posterior.points[::4]))
        )
    variables = PolynomialVariables.choose(setup.varied, inputs, weights)
    u = variables(inputs)
    polynomial = Polynomial.fit(u, tables, setup.layout.signs(tables), weights, groups)
    return parallel.gather(
        TrainedEmulator(setup, variables, polynomial, TrainingRegion.around(u), {"sigma8_excess": usual})
    )[0]


def _explore(
    shared: SharedRun, trained: TrainedEmulator, last: PosteriorSample | None, rng: np.random.Generator
) -> PosteriorSample:
    problem, trial = shared.problem, shared.problem.trial
    trial.use(trained)
    with parallel.together(), cobaya_errors(problem.source), np.errstate(all="ignore"):
        starts = [problem.start] if last is None else [last.best, problem.start]
        if not (starts := [start for start in starts if np.isfinite(trial.log_posterior(start))]):
            raise InputError(
                f"{problem.source}: the likelihood is zero at {problem.describe(problem.start)}. Give each "
                "parameter a `ref` near the posterior."
            )
        with parallel.step("Finding the peak"):
            guess = find_peak(
                trial.log_posterior, starts[0], problem.prior_widths, problem.model.prior.bounds()
            )
        if last is not None and trial.log_posterior(guess.best) - trial.log_posterior(last.best) < 3:
            guess = replace(last, best=guess.best)
    steps = _STEPS_PER_PARAMETER * len(problem.names)
    return sample(
        partial(shared.advance, trained), parallel.gather(guess)[0], steps, rng.spawn(shared.walkers)
    )
