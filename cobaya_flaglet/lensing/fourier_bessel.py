"""The three-dimensional spectrum C_l(k, k') of the weighted shear field."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc, loggamma, spherical_jn

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.spectra import ShearSpectra
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.checks import number, read_only
from cobaya_flaglet.support.errors import InputError

_PERIOD = 56.0  # e-folds of k r


def bessel_weights(ells: ArrayLike, k: Real, r: Real, resolution: float | Real) -> Real:
    """sqrt(2/pi) r j_l(k r) as [l, k, r], less the oscillations that shells at r would alias.

    j_l is summed from its Mellin transform. Frequencies in ln r up to `resolution` (one, or one for each r)
    are kept whole, and those beyond twice that are dropped. Below k r = 1 nothing oscillates, and the error
    of that sum would grow as (k r)^-3/2, so j_l is taken as it is.
    """
    step = 2 * np.pi / _PERIOD
    w = np.arange(step / 2, 2 * np.max(resolution), step)
    taper = erfc((w[:, None] / resolution - 1.5) / 0.15) / 2
    r = np.maximum(r, 1e-3)
    k_phase, r_phase = np.exp(-1j * np.outer(np.log(k), w)), taper * np.exp(-1j * np.outer(w, np.log(r)))
    x = np.outer(k, r)
    small, scale = x < 1, step / np.pi / x**1.5
    weights = []
    for ell in np.asarray(ells):
        mellin = np.exp(1j * (w * np.log(2) + 2 * loggamma((ell + 1.5 + 1j * w) / 2).imag))
        bessel = ((k_phase * mellin) @ r_phase).real * scale
        bessel[small] = np.sqrt(2 / np.pi) * spherical_jn(int(ell), x[small])
        weights.append(bessel * r)
    return np.array(weights)


class FourierBesselSpectra:
    """The Fourier-Bessel spectrum C_ell(k, k') of a lensing field, for any distribution of galaxies.

    Set it up once, and call it for each cosmology. The galaxies are divided into shells. All those of a
    shell are placed at one radius r, although their true redshifts z have a distribution nz. With
    gamma_lm(z) the harmonics of the shear at z, the spectrum is the covariance of the coefficients ::

        f_lm(k) = sqrt(2 / pi) sum_shells r j_l(k r) int dz nz[shell, z] gamma_lm(z)

    For the shear, divide it by (l + 2)! / (4 (l - 2)!) to get the spectrum of the lensing potential.

    Parameters
    ----------
    ells : array_like
        The multipoles, which must be whole numbers.
    k : array_like
        The radial wavenumbers, in 1/Mpc.
    z : array_like
        The rising true redshifts at which `nz` is given.
    nz : array_like
        The distribution of each shell per unit redshift, as [shell, z]. A one-dimensional array is a sample
        with exact redshifts, which has one shell at each `z`.
    r : array_like
        The radius of each shell, in Mpc. For a one-dimensional `nz`, give the distance to each `z` in the
        fiducial cosmology.
    method : str
        "exact", or "limber" for Limber's approximation of the integral over the lenses.
    spin : int
        The observable: 0 for the convergence, 1 for the first flexion, 2 for the shear and 3 for the third
        flexion.
    resolution : float
        Structure in the galaxies' distribution that is finer than about 1 / `resolution` in ln r is smoothed
        away. It must lie between 10 and 3000.
    spacing : array_like, optional
        The distance between shells that sample a continuous distribution, in Mpc, for all shells or for each.
        Structure that this spacing cannot resolve is smoothed away too, or it would appear as false power at
        k = 2 pi / spacing. By default it is taken from `r` for a one-dimensional `nz`, and is otherwise 0.
    accuracy : float
        A factor on the density of the grids, as for `ShearSpectra`.

    Examples
    --------
    >>> import numpy as np
    >>> from cobaya_flaglet.lensing import FourierBesselSpectra, camb_cosmology
    >>> cosmo = camb_cosmology({"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12}, z_max=2.0, k_max=2.0)
    >>> z = np.linspace(0, 2, 51)
    >>> nz = z**2 * np.exp(-((z / 0.5) ** 1.5))
    >>> nz /= np.trapezoid(nz, z)
    >>> k = np.geomspace(3e-3, 0.1, 20)
    >>> FourierBesselSpectra([20, 100], k, z, nz, cosmo.comoving_distance(z))(cosmo).shape
    (2, 20, 20)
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
        spacing: ArrayLike | None = None,
        accuracy: float = 1.0,
    ) -> None:
        self.k, radii, rows = np.atleast_1d(read_only("k", k), read_only("r", r), read_only("nz", nz))
        shells = np.diag(rows) if rows.ndim == 1 else rows
        self._shells = ShearSpectra(ells, z, shells, method, spins=spin, accuracy=accuracy)
        self.ells = self._shells.ells.astype(np.int64)
        if not np.array_equal(self.ells, self._shells.ells):
            raise InputError("ells must be whole numbers.")
        if self.k.ndim != 1 or not self.k.size or not np.all((self.k >= 1e-7) & (self.k <= 1e4)):
            raise InputError("k must be a list of wavenumbers between 1e-7 and 1e4 per Mpc.")
        if radii.shape != shells.shape[:1] or radii.min() < 0:
            raise InputError("r must hold one finite, non-negative distance for each shell of nz.")
        if not 10 <= (resolution := number("resolution", resolution)) <= 3000:
            raise InputError(f"resolution is {resolution}, but must lie between 10 and 3000.")
        if spacing is None:
            spacing = np.gradient(radii) if rows.ndim == 1 else 0.0
        spacing = read_only("spacing", spacing)
        if spacing.shape not in ((), radii.shape) or spacing.min() < 0:
            raise InputError("spacing must be one distance, or one for each shell, and r must rise with z.")
        # A third of the sampling frequency: what is dropped at twice that leaves room for n(r)'s own band.
        resolved = np.clip(2 * np.pi / 3 * radii / spacing.clip(1e-9), 1, resolution)
        self._weights = bessel_weights(self.ells, self.k, radii, resolved)

    def __call__(self, cosmo: TabulatedCosmology, **options: Any) -> Real:
        """Compute the spectrum in one cosmology.

        Parameters
        ----------
        cosmo : TabulatedCosmology
            The distances and power spectra.
        **options : dict
            The keywords of a call of `ShearSpectra`. `nz`, `nz_IA` and `nz_mag` may be one-dimensional.

        Returns
        -------
        ndarray
            The spectrum in Mpc^2, as [ell, k, k'].
        """
        for name in ("nz", "nz_IA", "nz_mag"):
            if np.ndim(options.get(name, 0)) == 1:
                options[name] = np.diag(options[name])
        shells = self._shells(cosmo, **options)
        return self._weights @ shells @ self._weights.transpose(0, 2, 1)
