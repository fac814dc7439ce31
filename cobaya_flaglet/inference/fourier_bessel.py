"""C_l(k, k') as a result that other Cobaya components can require."""

from typing import Any

import numpy as np
from cobaya.theory import Theory

from cobaya_flaglet.arrays import Real
from cobaya_flaglet.data_vector import DataVector
from cobaya_flaglet.inference.component import checked_options, cosmology_source
from cobaya_flaglet.lensing.fourier_bessel import FourierBesselSpectra
from cobaya_flaglet.lensing.nuisance import Nuisance, neutral_values
from cobaya_flaglet.lensing.sources import SourceDistributions
from cobaya_flaglet.lensing.spectra import METHODS


class FourierBesselTheory(Theory):
    """Provides `Cl_kk`, the Fourier-Bessel spectrum of the first observable of a data file's galaxies."""

    def initialize(self) -> None:
        with checked_options(self) as options:
            model = DataVector.load(options.path("data_file"))._model
            sources, spin = model.sources, model.statistic.spins[0]
            self._slices, self._cells = sources.slices, sources.z_obs.size
            self._source = cosmology_source(options, sources.z_max)
            self._axes = (
                np.array(options.numbers("ells", at_least=2)),
                np.array(options.numbers("k", above=0)),
            )
            accuracy = options.number("accuracy")
            self._nz = SourceDistributions(
                sources.first_observable(), np.eye(self._cells), [spin == 2], accuracy
            )
            self._spectra = FourierBesselSpectra(
                *self._axes,
                self._nz.z,
                self._nz(Nuisance.pick({}, self._slices)),
                model.statistic.basis.radius(sources.z_obs),
                options.choice("method", METHODS),
                spin=spin,
                accuracy=accuracy,
            )

    def get_requirements(self) -> dict[str, Any]:
        return self._source.requirements()

    def get_can_support_params(self) -> list[str]:
        return list(neutral_values(self._slices))

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: float) -> None:
        nuisance, cosmo = Nuisance.pick(params, self._slices), self._source.cosmology(self.provider)
        state["Cl_kk"] = self._spectra(
            cosmo, A_IA=nuisance.A_IA, eta_IA=nuisance.eta_IA, nz=self._nz(nuisance)
        )

    def get_Cl_kk(self) -> tuple[Real, Real, Real]:
        """ells, k (1/Mpc) and C[ell, k, k'] (Mpc^2)."""
        return *self._axes, self.current_state["Cl_kk"]
