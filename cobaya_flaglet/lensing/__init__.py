"""Lensing spectra, from a cosmology and the redshift distributions of the sources, without Cobaya."""

from cobaya_flaglet.lensing.camb_tables import camb_cosmology, derived_parameters
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.fourier_bessel import FourierBesselSpectra
from cobaya_flaglet.lensing.spectra import ShearSpectra, spin_factor

__all__ = [
    "FourierBesselSpectra",
    "ShearSpectra",
    "TabulatedCosmology",
    "camb_cosmology",
    "derived_parameters",
    "spin_factor",
]
