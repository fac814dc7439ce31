"""C_l(k, k') as a result that other Cobaya components can require."""

from typing import Any

from cobaya_flaglet.inference.component import LensingComponent, checked_options
from cobaya_flaglet.lensing.spectra import METHODS
from cobaya_flaglet.statistic.sample_spectra import SampleSpectra
from cobaya_flaglet.support.arrays import Index, Real


class FourierBesselTheory(LensingComponent):
    """Provides `Cl_kk`, the Fourier-Bessel spectrum of the first observable of a data file's galaxies."""

    bibtex_file = "FlagletLikelihood.bibtex"

    def initialize(self) -> None:
        with checked_options(self) as options:
            model = self._load(options).model
            self._uses_shear = model.statistic.spins[0] == 2
            self._spectra = SampleSpectra(
                model.statistic,
                model.sources,
                options.numbers("ells", at_least=2),
                options.numbers("k", above=0),
                options.choice("method", METHODS),
                options.number("accuracy"),
            )

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: float) -> None:
        state["Cl_kk"] = self._spectra(*self._point(params))
        state["Cl_kk"].flags.writeable = False  # Cobaya hands the same array to every likelihood

    def get_Cl_kk(self) -> tuple[Index, Real, Real]:
        """ells, k (1/Mpc) and C[ell, k, k'] (Mpc^2)."""
        return self._spectra.ells, self._spectra.k, self.current_state["Cl_kk"]
