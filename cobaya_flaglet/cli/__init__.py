"""The `cobaya-flaglet` command. Each module of `_GROUPS` adds its subcommands in a function `register`."""

import argparse
import logging
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from types import FrameType

from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.errors import InputError

_GROUPS = ("surveys", "forecasts", "outputs", "chains")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("cobaya-flaglet", description="3D weak lensing with spin flaglets.")
    parser.add_argument("--version", action="version", version=version("cobaya-flaglet"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in _GROUPS:
        import_module(f"{__name__}.{group}").register(commands)
    return parser


def _terminate(number: int, frame: FrameType | None) -> None:
    """Unwind on SIGTERM, as a batch queue sends it, so that partial files are removed."""
    raise SystemExit(128 + number)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    logger, handler = logging.getLogger("cobaya_flaglet"), logging.StreamHandler()
    handler.setFormatter(_Formatter())
    before = logger.level, logger.propagate, signal.signal(signal.SIGTERM, _terminate)
    logger.addHandler(handler)
    first = True
    try:
        first = parallel.rank() == 0
        logger.setLevel(logging.INFO if first else logging.ERROR)
        logger.propagate = False
        arguments.run(arguments)
    except InputError as error:
        if first:
            print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        # Only this rank may have met it, so the others have to be stopped.
        if isinstance(error, OSError | MemoryError):
            print(f"error: {error or 'out of memory'}", file=sys.stderr)
        else:
            traceback.print_exc()
        if parallel.world():
            parallel.world().Abort(1)
        return 1
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before[0])
        logger.propagate = before[1]
        signal.signal(signal.SIGTERM, before[2])
    return 0
