"""What the subcommands share. Each imports the science only when it runs, so that --help is quick."""

import argparse
import os
import sys
from collections.abc import Callable
from typing import Any

from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError, MachineError
from cobaya_flaglet.support.progress import speaking

Command = Callable[[argparse.Namespace], None]

# By the name that an argument has in the usage line.
_SOURCES = {
    "survey.yaml": "the survey file: the catalogue or the planned survey, the scales and the fiducial model",
    "data.h5": "a data file, as measure and forecast write",
    "run.yaml": "a Cobaya run file, as cobaya-run takes: the likelihood, the theory and the parameters",
    "CHAIN": "the chain's prefix, which is the `output` of its run file",
    "DIR": "the folder to write in, which is made if need be",
}
_OUTPUTS = {
    "data.h5": "the data file to write",
    "open.h5": "the unblinded data file to write",
    "cat.fits": "the FITS catalogue to write",
    "plot.png": "the picture to write: .png, .pdf or .svg",
    "PREFIX": "the start of the names of the files to write",
}


def add_command(
    commands: Any, run: Command, source: str, output: str | None = None
) -> argparse.ArgumentParser:
    """A subcommand named and described by `run`, with one positional argument and perhaps -o and --force."""
    parser = commands.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
    parser.set_defaults(run=run)
    parser.add_argument("source", metavar=source, help=_SOURCES[source])
    if output:
        parser.add_argument(
            "-o", "--output", metavar=output, required=True, help=_OUTPUTS.get(output, "the file to write")
        )
        parser.add_argument("-f", "--force", action="store_true", help="overwrite it if it exists")
    return parser


def assignments(option: str, words: list[str], what: str, example: str) -> dict[str, str]:
    """An option's NAME=VALUE words. `what` and `example` are for the message that refuses any other."""
    found: dict[str, str] = {}
    for word in words:
        name, _, value = word.partition("=")
        if not name or not value or name in found:
            raise InputError(f"--{option} cannot take '{word}'. Give each {what} once, as in {example}.")
        found[name] = value
    return found


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def say(text: str) -> None:
    """Print, on the first MPI rank alone."""
    if parallel.rank() > 0:
        return
    try:
        with speaking():
            print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would fail again at exit
        if isinstance(error, BrokenPipeError):
            raise
        raise MachineError(
            f"Cannot print the result: {error.strerror}. Send the output elsewhere."
        ) from error
