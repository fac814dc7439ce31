"""Angular spectra of weak lensing, for any redshift distributions. theory/spectra.md has the equations."""

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.lensing.alignments import Alignments
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.fftlog import BesselTransform
from cobaya_flaglet.lensing.limber import unpack
from cobaya_flaglet.lensing.projection import Projection, SourceTerms
from cobaya_flaglet.lensing.radial_grid import SourceQuadrature
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.checks import axis, number, read_only
from cobaya_flaglet.support.errors import InputError, suggestion

METHODS = ("exact", "limber")
_REMEMBERED = 4  # cosmologies
_LARGEST = 10**9  # numbers in one result


def spin_factor(ell: ArrayLike, spin: int) -> Real:
    """The factor that turns the lensing potential's harmonics into those of an observable.

    With L = ell (ell + 1), it is L / 2 for the convergence and sqrt(L) (3 L - 2) / 6 for the first flexion.
    For the shear and the third flexion, of spin s, it is sqrt((ell + s)! / (ell - s)!) / 2.

    Parameters
    ----------
    ell : array_like
        The multipoles.
    spin : int
        0 for the convergence, 1 for the first flexion, 2 for the shear and 3 for the third flexion.

    Returns
    -------
    ndarray
        The factor's absolute value at each multipole. It is zero where ell is below the spin.
    """
    if spin not in (0, 1, 2, 3):
        raise InputError(f"A spin must be 0, 1, 2 or 3, not {spin!r}.")
    ell = np.asarray(ell, dtype=float)
    L = ell * (ell + 1)
    squares = [L**2, L * (L - 2 / 3) ** 2, L * (L - 2), L * (L - 2) * (L - 6)]
    return np.sqrt(np.where(ell >= spin, squares[int(spin)], 0.0)) / 2


