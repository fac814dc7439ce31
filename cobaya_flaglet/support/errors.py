"""The one exception that stands for a mistake the user can mend."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the key or column, and the remedy."""


def suggestion(name: object, known: Iterable[str]) -> str:
    """Two sentences for an unknown name: the nearest known one, if any is near, and all of them."""
    names = list(known)
    by_lower = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.6)
    hint = f"Did you mean '{by_lower[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."
