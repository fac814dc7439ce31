"""Three-dimensional weak lensing with spin flaglets, as a Cobaya likelihood.

The names here are imported on first use, so that `cobaya_flaglet.transform` alone loads no Cobaya or CAMB.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "CorrelatedPrior": "inference.prior",
    "DataVector": "datafile.data_vector",
    "FisherForecast": "fisher.result",
    "Emulator": "emulator.theory",
    "FlagletLikelihood": "inference.likelihood",
    "FlagletMaps": "pipeline.flaglet_maps",
    "FourierBesselTheory": "inference.fourier_bessel",
    "InputError": "support.errors",
    "emulate": "emulator.training",
    "compare_with_tomography": "fisher.tomography",
    "fisher_forecast": "fisher.result",
    "forecast": "pipeline.forecast",
    "measure": "pipeline.measure",
    "measure_mocks": "mocks.batches",
    "null_tests": "fit.null_tests",
    "simulate": "mocks.catalogues",
    "split_test": "fit.split_tests",
    "unblind": "pipeline.blinding",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
