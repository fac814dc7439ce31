"""Independent lognormal slabs of matter, through GLASS."""

from collections.abc import Iterator

import ducc0
import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.sky.harmonics import alm_multipoles
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.parallel import cores


class LognormalSlabs:
    """The density contrast between each two redshifts of `nodes`, with Limber's spectrum.

    lensing[l, node, slab] is, up to a constant, the convergence at a node per unit of a slab's whitened
    modes.
    """

    def __init__(self, cosmo: TabulatedCosmology, nodes: Real, ell_max: int) -> None:
        try:
            import glass
        except ImportError as error:
            raise InputError("Lognormal mocks need GLASS. Install the 'lognormal' extra.") from error
        self._glass, self._ell_max = glass, ell_max
        z = (nodes[1:] + nodes[:-1]) / 2
        edges, chi = cosmo.comoving_distance(nodes), cosmo.comoving_distance(z)
        width, distance = np.diff(edges), cosmo.transverse_distance(chi)
        ell = np.arange(ell_max + 1)
        rows = np.abs(cosmo.z_pk[:, None] - z).argmin(axis=0)
        log_power = [
            np.interp(np.log((ell + 0.5) / r), np.log(cosmo.k), np.log(cosmo.pk[row]))
            for row, r in zip(rows, distance, strict=True)
        ]
        self._spectra = np.exp(log_power) / (width * distance**2)[:, None]
        self._field = [glass.grf.Lognormal()]
        self._gaussian = [glass.solve_gaussian_spectra(self._field, [cl])[0].clip(0) for cl in self._spectra]
        behind = cosmo.transverse_distance((edges[:, None] - chi).clip(0))
        efficiency = behind / cosmo.transverse_distance(edges).clip(1e-9)[:, None]
        self.lensing = efficiency * (width * distance * (1 + z)) * np.sqrt(self._spectra.T)[:, None]

    def draw(self, rng: np.random.Generator) -> Iterator[Complex]:
        """Each slab's coefficients, whitened to a spectrum of 1."""
        nside = 2 ** int(np.ceil(np.log2(self._ell_max / 2)))
        geometry = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
        ell = alm_multipoles(self._ell_max)
        for gaussian, spectrum in zip(self._gaussian, self._spectra, strict=True):
            (contrast,) = self._glass.generate(self._field, [gaussian], nside, rng=rng)
            alm = ducc0.sht.adjoint_synthesis(
                map=contrast[None], lmax=self._ell_max, spin=0, nthreads=cores(), **geometry
            )
            yield alm[0] * (4 * np.pi / contrast.size) / np.sqrt(spectrum)[ell]
