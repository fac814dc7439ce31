"""The exceptions for problems that the user can mend: a mistake in the input, or a failure of the machine."""

import difflib
import errno
import re
from collections.abc import Iterable


class InputError(ValueError):
    """The error that any bad input raises.

    It is a `ValueError`. Its message names the file, the key or column, and the remedy.
    """


class MachineError(OSError):
    """A full disk, a killed process or the like. The message names the cause and the remedy."""


def _shortage(error: BaseException) -> tuple[str, str] | None:
    """Say which resource has run out, and the remedy. Some errors reveal that only in their message."""
    number = error.errno if isinstance(error, OSError) else None
    if isinstance(error, MemoryError) or number == errno.ENOMEM or "failed to map segment" in str(error):
        return "Out of memory", "Give the job more, use fewer processes, or lower ell_max or P."
    if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Out of disk space", "Check the quota and the free space, here and in your home folder."
    if isinstance(error, RuntimeError) and re.search("start new thread|temporarily unavailable", str(error)):
        return "Cannot start a thread", "Lower OMP_NUM_THREADS, or raise the job's limits."
    return None


def is_mendable(error: BaseException) -> bool:
    """Whether the input or the machine is at fault, and not this program."""
    return isinstance(error, InputError | OSError) or _shortage(error) is not None


def one_line(error: BaseException) -> str:
    """Describe any error in one line, with the remedy if a resource has run out."""
    if isinstance(error, InputError | MachineError):
        return str(error)
    text = " ".join(str(error).split())
    if cause := _shortage(error):
        return f"{cause[0]}{f' ({text})' if text else ''}. {cause[1]}"
    return text if text and isinstance(error, OSError) else f"{type(error).__name__}: {text}".rstrip(": ")


def suggestion(name: object, known: Iterable[str]) -> str:
    """Two sentences for an unknown name: the nearest known one, if any is near, and all of them."""
    names = list(known)
    by_lower = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.6)
    hint = f"Did you mean '{by_lower[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."
