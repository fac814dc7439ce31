"""The terms of the covariance, by the names that the survey file and the likelihood give them."""

from cobaya_flaglet.support.errors import suggestion
from cobaya_flaglet.support.settings import Section

GAUSSIAN, SUPER_SAMPLE, CONNECTED = TERMS = ("gaussian", "super_sample", "connected")
KEY = "covariance_terms"


def read_terms(section: Section, default: tuple[str, ...] = TERMS) -> tuple[str, ...]:
    """The section's `covariance_terms`, in the order of TERMS."""
    if KEY not in section:
        return default
    names = section.get(KEY)
    names = list(names) if isinstance(names, list | tuple) else [names]
    for name in names:
        if not isinstance(name, str) or name not in TERMS:
            raise section.error(KEY, f"cannot hold {name!r}. {suggestion(name, TERMS)}")
    if GAUSSIAN not in names:
        raise section.error(KEY, f"lacks {GAUSSIAN}, without which the covariance has no inverse. Add it.")
    return tuple(name for name in TERMS if name in names)
