"""The `cobaya-flaglet` command. Each module of `_GROUPS` adds its subcommands in a function `register`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from cobaya_flaglet import __version__
from cobaya_flaglet.cli.job import run_job

_GROUPS = ("surveys", "systematics", "forecasts", "outputs", "chains")
_WHERE_TO_START = """\
Start here, with a simulated survey:
  cobaya-flaglet example work && cd work
  cobaya-flaglet info data/example.h5
  cobaya-run yaml_examples/evaluate.yaml

From your own catalogue, with copies of the example's data/survey.yaml and
yaml_examples/mcmc.yaml as survey.yaml and run.yaml:
  cobaya-flaglet measure survey.yaml -o data.h5
  cobaya-flaglet emulate run.yaml
  cobaya-flaglet sample run.emulated.yaml
  cobaya-flaglet contours chains/mcmc -o contours.png

To look for systematics: plot, split and bmodes. To blind: the survey file's blind, then unblind.
For a planned survey: forecast, then fisher.
'cobaya-flaglet COMMAND --help' describes a command's arguments."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "cobaya-flaglet",
        description="3D weak lensing with spin flaglets, from a catalogue to a posterior.",
        epilog=_WHERE_TO_START,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for group in _GROUPS:
        import_module(f"{__name__}.{group}").register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    if not arguments.command:
        parser.print_help(sys.stderr)
        parser.exit(2)
    return run_job(arguments.command, lambda: arguments.run(arguments))
