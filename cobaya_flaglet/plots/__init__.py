"""Figures of a data file. Each function returns a matplotlib Figure, and none touches pyplot."""

from cobaya_flaglet.support.lazy import lazy_names

_HOMES = {
    "plot_b_modes": "b_modes",
    "plot_cl_kk": "wavenumbers",
    "plot_correlation": "residuals",
    "plot_covariance_terms": "covariance_terms",
    "plot_data": "values",
    "plot_k_response": "wavenumbers",
    "plot_null_tests": "residuals",
    "plot_pairs": "values",
    "plot_residuals": "residuals",
    "plot_templates": "templates",
}

__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_names(globals(), _HOMES)
