"""The subcommands that speed up a chain and show its result."""

from argparse import Namespace
from typing import Any

import cobaya_flaglet
from cobaya_flaglet.cli.arguments import add_command, say
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.files import check_writable

_EARLY_WORKERS = 4  # which every training needs; they load their libraries while this process does


def register(commands: Any) -> None:
    parser = add_command(commands, emulate, "run.yaml")
    parser.add_argument(
        "-o", "--output", metavar="PREFIX", help="of the .h5, .yaml and .covmat files (default: run.emulated)"
    )
    parser.add_argument("-f", "--force", action="store_true", help="overwrite them if they exist")
    parser.add_argument(
        "--tolerance",
        type=float,
        help="the r.m.s. error allowed in chi-squared (default: any that moves no mean by 0.1 sigma)",
    )
    parser.add_argument("--rounds", type=int, default=8, help="of refinement, at most (default: 8)")
    parser.add_argument("--workers", type=int, help="processes, without MPI (default: one per core)")

    old = add_command(commands, sample, "run.yaml").add_mutually_exclusive_group()
    old.add_argument("-f", "--force", action="store_true", help="overwrite the chain if it exists")
    old.add_argument("-r", "--resume", action="store_true", help="go on with it instead")

    parser = add_command(commands, contours, "CHAIN", "plot.png")
    parser.add_argument("-p", "--params", nargs="+", metavar="NAME", help="to draw (default: omegam sigma8)")
    parser.add_argument("--truth", metavar="FILE", help="the survey or data file of a simulation")
    parser.add_argument(
        "--burn-in",
        type=float,
        metavar="SHARE",
        help="of each chain to drop (default: 0.3; 0 for FastSampler, or if post has skipped some)",
    )


def emulate(arguments: Namespace) -> None:
    """Train an emulator of CAMB for a run file, and write the run file that uses it."""
    with parallel.kept_workers() as pool:
        if not parallel.world() and (count := arguments.workers or parallel.cores()) > 1:
            pool.start(min(count, _EARLY_WORKERS), preload="cobaya_flaglet.emulator.training")
        cobaya_flaglet.emulate(
            arguments.source,
            arguments.output,
            tolerance=arguments.tolerance,
            rounds=arguments.rounds,
            workers=arguments.workers,
            overwrite=arguments.force,
        )
    from cobaya_flaglet.emulator.emulated_run import EmulatorFiles

    outputs = EmulatorFiles.named(arguments.source, arguments.output)
    wrote = f"Wrote {outputs.emulator}, {outputs.covmat} and {outputs.run}."
    say(f"{wrote} Next, this or cobaya-run:\n  cobaya-flaglet sample {outputs.run}")


def sample(arguments: Namespace) -> None:
    """Run a run file's sampler as cobaya-run does, but with a quicker start."""
    from cobaya_flaglet.inference.sampling import run_sampler

    run_sampler(arguments.source, arguments.force, arguments.resume)


def contours(arguments: Namespace) -> None:
    """Print the constraints of a chain (Cobaya's `output` prefix), and draw its contours."""
    from cobaya_flaglet.inference.prefix import as_in_run
    from cobaya_flaglet.plots.contours import constraint_lines, draw_contours, load_chain, true_values

    if parallel.rank():
        return
    check_writable(arguments.output, arguments.force)
    samples = load_chain(arguments.source, arguments.burn_in)
    truth = {}
    if arguments.truth:
        truth = as_in_run(true_values(arguments.truth), samples.paramNames.info_dict, arguments.truth)
    draw_contours(samples, arguments.output, arguments.params, truth, arguments.force)
    say("\n".join([*constraint_lines(samples, truth), f"Wrote {arguments.output}."]))
