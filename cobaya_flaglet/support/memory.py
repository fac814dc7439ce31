"""How much memory there is, and refusing what would not fit."""

import math
import os
from pathlib import Path

from cobaya_flaglet.support.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> float:
    """Bytes of physical memory, or the container's limit if that is lower; infinite where unknown."""
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require_memory(what: str, nbytes: float, remedy: str = "Lower the band limits.") -> None:
    """Refuse at once what this machine could never hold."""
    if nbytes > 2**26 and nbytes > (limit := machine_memory()):
        raise InputError(
            f"{what} would need {nbytes / 1e9:.3g} GB of memory, and this machine has {limit / 1e9:.3g} GB. "
            f"{remedy}"
        )