class ShearSpectra:
    """The angular cross-spectra of weak lensing, for samples of galaxies with any redshift distributions.

    Set it up once, and call it for each cosmology. Work that depends on the cosmology alone is kept for the
    last few cosmology objects.

    Parameters
    ----------
    ells : array_like
        The multipoles, in any order. They need not be whole numbers.
    z : array_like
        The rising redshifts at which the distributions are given.
    nz : array_like
        The distributions, as [row, z], per unit redshift. Each is joined by straight lines, and is zero
        outside `z`. It is never normalised or clipped, so the spectra are bilinear in the rows.
    method : str
        "exact", or "limber" for Limber's approximation.
    chi_min : float
        Matter nearer than this distance, in Mpc, is left out.
    spins : array_like
        The observable of all rows, or of each: 0 for the convergence, 1 for the first flexion, 2 for the
        shear and 3 for the third flexion.
    accuracy : float
        A factor on the density of every grid. The default resolves rows as thin as 1% of their distance
        (sigma_z = 0.02 at z = 1). Thinner ones matter only with strong alignments.

    Examples
    --------
    These are the spectra of two Gaussian bins. The more distant bin is lensed more strongly.

    >>> import numpy as np
    >>> from cobaya_flaglet.lensing import ShearSpectra, camb_cosmology
    >>> cosmo = camb_cosmology({"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12}, z_max=2.0, k_max=2.0)
    >>> z = np.linspace(0, 2, 201)
    >>> nz = np.exp(-0.5 * ((z - [[0.5], [1.0]]) / 0.1) ** 2)
    >>> nz /= np.trapezoid(nz, z)[:, None]
    >>> cl = ShearSpectra([10, 100, 1000], z, nz)(cosmo, A_IA=0.5)
    >>> cl.shape, bool((cl[:, 1, 1] > cl[:, 0, 0]).all())
    ((3, 2, 2), True)
    """

    def __init__(
        self,
        ells: ArrayLike,
        z: ArrayLike,
        nz: ArrayLike,
        method: str = "exact",
        chi_min: float = 0.0,
        *,
        spins: ArrayLike = 2,
        accuracy: float = 1.0,
    ) -> None:
        self.ells = np.atleast_1d(read_only("ells", ells))
        if self.ells.ndim != 1 or not self.ells.size or ((self.ells < 1) & (self.ells != 0)).any():
            raise InputError("ells must be a list of multipoles, each 0 or at least 1.")
        self.z = axis("z", z, 2)
        self.nz = np.atleast_2d(read_only("nz", nz))
        if self.nz.shape[1:] != self.z.shape or not self.nz.size:
            raise InputError(f"nz must have the shape [rows, {self.z.size}] to match z, not {self.nz.shape}.")
        if self.ells.size * len(self.nz) ** 2 > _LARGEST:
            raise InputError(
                f"{self.ells.size} multipoles of {len(self.nz)} rows would need about "
                f"{20e-9 * self.ells.size * len(self.nz) ** 2:.0f} GB. Ask for fewer multipoles at a time."
            )
        if method not in METHODS:
            raise InputError(f"Unknown method '{method}'. {suggestion(method, METHODS)}")
        self.method, self.chi_min = method, number("chi_min", chi_min)
        if self.chi_min < 0:
            raise InputError(f"chi_min is a distance in Mpc and cannot be {chi_min}.")
        self.accuracy = number("accuracy", accuracy)
        if not 0.25 <= self.accuracy <= 32:
            raise InputError(f"accuracy must lie between 0.25 and 32, not at {accuracy}.")
        if np.shape(spins) not in ((), (len(self.nz),)):
            raise InputError(f"spins must be one spin, or one for each of the {len(self.nz)} rows of nz.")
        self.spins = np.broadcast_to(spins, len(self.nz))

        distinct, self._order = np.unique(np.maximum(self.ells, 1), return_inverse=True)
        self._nu = distinct + 0.5
        factors = {spin: spin_factor(self.ells, spin) for spin in set(self.spins.tolist())}
        self._scale = np.stack([2 * factors[spin] / (self.ells + 0.5) ** 2 for spin in self.spins], axis=1)
        self._quadrature = SourceQuadrature(self.z, self.accuracy)
        exact = method == "exact"
        self._transform = BesselTransform(distinct, self._quadrature, self.accuracy) if exact else None
        self._projections: dict[TabulatedCosmology, Projection] = {}

    def __call__(
        self,
        cosmo: TabulatedCosmology,
        *,
        A_IA: float = 0.0,
        eta_IA: float = 0.0,
        A2_IA: float = 0.0,
        eta2_IA: float = 0.0,
        b_TA: float = 0.0,
        reduced_shear: float = 0.0,
        nz: ArrayLike | None = None,
        nz_IA: ArrayLike | None = None,
        nz_mag: ArrayLike | None = None,
        k_max: float | None = None,
        mode: str | tuple[str, ...] = "EE",
    ) -> Real:
        """Compute the spectra in one cosmology.

        Alignments, the reduced shear and magnification act on the rows of spin 2 alone. Below, x is
        (1 + z) / 1.62, D is the growth factor, and C is C_1 rho_crit Omega_m.

        Parameters
        ----------
        cosmo : TabulatedCosmology
            The distances and power spectra.
        A_IA, eta_IA : float
            The nonlinear alignment model, whose amplitude is c_1 = -A_IA x^eta_IA C / D.
        A2_IA, eta2_IA : float
            TATT's tidal torquing, whose amplitude is c_2 = 5 A2_IA x^eta2_IA C / D^2.
        b_TA : float
            TATT's weighting by the density, whose amplitude is c_delta = b_TA c_1.
        reduced_shear : float
            1 if the shapes measure the reduced shear, as real ones do, and 0 if they measure the shear.
        nz : array_like, optional
            Other distributions, of the same shape, for this call alone.
        nz_IA : array_like, optional
            The distributions with each galaxy weighted by an alignment amplitude of its own, which adds to
            A_IA x^eta_IA in c_1 and c_delta.
        nz_mag : array_like, optional
            The distributions with each galaxy weighted by its q, where magnification multiplies the number
            of such galaxies by 1 + q kappa.
        k_max : float, optional
            Keep only the power below this wavenumber, in 1/Mpc. The spectra are then Limber's.
        mode : str or tuple
            "EE"; or "BB", which only c_2 and c_delta make; or ("EE", "BB") for both.

        Returns
        -------
        ndarray
            The spectra, as [ell, row, row]. If both modes are asked for, they lie along a further first axis.
        """
        modes = ("EE", "BB") if mode == ("EE", "BB") else (str(mode),)
        if not all(one in ("EE", "BB") for one in modes):
            raise InputError(f"mode cannot be {mode!r}. {suggestion(mode, ('EE', 'BB'))}")
        if k_max is not None:
            k_max = np.inf if k_max == np.inf else number("k_max", k_max, above=0)
        projection = self._projection(cosmo)
        given = {"A_IA": A_IA, "eta_IA": eta_IA, "A2_IA": A2_IA, "eta2_IA": eta2_IA, "b_TA": b_TA}
        alignments = Alignments(**{name: number(name, value) for name, value in given.items()})
        reduced_shear = number("reduced_shear", reduced_shear)
        lensed = self._checked_rows("nz", self.nz if nz is None else nz, cosmo.z_max)
        is_shear = self.spins == 2
        shear, aligned = lensed if is_shear.all() else lensed * is_shear, []
        if alignments.A_IA != 0 or alignments.beyond_nla:
            aligned.append((shear, alignments))
        if nz_IA is not None:
            own = self._checked_rows("nz_IA", nz_IA, cosmo.z_max) * is_shear
            aligned.append((own, alignments.per_unit_amplitude))
        nonlinear = reduced_shear * shear if reduced_shear else None
        if nz_mag is not None:
            nonlinear = self._checked_rows("nz_mag", nz_mag, cosmo.z_max) * is_shear + reduced_shear * shear
        packed, exact = projection.integrals(SourceTerms(lensed, aligned, nonlinear), modes, k_max)
        cl = np.empty((len(modes), self.ells.size, len(self.nz), len(self.nz)))
        for index, one in enumerate(modes):
            full = exact if one == "EE" else np.empty((0, 0, 0))
            unpack(np.ascontiguousarray(packed[:, index]), full, self._order, self._scale, cl[index])
        return cl[0] if isinstance(mode, str) else cl

    def _projection(self, cosmo: TabulatedCosmology) -> Projection:
        if not isinstance(cosmo, TabulatedCosmology):
            raise InputError(f"The cosmology must be a TabulatedCosmology, not a {type(cosmo).__name__}.")
        projection = self._projections.pop(cosmo, None)
        if projection is None:
            if len(self._projections) >= _REMEMBERED:
                del self._projections[next(iter(self._projections))]
            projection = Projection(cosmo, self._nu, self._quadrature, self._transform, self.chi_min)
        self._projections[cosmo] = projection
        return projection

    def _checked_rows(self, name: str, given: ArrayLike, z_max: float) -> Real:
        """Check the distributions given as the argument `name`, and return them as [z, row]."""
        rows = np.atleast_2d(read_only(name, given))
        if rows.shape != self.nz.shape:
            raise InputError(f"{name} must keep the shape {self.nz.shape}, but has {rows.shape}.")
        if self.z[-1] > z_max * (1 + 1e-9):
            beyond = np.abs(rows[:, self.z > z_max]).max(axis=1)
            if (beyond > 1e-8 * np.abs(rows).max(axis=1)).any():
                raise InputError(
                    f"{name} has sources beyond z = {z_max:g}, where the cosmology's tables end. "
                    f"Tabulate z and z_pk up to z = {self.z[-1]:g}."
                )
        return rows.T.copy()
