"""What the subcommands share. Each imports the science only when it runs, so that --help is quick."""

import argparse
from collections.abc import Callable
from typing import Any

from cobaya_flaglet.support import parallel

Command = Callable[[argparse.Namespace], None]


def add_command(
    commands: Any, run: Command, source: str, output: str | None = None
) -> argparse.ArgumentParser:
    """A subcommand named and described by `run`, with one positional argument and perhaps -o and --force."""
    parser = commands.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
    parser.set_defaults(run=run)
    parser.add_argument("source", metavar=source)
    if output:
        parser.add_argument("-o", "--output", metavar=output, required=True, help="what to write")
        parser.add_argument("-f", "--force", action="store_true", help="overwrite it if it exists")
    return parser


def say(text: str) -> None:
    """Print, on the first MPI rank alone."""
    if parallel.rank() == 0:
        print(text, flush=True)
