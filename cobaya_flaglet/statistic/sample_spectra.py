"""C_l(k, k') of a data file's own galaxies."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.fourier_bessel import FourierBesselSpectra
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.redshifts import Z_STEP
from cobaya_flaglet.lensing.sources import SourceDistributions, Sources
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real


class SampleSpectra:
    """The Fourier-Bessel spectrum of a sample's first observable, without a mask.

    Each cell of observed redshift is a shell at its fiducial radius. A call gives [ell, k, k'], in Mpc^2.
    """

    def __init__(
        self,
        statistic: Statistic,
        sources: Sources,
        ells: ArrayLike,
        k: ArrayLike,
        method: str = "exact",
        accuracy: float = 1.0,
    ) -> None:
        basis, spin, z = statistic.basis, statistic.spins[0], sources.z_obs
        self._slices = sources.slices
        self._nz = SourceDistributions(sources.first_observable(), np.eye(z.size), [spin == 2], accuracy)
        self._spectra = FourierBesselSpectra(
            ells,
            k,
            self._nz.z,
            self._nz(Nuisance.pick({}, self._slices)),
            basis.radius(z),
            method,
            spin=spin,
            spacing=0.0 if basis.by_slice else basis.radius(z + Z_STEP / 2) - basis.radius(z - Z_STEP / 2),
            accuracy=accuracy,
        )
        self.ells, self.k = self._spectra.ells, self._spectra.k

    def __call__(self, cosmo: TabulatedCosmology, params: Mapping[str, float]) -> Real:
        nuisance = Nuisance.pick(params, self._slices)
        return self._spectra(cosmo, **self._nz.keywords(nuisance, self._nz(nuisance)))
