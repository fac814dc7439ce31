"""Figures of a data file. Each function returns a matplotlib Figure, and none touches pyplot."""

from cobaya_flaglet.plots.b_modes import plot_b_modes
from cobaya_flaglet.plots.covariance_terms import plot_covariance_terms
from cobaya_flaglet.plots.residuals import plot_correlation, plot_null_tests, plot_residuals
from cobaya_flaglet.plots.templates import plot_templates
from cobaya_flaglet.plots.values import plot_data, plot_pairs
from cobaya_flaglet.plots.wavenumbers import plot_cl_kk, plot_k_response

__all__ = [
    "plot_b_modes",
    "plot_cl_kk",
    "plot_correlation",
    "plot_covariance_terms",
    "plot_data",
    "plot_k_response",
    "plot_null_tests",
    "plot_pairs",
    "plot_residuals",
    "plot_templates",
]
