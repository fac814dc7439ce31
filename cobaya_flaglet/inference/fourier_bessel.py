"""C_l(k, k') as a result that other Cobaya components can require."""

from typing import Any

from cobaya.theory import Theory

from cobaya_flaglet.arrays import Index, Real
from cobaya_flaglet.data_vector import DataVector
from cobaya_flaglet.inference.component import checked_options, cosmology_source, untangle_densities
from cobaya_flaglet.lensing.nuisance import neutral_values
from cobaya_flaglet.lensing.spectra import METHODS
from cobaya_flaglet.statistic.fourier_bessel import SampleSpectra


class FourierBesselTheory(Theory):
    """Provides `Cl_kk`, the Fourier-Bessel spectrum of the first observable of a data file's galaxies."""

    bibtex_file = "FlagletLikelihood.bibtex"

    def initialize(self) -> None:
        with checked_options(self) as options:
            model = DataVector.load(options.path("data_file"))._model
            self._slices = model.sources.slices
            self._source = cosmology_source(options, model.sources.z_max)
            self._spectra = SampleSpectra(
                model.statistic,
                model.sources,
                options.numbers("ells", at_least=2),
                options.numbers("k", above=0),
                options.choice("method", METHODS),
                options.number("accuracy"),
            )

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        untangle_densities(self)

    def get_requirements(self) -> dict[str, Any]:
        return self._source.requirements()

    def get_can_support_params(self) -> list[str]:
        return list(neutral_values(self._slices))

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: float) -> None:
        state["Cl_kk"] = self._spectra(self._source.cosmology(self.provider), params)
        state["Cl_kk"].flags.writeable = False  # Cobaya hands the same array to every likelihood

    def get_Cl_kk(self) -> tuple[Index, Real, Real]:
        """ells, k (1/Mpc) and C[ell, k, k'] (Mpc^2)."""
        return self._spectra.ells, self._spectra.k, self.current_state["Cl_kk"]
