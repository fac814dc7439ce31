"""Three-dimensional weak lensing with spin flaglets, as a Cobaya likelihood.

The names here are imported on first use, so that `cobaya_flaglet.transform` alone loads no Cobaya or CAMB.
"""

from cobaya_flaglet.support.lazy import lazy_names

__version__ = "0.1.0"

_HOMES = {
    "CorrelatedPrior": "inference.prior",
    "DataVector": "datafile.data_vector",
    "FastSampler": "sampler.fast_sampler",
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
__getattr__, __dir__ = lazy_names(globals(), _HOMES)
