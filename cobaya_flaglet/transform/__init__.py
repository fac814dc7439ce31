"""Harmonic and wavelet transforms of spin fields on the ball. Figures are in `transform.plots`."""

from cobaya_flaglet.transform.ball import FourierLaguerre
from cobaya_flaglet.transform.flaglets import FlagletCoefficients, Flaglets
from cobaya_flaglet.transform.kernels import h_kernel, j_kernel
from cobaya_flaglet.transform.laguerre import SphericalLaguerre, laguerre_functions, tau_for_radius
from cobaya_flaglet.transform.layout import eb_decomposition
from cobaya_flaglet.transform.operators import convolve_axisymmetric, convolve_directional, rotate
from cobaya_flaglet.transform.tiling import eta, kappa
from cobaya_flaglet.transform.wigner import Wigner, WignerLaguerre

__all__ = [
    "FlagletCoefficients",
    "Flaglets",
    "FourierLaguerre",
    "SphericalLaguerre",
    "Wigner",
    "WignerLaguerre",
    "convolve_axisymmetric",
    "convolve_directional",
    "eb_decomposition",
    "eta",
    "h_kernel",
    "j_kernel",
    "kappa",
    "laguerre_functions",
    "rotate",
    "tau_for_radius",
]
