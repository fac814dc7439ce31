"""C_l(k, k') as a result that other Cobaya components can require."""

from typing import Any

from cobaya_flaglet.inference.component import LensingComponent, checked_options
from cobaya_flaglet.lensing.spectra import METHODS
from cobaya_flaglet.statistic.sample_spectra import SampleSpectra
from cobaya_flaglet.support.arrays import Index, Real


class FourierBesselTheory(LensingComponent):
    """A Cobaya theory that provides the Fourier-Bessel spectrum C_ell(k, k') of a data file's galaxies.

    List it under `theory` as `cobaya_flaglet.FourierBesselTheory`, with the options `data_file`, `ells` and
    `k`. Any likelihood can then require `Cl_kk`, and fetch it with ``provider.get_Cl_kk()``. The spectrum is
    that of the file's first observable, with no mask or shape noise. It depends on the same nuisance
    parameters as `FlagletLikelihood`.
    """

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
        """Give the spectrum at the point that was last evaluated.

        Returns
        -------
        ells : ndarray
            The multipoles.
        k : ndarray
            The radial wavenumbers, in 1/Mpc.
        cl : ndarray
            The spectrum in Mpc^2, as [ell, k, k']. It is read-only.
        """
        return self._spectra.ells, self._spectra.k, self.current_state["Cl_kk"]
