"""Refusing what would not fit in memory."""

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.limits import machine_memory


def require_memory(what: str, nbytes: float, remedy: str = "Lower the band limits.") -> None:
    """Refuse at once what this machine, or this job's share of it, could never hold."""
    if nbytes > 2**26 and nbytes > (limit := machine_memory()):
        raise InputError(
            f"{what} would need {nbytes / 1e9:.3g} GB of memory, and this machine has {limit / 1e9:.3g} GB "
            f"for this job. {remedy}"
        )
