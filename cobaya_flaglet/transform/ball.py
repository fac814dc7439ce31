"""The Fourier-Laguerre transform of a spin field on the ball."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.memory import require_memory
from cobaya_flaglet.transform import sphere
from cobaya_flaglet.transform.kernels import j_kernel
from cobaya_flaglet.transform.laguerre import SphericalLaguerre, check_basis, laguerre_functions
from cobaya_flaglet.transform.layout import from_ducc, to_ducc
from cobaya_flaglet.transform.shell_transform import ShellTransform, table_bytes
from cobaya_flaglet.transform.threads import SHELLS_PER_BLOCK, checked, in_blocks, radial_product


class FourierLaguerre:
    r"""The Fourier-Laguerre transform of a field of any spin on the ball.

    It expands the field in spin spherical harmonics and in the radial functions :math:`K_p` of
    `laguerre_functions`:

    .. math:: f(r, \theta, \phi) = \sum_{p \ell m} f_{\ell m, p} \, K_p(r) \, {}_sY_{\ell m}(\theta, \phi)

    The transform is exact for a band-limited field that is sampled at `radii`, `theta` and `phi`. Multipoles
    below the absolute value of the spin do not exist, so they are ignored on input and are zero on output.
    Results are always complex. The adjoints are defined by the plain sum over array elements, with no
    quadrature weights.

    Parameters
    ----------
    L : int
        The angular band limit: the multipoles are ``l < L``.
    P : int
        The number of radial modes: the modes are ``p < P``.
    spin : int
        The spin of the field: 2 for shear, and 0 for a scalar.
    tau : float
        The radial scale of the Laguerre functions, in your unit of length. See `tau_for_radius`.
    nthreads : int
        The number of cores that a call uses.
    alpha : {0, 2}
        The order of the Laguerre polynomials. The basis diverges as 1/r at the origin for 0, and is finite
        there for 2.

    Attributes
    ----------
    radii : ndarray, shape (P,)
        The radii of the samples, in the unit of `tau`.
    theta, phi : ndarray, shapes (L,) and (2L - 1,)
        The colatitudes and longitudes of the samples, in radians. This is the McEwen-Wiaux grid.
    shape : tuple of int
        The shape of the samples, (P, L, 2L - 1).

    Examples
    --------
    >>> import numpy as np
    >>> from cobaya_flaglet.transform import FourierLaguerre
    >>> basis = FourierLaguerre(L=8, P=4, spin=2)
    >>> flmp = np.zeros((4, 8**2))
    >>> flmp[1, 3 * 3 + 3 + 2] = 1  # p = 1, l = 3, m = 2
    >>> f = basis.inverse(flmp)
    >>> f.shape
    (4, 8, 15)
    >>> np.allclose(basis.forward(f), flmp)
    True
    """

    def __init__(
        self, L: int, P: int, spin: int = 2, tau: float = 1.0, nthreads: int = 1, alpha: int = 0
    ) -> None:
        sphere.check_spin(L, spin)
        tau = check_basis(P, tau, alpha)
        self.L, self.P, self.spin, self.tau, self.alpha = int(L), int(P), int(spin), float(tau), int(alpha)
        self.nthreads = checks.integer("nthreads", nthreads, 1)
        self.shape = (self.P, self.L, 2 * self.L - 1)
        needed = 32 * math.prod(self.shape) + table_bytes(self.L, self.P)
        require_memory(f"A Fourier-Laguerre transform at L = {L}, P = {P}", needed)
        self._radial = SphericalLaguerre(P, tau, alpha)
        self._shells = ShellTransform(self.L, self.spin, self.P, self.nthreads)
        self.radii = self._radial.radii
        self.theta, self.phi = sphere.mw_angles(self.L)

    def _coefficients(self, flmp: ArrayLike) -> Complex:
        return checked("flmp", flmp, (self.P, self.L**2), "[p, l*l+l+m]", self.nthreads)

    def _to_grid(self, flm: Complex, adjoint: bool) -> Complex:
        f = np.empty((len(flm), *self.shape[1:]), complex)

        def transform(block: slice) -> None:
            self._shells.to_grid(flm[block], f[block], adjoint)

        in_blocks(transform, len(f), SHELLS_PER_BLOCK, self.nthreads)
        return f

    def _to_harmonics(self, f: ArrayLike, adjoint: bool) -> Complex:
        samples = checked("f", f, self.shape, "[r, theta, phi]", self.nthreads)
        flm = np.empty((self.P, self.L**2), complex)

        def transform(block: slice) -> None:
            flm[block] = self._shells.to_harmonics(samples[block], adjoint)

        in_blocks(transform, self.P, SHELLS_PER_BLOCK, self.nthreads)
        return flm

    def _on_shells(self, flmp: ArrayLike, radii: ArrayLike | None, pixels: int) -> Complex:
        """The coefficients flm[r, l*l + l + m] at these radii, after checking that the maps will fit."""
        matrix: Real = self._radial.inverse_matrix
        if radii is not None:
            r = checks.real("radii", np.atleast_1d(radii), (None,), "[r]")
            matrix = laguerre_functions(self.P, r, self.tau, self.alpha).T
        needed = 16 * len(matrix) * (pixels + self.L**2)
        require_memory(f"{len(matrix)} shells of {pixels} samples", needed, "Ask for fewer.")
        return radial_product(matrix, self._coefficients(flmp), self.nthreads)

    def forward(self, f: ArrayLike) -> Complex:
        """Transform the samples of a field to its coefficients.

        Parameters
        ----------
        f : array_like, shape (P, L, 2L - 1)
            The samples of the field, indexed ``[r, theta, phi]``.

        Returns
        -------
        complex ndarray, shape (P, L**2)
            The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.
        """
        return radial_product(self._radial.forward_matrix, self._to_harmonics(f, False), self.nthreads)

    def inverse(self, flmp: ArrayLike, radii: ArrayLike | None = None) -> Complex:
        """Transform coefficients to the samples of their field.

        Parameters
        ----------
        flmp : array_like, shape (P, L**2)
            The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.
        radii : array_like, shape (shells,), optional
            The radii of the shells, in the unit of `tau`. By default they are the P sampling nodes.

        Returns
        -------
        complex ndarray, shape (shells, L, 2L - 1)
            The samples, indexed ``[r, theta, phi]``.
        """
        return self._to_grid(self._on_shells(flmp, radii, math.prod(self.shape[1:])), False)

    def adjoint_forward(self, flmp: ArrayLike) -> Complex:
        """Apply the adjoint of `forward`, which takes coefficients to samples.

        Parameters
        ----------
        flmp : array_like, shape (P, L**2)
            The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.

        Returns
        -------
        complex ndarray, shape (P, L, 2L - 1)
            An array indexed like the samples, ``[r, theta, phi]``.
        """
        flm = radial_product(self._radial.forward_matrix.T, self._coefficients(flmp), self.nthreads)
        return self._to_grid(flm, True)

    def adjoint_inverse(self, f: ArrayLike) -> Complex:
        """Apply the adjoint of `inverse`, which takes samples to coefficients.

        Parameters
        ----------
        f : array_like, shape (P, L, 2L - 1)
            The samples of the field, indexed ``[r, theta, phi]``.

        Returns
        -------
        complex ndarray, shape (P, L**2)
            An array indexed like the coefficients, ``[p, l*l + l + m]``.
        """
        return radial_product(self._radial.inverse_matrix.T, self._to_harmonics(f, True), self.nthreads)

    def _each_shell(self, transform: Callable[[Complex, int], Complex], stack: Complex, size: int) -> Complex:
        """Call transform(shell, threads for ducc0) on each shell, and stack the results as [shell, size]."""
        out = np.empty((len(stack), size), complex)

        def one(block: slice) -> None:
            out[block] = transform(stack[block.start], max(1, self.nthreads // len(stack)))

        in_blocks(one, len(stack), 1, self.nthreads)
        return out

    def to_healpix(
        self, flmp: ArrayLike, nside: int, radii: ArrayLike | None = None, nest: bool = False
    ) -> Complex:
        """Evaluate the field at the centres of HEALPix pixels.

        Parameters
        ----------
        flmp : array_like, shape (P, L**2)
            The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.
        nside : int
            The resolution of the maps.
        radii : array_like, shape (shells,), optional
            The radii of the shells, in the unit of `tau`. By default they are the P sampling nodes.
        nest : bool
            Whether the maps are in NESTED order, and not in RING order.

        Returns
        -------
        complex ndarray, shape (shells, 12 nside**2)
            One map for each shell. At spin 2 it holds Q + iU.
        """
        nside = checks.integer("nside", nside, 1)

        def transform(flm: Complex, nthreads: int) -> Complex:
            return sphere.healpix_synthesis(to_ducc(flm, self.spin), self.spin, nside, nthreads, nest)

        return self._each_shell(transform, self._on_shells(flmp, radii, 12 * nside**2), 12 * nside**2)

    def from_healpix(self, shells: ArrayLike, nest: bool = False) -> Complex:
        """Fit the coefficients to full-sky HEALPix maps, by least squares.

        The fit is accurate for band-limited maps with L up to 2.5 nside. No pixel window is removed.

        Parameters
        ----------
        shells : array_like, shape (P, 12 nside**2)
            One map at each of `radii`. At spin 2 it holds Q + iU.
        nest : bool
            Whether the maps are in NESTED order, and not in RING order.

        Returns
        -------
        complex ndarray, shape (P, L**2)
            The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.
        """
        maps = checked("shells", shells, (self.P, None), "[r, pixel]", self.nthreads)

        def transform(shell: Complex, nthreads: int) -> Complex:
            return from_ducc(sphere.eb_from_healpix(shell, self.spin, self.L, nthreads, nest), self.spin)

        flm = self._each_shell(transform, maps, self.L**2)
        return radial_product(self._radial.forward_matrix, flm, self.nthreads)

    def evaluate(self, flmp: ArrayLike, radii: ArrayLike, theta: ArrayLike, phi: ArrayLike) -> Complex:
        """Evaluate the field at any radii and in any directions.

        Parameters
        ----------
        flmp : array_like, shape (P, L**2)
            The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.
        radii : array_like, shape (shells,)
            The radii, in the unit of `tau`.
        theta, phi : array_like
            The colatitudes and longitudes, in radians. They are broadcast against each other.

        Returns
        -------
        complex ndarray, shape (shells, ...)
            The field on each shell, with the broadcast shape of the directions.
        """
        colatitude, longitude = checks.real("theta", theta), checks.real("phi", phi)
        try:
            colatitude, longitude = np.broadcast_arrays(colatitude, longitude)
        except ValueError as error:
            raise InputError(f"theta and phi must broadcast together: {error}") from error
        if colatitude.size == 0 or colatitude.min() < 0 or colatitude.max() > np.pi:
            raise InputError("theta must hold colatitudes in radians, from 0 to pi.")

        def transform(flm: Complex, nthreads: int) -> Complex:
            alm = to_ducc(flm, self.spin)
            return sphere.point_synthesis(alm, self.spin, colatitude.ravel(), longitude.ravel(), nthreads)

        f = self._each_shell(transform, self._on_shells(flmp, radii, colatitude.size), colatitude.size)
        return f.reshape(len(f), *colatitude.shape)

    def fourier_bessel(self, flmp: ArrayLike, k: ArrayLike, method: str = "exact") -> Complex:
        r"""Convert Fourier-Laguerre coefficients to Fourier-Bessel coefficients.

        With the kernel of `j_kernel`, these are
        :math:`f_{\ell m}(k) = \sqrt{2/\pi} \sum_p J_{\ell p}(k) f_{\ell m, p}`.

        Parameters
        ----------
        flmp : array_like, shape (P, L**2)
            The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.
        k : array_like, shape (wavenumbers,)
            Positive wavenumbers, in the inverse of the unit of `tau`.
        method : {"exact", "limber"}
            How to compute the kernel J. The Limber approximation needs l to be much larger than p.

        Returns
        -------
        complex ndarray, shape (wavenumbers, L**2)
            The coefficients, indexed ``[k, l*l + l + m]``.
        """
        coefficients = self._coefficients(flmp)
        require_memory("The Fourier-Bessel coefficients", 16 * np.size(k) * self.L**2, "Use fewer k.")
        out = np.zeros((np.size(k), self.L**2), complex)
        for ell in range(abs(self.spin), self.L):
            orders = slice(ell**2, (ell + 1) ** 2)
            kernel = math.sqrt(2 / math.pi) * j_kernel(ell, k, self.P, self.tau, method, self.alpha)
            out[:, orders] = radial_product(kernel.T, coefficients[:, orders].copy(), self.nthreads)
        return out

    def translate(self, flmp: ArrayLike, r: float) -> Complex:
        """Translate a field in radius, which multiplies its coefficients by :math:`K_p(r)`.

        Parameters
        ----------
        flmp : array_like, shape (P, L**2)
            The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.
        r : float
            The radius to which a kernel at the origin is moved, in the unit of `tau`.

        Returns
        -------
        complex ndarray, shape (P, L**2)
            The coefficients of the translated field.
        """
        factor = laguerre_functions(self.P, checks.number("r", r), self.tau, self.alpha)
        return factor[:, None] * self._coefficients(flmp)
