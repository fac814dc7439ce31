"""How far a blinding may move the cosmology, given the width in a data file's record."""

# The parameters of CAMB and of CLASS that follow from the shifted S8 and Omega_m, at a fixed H0.
SET_BY_THE_SHIFT = ("As", "A_s", "sigma8", "omch2", "omegach2", "omega_cdm", "thetastar", "cosmomc_theta")
_WIDEST_IN_OMEGAM = 0.3


def omegam_bound(width: float) -> float:
    """The largest shift of ln Omega_m, for a blinding that shifts ln S8 by at most `width`."""
    return min(2 * width, _WIDEST_IN_OMEGAM)
