"""A galaxy's true redshift, given its observed one: p(z | z_obs). See theory/redshifts.md."""

from cobaya_flaglet.lensing.redshifts.about_observed import GaussianRedshifts
from cobaya_flaglet.lensing.redshifts.about_true import ScatteredRedshifts
from cobaya_flaglet.lensing.redshifts.calibrators import calibrated_redshifts
from cobaya_flaglet.lensing.redshifts.model import Z_STEP, PhotozErrors, RedshiftModel
from cobaya_flaglet.lensing.redshifts.tabulated import TabulatedRedshifts

__all__ = [
    "Z_STEP",
    "GaussianRedshifts",
    "PhotozErrors",
    "RedshiftModel",
    "ScatteredRedshifts",
    "TabulatedRedshifts",
    "calibrated_redshifts",
]
