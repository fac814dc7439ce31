"""The subcommands that forecast parameter errors."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

import cobaya_flaglet
from cobaya_flaglet.cli.arguments import add_command, say
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.files import all_or_none


def register(commands: Any) -> None:
    _add_options(add_command(commands, fisher, "run.yaml", "PREFIX"))
    parser = add_command(commands, compare, "survey.yaml", "PREFIX")
    parser.add_argument(
        "run_file", metavar="run.yaml", help="a Cobaya run file: the parameters, priors and cuts"
    )
    parser.add_argument(
        "--bins",
        type=int,
        nargs="*",
        default=[5, 10, 20],
        metavar="N",
        help="numbers of tomographic bins (default: 5 10 20)",
    )
    parser.add_argument("--P", type=int, nargs="+", default=[], help="other numbers of radial modes")
    parser.add_argument("--lam", type=float, nargs="+", default=[], help="other angular dilations")
    _add_options(parser)


def _add_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--step", type=_step, action="append", default=[], metavar="NAME=SIZE", help="a derivative's step"
    )
    parser.add_argument("--plot", nargs="+", default=[], metavar="NAME", help="the triangle's parameters")
    parser.add_argument("--workers", type=_count, metavar="N", help="processes (default: one per core)")


def _step(text: str) -> tuple[str, float]:
    name, _, size = text.partition("=")
    try:
        return name, float(size)
    except ValueError:
        raise ArgumentTypeError(f"'{text}' must be a parameter and a number, as in w=0.02") from None


def _count(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise ArgumentTypeError(f"'{text}' must be a whole number, at least 1")
    return int(text)


def fisher(arguments: Namespace) -> None:
    """Forecast the errors of a Cobaya run file's parameters, and write a proposal matrix for its chain."""
    from cobaya_flaglet.fisher import report

    with parallel.together():
        paths = report.output_paths(arguments.output, report.FORECAST_FILES, arguments.force)
    forecast = cobaya_flaglet.fisher_forecast(
        arguments.source, steps=dict(arguments.step), workers=arguments.workers
    )
    say(str(forecast))
    with all_or_none():
        forecast.save(arguments.output, arguments.force, plot=arguments.plot)
    say(f"Wrote {', '.join(map(str, paths))}.")


def compare(arguments: Namespace) -> None:
    """Forecast flaglets beside tomography, on the same survey, scales and systematics."""
    from cobaya_flaglet.fisher import report

    with parallel.together():
        paths = report.output_paths(arguments.output, report.COMPARISON_FILES, arguments.force)
    forecasts = cobaya_flaglet.compare_with_tomography(
        arguments.source,
        arguments.run_file,
        arguments.bins,
        P=arguments.P,
        lam=arguments.lam,
        steps=dict(arguments.step),
        workers=arguments.workers,
    )
    say(report.comparison_table(forecasts))
    with all_or_none():
        report.save_comparison(forecasts, arguments.output, arguments.force, arguments.plot)
    say(f"Wrote {', '.join(map(str, paths))}.")
