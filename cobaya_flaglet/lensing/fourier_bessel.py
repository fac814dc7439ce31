"""The three-dimensional spectrum C_l(k, k') of the weighted shear field."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc, loggamma

from cobaya_flaglet.arrays import Real
from cobaya_flaglet.errors import InputError
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.spectra import ShearSpectra

_PERIOD = 56.0  # e-folds of k r


def bessel_weights(ells: ArrayLike, k: Real, r: Real, resolution: float) -> Real:
    """sqrt(2/pi) r j_l(k r) as [l, k, r], less the oscillations that shells at r would alias.

    j_l is summed from its Mellin transform. Frequencies in ln r up to `resolution` are kept whole, and those
    beyond twice that are dropped.
    """
    step = 2 * np.pi / _PERIOD
    w = np.arange(step / 2, 2 * resolution, step)
    taper = erfc((w / resolution - 1.5) / 0.15) / 2
    r = np.maximum(r, 1e-3)
    k_phase, r_phase = np.exp(-1j * np.outer(np.log(k), w)), np.exp(-1j * np.outer(w, np.log(r)))
    weights = []
    for ell in np.asarray(ells):
        mellin = np.exp(1j * (w * np.log(2) + 2 * loggamma((ell + 1.5 + 1j * w) / 2).imag))
        weights.append(((k_phase * mellin * taper) @ r_phase).real)
    return np.array(weights) * (step / np.pi) * r / np.outer(k, r) ** 1.5


class FourierBesselSpectra:
    """C_l(k, k') of f_lm(k) = sqrt(2/pi) sum_shells r j_l(k r) int dz nz[shell, z] gamma_lm(z).

    The galaxies of a shell are all placed at its radius r[shell] (Mpc), while nz[shell, z] is their
    distribution in true redshift. A one-dimensional nz is a sample with exact redshifts; r then holds the
    distances at z in the cosmology that labels them. k is in 1/Mpc, and the result in Mpc^2. Divide it by
    (l+2)! / 4 (l-2)! to get the spectrum of the lensing potential.

    Structure of n(r) finer than about 1 / `resolution` in ln r is smoothed away. Other keywords are those of
    `ShearSpectra`, at construction and in the call.
    """

    def __init__(
        self,
        ells: ArrayLike,
        k: ArrayLike,
        z: ArrayLike,
        nz: ArrayLike,
        r: ArrayLike,
        method: str = "exact",
        *,
        spin: int = 2,
        resolution: float = 100.0,
        accuracy: float = 1.0,
    ) -> None:
        self.k, radii, shells = (np.asarray(array, dtype=float) for array in (k, r, nz))
        shells = np.diag(shells) if shells.ndim == 1 else shells
        if self.k.ndim != 1 or not self.k.size or not np.all((self.k >= 1e-7) & (self.k <= 1e4)):
            raise InputError("k must be a list of wavenumbers between 1e-7 and 1e4 per Mpc.")
        if radii.shape != shells.shape[:1] or not np.all(np.isfinite(radii) & (radii >= 0)):
            raise InputError("r must hold one finite, non-negative distance for each shell of nz.")
        if not resolution >= 10:
            raise InputError(f"resolution is {resolution}, but must be at least 10.")
        self._shells = ShearSpectra(ells, z, shells, method, spins=spin, accuracy=accuracy)
        self._weights = bessel_weights(ells, self.k, radii, resolution)

    def __call__(
        self, cosmo: TabulatedCosmology, *, A_IA: float = 0.0, eta_IA: float = 0.0, nz: Real | None = None
    ) -> Real:
        """C[l, k, k']."""
        shells = self._shells(cosmo, A_IA=A_IA, eta_IA=eta_IA, nz=np.diag(nz) if np.ndim(nz) == 1 else nz)
        return self._weights @ shells @ self._weights.transpose(0, 2, 1)
