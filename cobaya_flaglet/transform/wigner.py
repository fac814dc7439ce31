"""The Wigner transform on the rotation group SO(3), and the Wigner-Laguerre transform on SO(3) x R+.

    f(alpha, beta, gamma) = sum_lmn (2l + 1) / (8 pi^2) f^l_mn exp(i m alpha) d^l_mn(beta) exp(i n gamma)

Since exp(i m alpha) d^l_mn(beta) = (-1)^n sqrt(4 pi / (2l + 1)) (-n)Y_lm(beta, alpha), this is one spherical
transform of spin -n for each n, and an FFT in gamma.
"""

import math
from collections.abc import Iterable, Mapping

import ducc0
import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.memory import require_memory
from cobaya_flaglet.transform.laguerre import SphericalLaguerre, check_basis
from cobaya_flaglet.transform.layout import multipoles
from cobaya_flaglet.transform.shell_transform import ShellTransform, table_bytes
from cobaya_flaglet.transform.sphere import mw_angles
from cobaya_flaglet.transform.threads import SHELLS_PER_BLOCK, checked, in_blocks, radial_product


class OrientedShells:
    """Transforms of a stack of `depth` functions on SO(3) that hold only some `orders` n; no input checks.

    Each order comes as a pair: coefficients [shell, l*l + l + m], and a gain for each of their columns.
    The function is sum_n exp(i n gamma) sum_lm gain_n f_n,lm (-n)Y_lm(beta, alpha).
    """

    def __init__(self, L: int, N: int, orders: Iterable[int], depth: int, nthreads: int) -> None:
        self.shape = (depth, 2 * N - 1, L, 2 * L - 1)
        self.nthreads = nthreads
        self.spheres = {n: ShellTransform(L, -n, depth, nthreads) for n in orders if abs(n) < L}

    def to_grid(self, modes: Mapping[int, tuple[Complex, Complex]], adjoint: bool = False) -> Complex:
        """Samples [shell, gamma, beta, alpha]; with `adjoint`, the adjoint of `add_harmonics`."""
        f = np.zeros(self.shape, complex)
        turns = self.shape[1]

        def transform(block: slice) -> None:
            for n, sphere in self.spheres.items():
                flm, gain = modes[n]
                sphere.to_grid(flm[block] * (gain.conj() / turns if adjoint else gain), f[block, n], adjoint)
            if turns > 1:
                ducc0.fft.c2c(f[block], axes=(1,), forward=False, out=f[block])

        in_blocks(transform, len(f), SHELLS_PER_BLOCK, self.nthreads)
        return f

    def add_harmonics(
        self, f: Complex, modes: Mapping[int, tuple[Complex, Complex]], adjoint: bool = False
    ) -> None:
        """Add each order of `f`, times its gain, to its coefficients; or apply the adjoint of `to_grid`."""
        turns = self.shape[1]

        def transform(block: slice) -> None:
            orders = ducc0.fft.c2c(f[block], axes=(1,), forward=True) if turns > 1 else f[block]
            for n, sphere in self.spheres.items():
                flm, gain = modes[n]
                flm[block] += sphere.to_harmonics(orders[:, n], adjoint) * (
                    gain.conj() if adjoint else gain / turns
                )

        in_blocks(transform, len(f), SHELLS_PER_BLOCK, self.nthreads)


class _Rotations:
    """What the two transforms share: the grid of Euler angles, and the angular part on a stack of shells."""

    def __init__(self, L: int, N: int, depth: int, nthreads: int) -> None:
        self.L, self.N = checks.integer("L", L, 1), checks.integer("N", N, 1)
        self.nthreads = checks.integer("nthreads", nthreads, 1)
        needed = (2 * self.N - 1) * (80 * depth * self.L**2 + table_bytes(self.L, depth))
        require_memory(f"A Wigner transform of {depth} shells at L = {L}, N = {N}", needed)
        self._stack = OrientedShells(self.L, self.N, range(1 - self.N, self.N), depth, self.nthreads)
        self._norm = np.sqrt((2 * multipoles(self.L) + 1) / (16 * math.pi**3))
        self.beta, self.alpha = mw_angles(self.L)
        self.gamma: Real = mw_angles(self.N)[1]

    def _modes(self, flmn: Complex, gain: Real) -> dict[int, tuple[Complex, Complex]]:
        return {n: (flmn[:, n + self.N - 1], (-1) ** n * gain.astype(complex)) for n in self._stack.spheres}

    def _to_grid(self, flmn: Complex) -> Complex:
        return self._stack.to_grid(self._modes(flmn, self._norm))

    def _to_harmonics(self, f: Complex) -> Complex:
        flmn = np.zeros((*f.shape[:2], self.L**2), complex)
        self._stack.add_harmonics(f, self._modes(flmn, 1 / self._norm))
        return flmn


