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
    """f(r, theta, phi) = sum_plm flmp[p, l*l + l + m] K_p(r) sY_lm(theta, phi), for p < P and l < L.

    Samples f[r, theta, phi], of shape (P, L, 2L - 1), lie at `radii` (the Laguerre nodes, in the units of
    tau) and on the MW grid `theta`, `phi`. On these the transform of a band-limited field is exact.
    Coefficients with l < |spin| do not exist: they are ignored on input and zero on output. Results are
    always complex. Adjoints are with respect to the plain sum over array elements.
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
        """flm[r, l*l + l + m] at these radii, if there is room for so many pixels on each."""
        matrix: Real = self._radial.inverse_matrix
        if radii is not None:
            r = checks.real("radii", np.atleast_1d(radii), (None,), "[r]")
            matrix = laguerre_functions(self.P, r, self.tau, self.alpha).T
        needed = 16 * len(matrix) * (pixels + self.L**2)
        require_memory(f"{len(matrix)} shells of {pixels} samples", needed, "Ask for fewer.")
        return radial_product(matrix, self._coefficients(flmp), self.nthreads)

    def forward(self, f: ArrayLike) -> Complex:
        """The coefficients flmp[p, l*l + l + m] of samples f[r, theta, phi]."""
        return radial_product(self._radial.forward_matrix, self._to_harmonics(f, False), self.nthreads)

    def inverse(self, flmp: ArrayLike, radii: ArrayLike | None = None) -> Complex:
        """The samples f[r, theta, phi] of coefficients flmp, at the nodes or at any other `radii`."""
        return self._to_grid(self._on_shells(flmp, radii, math.prod(self.shape[1:])), False)

    def adjoint_forward(self, flmp: ArrayLike) -> Complex:
        """The adjoint of `forward`: from coefficients to samples."""
        flm = radial_product(self._radial.forward_matrix.T, self._coefficients(flmp), self.nthreads)
        return self._to_grid(flm, True)

    def adjoint_inverse(self, f: ArrayLike) -> Complex:
        """The adjoint of `inverse`: from samples to coefficients."""
        return radial_product(self._radial.inverse_matrix.T, self._to_harmonics(f, True), self.nthreads)

    def _each_shell(self, transform: Callable[[Complex, int], Complex], stack: Complex, size: int) -> Complex:
        """transform(shell, ducc0's threads) for each shell, as [shell, size]."""
        out = np.empty((len(stack), size), complex)

        def one(block: slice) -> None:
            out[block] = transform(stack[block.start], max(1, self.nthreads // len(stack)))

        in_blocks(one, len(stack), 1, self.nthreads)
        return out

    def to_healpix(
        self, flmp: ArrayLike, nside: int, radii: ArrayLike | None = None, nest: bool = False
    ) -> Complex:
        """The field at the centres of HEALPix pixels, [r, pixel], at the nodes or at any other `radii`."""
        nside = checks.integer("nside", nside, 1)

        def transform(flm: Complex, nthreads: int) -> Complex:
            return sphere.healpix_synthesis(to_ducc(flm, self.spin), self.spin, nside, nthreads, nest)

        return self._each_shell(transform, self._on_shells(flmp, radii, 12 * nside**2), 12 * nside**2)

    def from_healpix(self, shells: ArrayLike, nest: bool = False) -> Complex:
        """The coefficients flmp of HEALPix maps shells[r, pixel] at the nodes, by least squares."""
        maps = checked("shells", shells, (self.P, None), "[r, pixel]", self.nthreads)

        def transform(shell: Complex, nthreads: int) -> Complex:
            return from_ducc(sphere.eb_from_healpix(shell, self.spin, self.L, nthreads, nest), self.spin)

        flm = self._each_shell(transform, maps, self.L**2)
        return radial_product(self._radial.forward_matrix, flm, self.nthreads)

    def evaluate(self, flmp: ArrayLike, radii: ArrayLike, theta: ArrayLike, phi: ArrayLike) -> Complex:
        """The field at each of `radii` in any directions (theta, phi), which broadcast: [r, *directions]."""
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
        """f_lm(k) = sqrt(2/pi) sum_p J_lp(k) f_lm,p at any k > 0, as [k, l*l + l + m]."""
        coefficients = self._coefficients(flmp)
        require_memory("The Fourier-Bessel coefficients", 16 * np.size(k) * self.L**2, "Use fewer k.")
        out = np.zeros((np.size(k), self.L**2), complex)
        for ell in range(abs(self.spin), self.L):
            orders = slice(ell**2, (ell + 1) ** 2)
            kernel = math.sqrt(2 / math.pi) * j_kernel(ell, k, self.P, self.tau, method, self.alpha)
            out[:, orders] = radial_product(kernel.T, coefficients[:, orders].copy(), self.nthreads)
        return out

    def translate(self, flmp: ArrayLike, r: float) -> Complex:
        """The radial translation (T_r f)_lm,p = K_p(r) f_lm,p."""
        factor = laguerre_functions(self.P, checks.number("r", r), self.tau, self.alpha)
        return factor[:, None] * self._coefficients(flmp)
