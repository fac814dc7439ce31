"""How far a blinding may move the cosmology, given the width in a data file's record."""

_WIDEST_IN_OMEGAM = 0.3


def omegam_bound(width: float) -> float:
    """The largest shift of ln Omega_m, for a blinding that shifts ln S8 by at most `width`."""
    return min(2 * width, _WIDEST_IN_OMEGAM)
