"""Independent slabs of matter: Gaussian, or lognormal through GLASS."""

from collections.abc import Callable, Iterator

import ducc0
import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.sky.harmonics import alm_multipoles, white_noise
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.parallel import cores


class MatterSlabs:
    """Independent slabs of matter between neighbouring redshifts of `nodes`, each with Limber's spectrum.

    A slab's harmonic coefficients are *whitened*, which means divided by the square root of its spectrum.
    `lensing[l, node, slab]` is, up to a constant, the convergence at a node per unit of those coefficients.
    """

    def __init__(self, cosmo: TabulatedCosmology, nodes: Real, ell_max: int, lognormal: bool) -> None:
        self.nodes, self._ell_max, self.nside = nodes, ell_max, 2 ** int(np.ceil(np.log2(ell_max / 2)))
        self._geometry = ducc0.healpix.Healpix_Base(self.nside, "RING").sht_info() | {
            "lmax": ell_max,
            "spin": 0,
        }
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
        self._lognormal = _lognormal_maps(self._spectra, self.nside) if lognormal else None
        self.growth = cosmo.growth_factor(z)
        behind = cosmo.transverse_distance((edges[:, None] - chi).clip(0))
        efficiency = behind / cosmo.transverse_distance(edges).clip(1e-9)[:, None]
        self.lensing = efficiency * (width * distance * (1 + z)) * np.sqrt(self._spectra.T)[:, None]

    def draw(self, rng: np.random.Generator) -> Complex:
        """Draw the whitened harmonic coefficients of the slabs, as [slab, lm]."""
        if not self._lognormal:
            return white_noise(rng, self._ell_max, len(self._spectra))
        ell, slabs = alm_multipoles(self._ell_max), []
        for contrast, spectrum in zip(self._lognormal(rng), self._spectra, strict=True):
            alm = ducc0.sht.adjoint_synthesis(map=contrast[None], nthreads=cores(), **self._geometry)
            slabs.append(alm[0] * (4 * np.pi / contrast.size) / np.sqrt(spectrum)[ell])
        return np.array(slabs)

    def contrast(self, slabs: Complex, index: int) -> Real:
        """One slab's density contrast, as a RING map of `nside`, from what `draw` gave."""
        alm = slabs[index] * np.sqrt(self._spectra[index])[alm_multipoles(self._ell_max)]
        return ducc0.sht.synthesis(alm=alm[None], nthreads=cores(), **self._geometry)[0]


def _lognormal_maps(spectra: Real, nside: int) -> Callable[[np.random.Generator], Iterator[Real]]:
    """A function that draws a map for each of the spectra."""
    try:
        import glass
    except ImportError as error:
        raise InputError("Lognormal mocks need GLASS. Install the 'lognormal' extra.") from error
    field = [glass.grf.Lognormal()]
    gaussian = [glass.solve_gaussian_spectra(field, [cl])[0].clip(0) for cl in spectra]
    return lambda rng: (next(glass.generate(field, [cl], nside, rng=rng)) for cl in gaussian)