class Wigner(_Rotations):
    r"""The exact harmonic transform of a function on the rotation group.

    The coefficients are :math:`f^\ell_{mn} = \int d\rho \, f(\rho) D^\ell_{mn}(\rho)`, where :math:`\rho` is
    a rotation and D is Wigner's function. Those with ``l < |n|`` do not exist, and are ignored.

    Parameters
    ----------
    L : int
        The angular band limit: the multipoles are ``l < L``.
    N : int
        The azimuthal band limit: the orders are ``|n| < N``.
    nthreads : int
        The number of cores that a call uses.

    Attributes
    ----------
    gamma, beta, alpha : ndarray, shapes (2N - 1,), (L,) and (2L - 1,)
        The Euler angles of the samples, in radians.
    """

    def __init__(self, L: int, N: int, nthreads: int = 1) -> None:
        super().__init__(L, N, 1, nthreads)
        self.shape = self._stack.shape[1:]

    def forward(self, f: ArrayLike) -> Complex:
        """Transform samples to coefficients.

        Parameters
        ----------
        f : array_like, shape (2N - 1, L, 2L - 1)
            The samples, indexed ``[gamma, beta, alpha]``.

        Returns
        -------
        complex ndarray, shape (2N - 1, L**2)
            The coefficients, indexed ``[n + N - 1, l*l + l + m]``.
        """
        return self._to_harmonics(checked("f", f, self.shape, "[gamma, beta, alpha]", 1)[None])[0]

    def inverse(self, flmn: ArrayLike) -> Complex:
        """Transform coefficients to samples.

        Parameters
        ----------
        flmn : array_like, shape (2N - 1, L**2)
            The coefficients, indexed ``[n + N - 1, l*l + l + m]``.

        Returns
        -------
        complex ndarray, shape (2N - 1, L, 2L - 1)
            The samples, indexed ``[gamma, beta, alpha]``.
        """
        return self._to_grid(checked("flmn", flmn, (2 * self.N - 1, self.L**2), "[n, l*l+l+m]", 1)[None])[0]


class WignerLaguerre(_Rotations):
    """The transform of a function of radius and rotation: `SphericalLaguerre` and `Wigner` together.

    Parameters
    ----------
    L : int
        The angular band limit: the multipoles are ``l < L``.
    P : int
        The number of radial modes: the modes are ``p < P``.
    N : int
        The azimuthal band limit: the orders are ``|n| < N``.
    tau : float
        The radial scale of the Laguerre functions, in your unit of length. See `tau_for_radius`.
    nthreads : int
        The number of cores that a call uses.
    alpha : {0, 2}
        The order of the Laguerre polynomials. The attribute of this name is an Euler angle instead.

    Attributes
    ----------
    radii : ndarray, shape (P,)
        The radii of the samples, in the unit of `tau`.
    gamma, beta, alpha : ndarray, shapes (2N - 1,), (L,) and (2L - 1,)
        The Euler angles of the samples, in radians.
    """

    def __init__(self, L: int, P: int, N: int, tau: float = 1.0, nthreads: int = 1, alpha: int = 0) -> None:
        tau = check_basis(P, tau, alpha)
        self.P, self.tau = int(P), float(tau)
        super().__init__(L, N, self.P, nthreads)
        self._radial = SphericalLaguerre(P, tau, alpha)
        self.radii, self.shape = self._radial.radii, self._stack.shape

    def forward(self, f: ArrayLike) -> Complex:
        """Transform samples to coefficients.

        Parameters
        ----------
        f : array_like, shape (P, 2N - 1, L, 2L - 1)
            The samples, indexed ``[r, gamma, beta, alpha]``.

        Returns
        -------
        complex ndarray, shape (P, 2N - 1, L**2)
            The coefficients, indexed ``[p, n + N - 1, l*l + l + m]``.
        """
        flmn = self._to_harmonics(checked("f", f, self.shape, "[r, gamma, beta, alpha]", self.nthreads))
        return radial_product(self._radial.forward_matrix, flmn, self.nthreads)

    def inverse(self, flmnp: ArrayLike) -> Complex:
        """Transform coefficients to samples.

        Parameters
        ----------
        flmnp : array_like, shape (P, 2N - 1, L**2)
            The coefficients, indexed ``[p, n + N - 1, l*l + l + m]``.

        Returns
        -------
        complex ndarray, shape (P, 2N - 1, L, 2L - 1)
            The samples, indexed ``[r, gamma, beta, alpha]``.
        """
        values = checked("flmnp", flmnp, (*self.shape[:2], self.L**2), "[p, n, l*l+l+m]", self.nthreads)
        return self._to_grid(radial_product(self._radial.inverse_matrix, values, self.nthreads))
