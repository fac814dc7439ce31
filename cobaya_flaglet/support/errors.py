"""The exceptions that stand for what the user can mend: a mistake, or a failure of the machine."""

import difflib
import errno
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the key or column, and the remedy."""


class MachineError(OSError):
    """A full disk, a killed process or the like. The message names the cause and the remedy."""


def one_line(error: BaseException) -> str:
    """The cause of any error, even of one that has no text, and the remedy if it is a lack of memory."""
    if isinstance(error, InputError | MachineError):
        return str(error)
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return (
            f"Out of memory{f' ({text})' if text else ''}. "
            "Give the job more, use fewer processes, or lower ell_max or P."
        )
    return text if text and isinstance(error, OSError) else f"{type(error).__name__}: {text}".rstrip(": ")


def suggestion(name: object, known: Iterable[str]) -> str:
    """Two sentences for an unknown name: the nearest known one, if any is near, and all of them."""
    names = list(known)
    by_lower = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.6)
    hint = f"Did you mean '{by_lower[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."
