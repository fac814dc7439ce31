"""The spin, directional flaglet transform.

    Psi^ij_ln,p = sqrt((2l + 1) / 8 pi^2) kappa_lam(l / lam^i) kappa_nu(p / nu^j) zeta_ln
    W^ij(rho, r) = sum_plmn f_lm,p conj(Psi^ij_ln,p) K_p(r) exp(i m alpha) d^l_mn(beta) exp(i n gamma)
    scaling(theta, phi, r) = sum_plm eta_lp f_lm,p K_p(r) sY_lm(theta, phi)

The radial scales j of one angular scale i share their spherical transforms. These are done once for each p,
and each j is then a matrix product.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.memory import require_memory
from cobaya_flaglet.transform.ball import FourierLaguerre
from cobaya_flaglet.transform.laguerre import SphericalLaguerre, check_basis
from cobaya_flaglet.transform.layout import multipoles
from cobaya_flaglet.transform.operators import rotate
from cobaya_flaglet.transform.scales import Scales
from cobaya_flaglet.transform.shell_transform import table_bytes
from cobaya_flaglet.transform.sphere import check_spin, mw_angles
from cobaya_flaglet.transform.threads import SHELLS_PER_BLOCK, checked, in_blocks, radial_product
from cobaya_flaglet.transform.tiling import directional_factor
from cobaya_flaglet.transform.wigner import OrientedShells

Key = tuple[int, int] | Literal["scaling"]
Stream = Iterable[tuple[Key, Complex]]


@dataclass
class FlagletCoefficients:
    """The flaglet coefficients of a field, as `Flaglets.analysis` returns them.

    Iterating over them gives the same pairs (key, array) as `Flaglets.iter_analysis`.

    Parameters
    ----------
    wavelet : dict
        For each pair of scales (i, j), a complex array indexed ``[r, gamma, beta, alpha]``. `Flaglets.grid`
        gives its axes. The flaglet lies at colatitude beta and longitude alpha, and is turned by gamma.
    scaling : complex ndarray, shape (P, L, 2L - 1)
        The part of the field below the first scales, indexed ``[r, theta, phi]``.
    """

    wavelet: dict[tuple[int, int], Complex]
    scaling: Complex

    def __iter__(self) -> Iterator[tuple[Key, Complex]]:
        yield "scaling", self.scaling
        yield from sorted(self.wavelet.items())


class Flaglets:
    """The flaglet transform, a wavelet transform of a field of any spin on the ball.

    It splits a field into angular scales i and radial scales j, and puts it together again exactly. The field
    is sampled as for `FourierLaguerre`. The adjoints are defined by the plain sum over array elements, with
    no quadrature weights.

    Parameters
    ----------
    L : int
        The angular band limit: the multipoles are ``l < L``.
    P : int
        The number of radial modes: the modes are ``p < P``.
    spin : int
        The spin of the field: 2 for shear, and 0 for a scalar.
    N : int
        The azimuthal band limit. Flaglets are axisymmetric for 1, and otherwise have 2N - 1 orientations.
    lam, nu : float
        The angular and radial dilations: the ratios, above 1, between successive scales.
    I0, J0 : int
        The first angular and radial scales. The modes below them belong to the scaling function.
    tau : float
        The radial scale of the Laguerre functions, in your unit of length. See `tau_for_radius`.
    nthreads : int
        The number of cores that a call uses.
    multiresolution : bool
        Whether to sample each scale at its own band limits, which saves memory, and not at L and P.
    alpha : {0, 2}
        The order of the Laguerre polynomials. The basis diverges as 1/r at the origin for 0, and is finite
        there for 2.

    Attributes
    ----------
    basis : FourierLaguerre
        The transform whose grid the field is sampled on.
    scales : list of tuple
        Every pair of scales (i, j).

    Examples
    --------
    >>> import numpy as np
    >>> from cobaya_flaglet.transform import Flaglets
    >>> flaglets = Flaglets(L=16, P=8, spin=0)
    >>> f = flaglets.basis.inverse(np.random.default_rng(0).normal(size=(8, 16**2)))
    >>> coefficients = flaglets.analysis(f)
    >>> flaglets.scales
    [(2, 2), (2, 3), (3, 2), (3, 3), (4, 2), (4, 3)]
    >>> coefficients.wavelet[2, 3].shape
    (8, 1, 8, 15)
    >>> np.allclose(flaglets.synthesis(coefficients), f)
    True
    """

    def __init__(
        self,
        L: int,
        P: int,
        spin: int = 2,
        N: int = 1,
        lam: float = 2,
        nu: float = 2,
        I0: int = 2,
        J0: int = 2,
        tau: float = 1.0,
        nthreads: int = 1,
        multiresolution: bool = True,
        alpha: int = 0,
    ) -> None:
        check_spin(L, spin)
        tau = check_basis(P, tau, alpha)
        L, P, N = int(L), int(P), checks.integer("N", N, 1)
        self._workspace = 32 * P * L**2 * (6 * N - 1) + (N + 1) * table_bytes(L, P)
        require_memory(f"One flaglet scale at L = {L}, P = {P}, N = {N}", self._workspace)
        self._angular = Scales.tile(L, lam, I0, multiresolution, ("L", "lam", "I0"))
        self._radial = Scales.tile(P, nu, J0, multiresolution, ("P", "nu", "J0"))
        self.basis = FourierLaguerre(L, P, spin, tau, nthreads, alpha)
        self.N, self.lam, self.nu = N, float(lam), float(nu)
        self.scales = [(i, j) for i in self._angular.kappa for j in self._radial.kappa]
        self._ell, self._zeta = multipoles(L), directional_factor(L, N)
        a, b = self._angular.eta**2, self._radial.eta[:, None] ** 2
        self._eta = np.sqrt(a + b - a * b)
        self._laguerre = {n: SphericalLaguerre(n, tau, alpha) for n in set(self._radial.limits.values())}
        self._stacks = {
            n: OrientedShells(n, N, range(1 - N, N, 2), P, self.basis.nthreads)
            for n in set(self._angular.limits.values())
        }

    def _scale(self, key: object) -> tuple[int, int]:
        if not isinstance(key, tuple) or key not in self.scales:
            raise InputError(
                f"There is no scale {key}: (i, j) runs from {self.scales[0]} to {self.scales[-1]}."
            )
        return key

    def shape(self, i: int, j: int) -> tuple[int, int, int, int]:
        """Give the shape of one scale's coefficients.

        Parameters
        ----------
        i, j : int
            The angular and the radial scale.

        Returns
        -------
        tuple of int
            (P_j, 2N - 1, L_i, 2 L_i - 1), where P_j and L_i are the band limits at which it is sampled.
        """
        self._scale((i, j))
        return (self._radial.limits[j], *self._stacks[self._angular.limits[i]].shape[1:])

    def grid(self, i: int, j: int) -> tuple[Real, Real, Real, Real]:
        """Give the coordinates along the four axes of one scale's coefficients.

        Parameters
        ----------
        i, j : int
            The angular and the radial scale.

        Returns
        -------
        r : ndarray, shape (P_j,)
            The radii, in the unit of `tau`.
        gamma, beta, alpha : ndarray, shapes (2N - 1,), (L_i,) and (2 L_i - 1,)
            The orientations, colatitudes and longitudes, in radians.
        """
        P_j, _, L_i, _ = self.shape(i, j)
        return (self._laguerre[P_j].radii, mw_angles(self.N)[1], *mw_angles(L_i))

    def _modes(self, i: int, flmp: Complex, inverse: bool) -> dict[int, tuple[Complex, Complex]]:
        """For each order n, the part of flmp in angular scale i, and its gain in analysis or synthesis."""
        size = self._angular.limits[i] ** 2
        gains = self._angular.kappa[i][:, None] * self._zeta
        gains = gains * math.sqrt(2 * math.pi) if inverse else gains.conj() / math.sqrt(2 * math.pi)
        orders = range(1 - self.N, self.N, 2)
        return {n: (flmp[:, :size], (-1) ** n * gains[self._ell[:size], n + self.N - 1]) for n in orders}

    def _radial_matrix(self, j: int, quadrature: bool) -> Real:
        """kappa_j K_p(r_k) as [k, p] over the scale's support, with the quadrature weights if asked."""
        laguerre, support = self._laguerre[self._radial.limits[j]], self._radial.support(j)
        matrix = laguerre.forward_matrix.T if quadrature else laguerre.inverse_matrix
        return matrix[:, support] * self._radial.kappa[j][support]

    def _add_low_pass(self, flmp: Complex, total: Complex) -> Complex:
        def add(block: slice) -> None:
            total[block] += flmp[block] * self._eta[block].take(self._ell, 1)

        in_blocks(add, len(flmp), SHELLS_PER_BLOCK // 4, self.basis.nthreads)
        return total

    def _expand(self, f: ArrayLike, harmonic: bool, adjoint: bool) -> Iterator[tuple[Key, Complex]]:
        """The analysis, or the adjoint of the synthesis. The input is checked now; scales come lazily."""
        basis = self.basis
        if harmonic:
            flmp = checked("flmp", f, (basis.P, basis.L**2), "[p, l*l+l+m]", basis.nthreads)
            if flmp[:, : basis.spin**2].any():
                flmp = flmp * (self._ell >= abs(basis.spin))
        else:
            flmp = basis.adjoint_inverse(f) if adjoint else basis.forward(f)

        def scales() -> Iterator[tuple[Key, Complex]]:
            to_grid = basis.adjoint_forward if adjoint else basis.inverse
            yield "scaling", to_grid(self._add_low_pass(flmp, np.zeros(flmp.shape, complex)))
            for i, limit in self._angular.limits.items():
                maps = self._stacks[limit].to_grid(self._modes(i, flmp, adjoint), adjoint)
                for j in self._radial.limits:
                    matrix = self._radial_matrix(j, adjoint)
                    yield (i, j), radial_product(matrix, maps[self._radial.support(j)], basis.nthreads)
                del maps

        return scales()

    def _checked(self, coefficients: Stream) -> Iterator[tuple[Key, Complex]]:
        """The coefficients, each checked as it comes. Every scale must come exactly once."""
        awaited: set[Key] = {"scaling", *self.scales}
        for item in coefficients if isinstance(coefficients, Iterable) else [None]:
            if not (isinstance(item, tuple) and len(item) == 2 and isinstance(item[0], str | tuple)):
                raise InputError(
                    "Give the result of `analysis`, or pairs (key, array) as from `iter_analysis`."
                )
            key, nthreads = item[0], self.basis.nthreads
            if key == "scaling":
                yield key, checked("scaling", item[1], self.basis.shape, "[r, theta, phi]", nthreads)
            else:
                shape = self.shape(*self._scale(key))
                yield key, checked(f"wavelet[{key}]", item[1], shape, "[r, gamma, beta, alpha]", nthreads)
            if key not in awaited:
                raise InputError(f"The coefficients hold {key} twice.")
            awaited.remove(key)
            del item
        if awaited:
            raise InputError(f"The coefficients lack {min(map(str, awaited))}. To drop a scale, pass zeros.")

    def _combine(self, coefficients: Stream, harmonic: bool, adjoint: bool) -> Complex:
        """The synthesis, or the adjoint of the analysis."""
        basis = self.basis
        flmp = np.zeros((basis.P, basis.L**2), complex)
        for i, group in groupby(self._checked(coefficients), lambda item: item[0][0]):
            if isinstance(i, str):
                to_harmonics = basis.adjoint_inverse if adjoint else basis.forward
                self._add_low_pass(to_harmonics(next(group)[1]), flmp)
                continue
            stack = self._stacks[self._angular.limits[i]]
            maps = np.zeros(stack.shape, complex)
            for key, values in group:
                j = int(key[1])
                matrix = self._radial_matrix(j, not adjoint).T
                radial_product(matrix, values, basis.nthreads, add_to=maps[self._radial.support(j)])
                del values
            stack.add_harmonics(maps, self._modes(i, flmp, not adjoint), adjoint)
            del maps
        flmp[:, : basis.spin**2] = 0
        if harmonic:
            return flmp
        return basis.adjoint_forward(flmp) if adjoint else basis.inverse(flmp)

    def _gather(self, f: ArrayLike, harmonic: bool, adjoint: bool) -> FlagletCoefficients:
        needed = self._workspace + 16 * sum(math.prod(self.shape(*scale)) for scale in self.scales)
        require_memory("Holding every scale", needed, "Take them one at a time with iter_analysis.")
        arrays = dict(self._expand(f, harmonic, adjoint))
        return FlagletCoefficients({scale: arrays[scale] for scale in self.scales}, arrays["scaling"])

    def analysis(self, f: ArrayLike, harmonic: bool = False) -> FlagletCoefficients:
        """Compute the flaglet coefficients of a field, at every scale.

        Parameters
        ----------
        f : array_like, shape (P, L, 2L - 1) or (P, L**2)
            The samples of the field or, with `harmonic`, its Fourier-Laguerre coefficients.
        harmonic : bool
            Whether `f` holds coefficients, and not samples.

        Returns
        -------
        FlagletCoefficients
            The coefficients of every scale, and of the scaling function.
        """
        return self._gather(f, harmonic, False)

    def iter_analysis(self, f: ArrayLike, harmonic: bool = False) -> Iterator[tuple[Key, Complex]]:
        """Compute the flaglet coefficients one scale at a time, to save memory.

        Parameters
        ----------
        f : array_like, shape (P, L, 2L - 1) or (P, L**2)
            The samples of the field or, with `harmonic`, its Fourier-Laguerre coefficients.
        harmonic : bool
            Whether `f` holds coefficients, and not samples.

        Yields
        ------
        key : "scaling" or tuple of int
            First the scaling function, and then each (i, j) of `scales`.
        values : complex ndarray
            Its coefficients, laid out as in `FlagletCoefficients`.
        """
        return self._expand(f, harmonic, False)

    def synthesis(self, coefficients: Stream, harmonic: bool = False) -> Complex:
        """Rebuild a field from its flaglet coefficients.

        Parameters
        ----------
        coefficients : FlagletCoefficients or iterable of (key, array)
            The result of `analysis`, or pairs like those of `iter_analysis`. Every scale must come exactly
            once, in any order.
        harmonic : bool
            Whether to return Fourier-Laguerre coefficients, and not samples.

        Returns
        -------
        complex ndarray, shape (P, L, 2L - 1) or (P, L**2)
            The samples of the field or, with `harmonic`, its Fourier-Laguerre coefficients.
        """
        return self._combine(coefficients, harmonic, False)

    def adjoint_analysis(self, coefficients: Stream, harmonic: bool = False) -> Complex:
        """Apply the adjoint of `analysis`, which takes flaglet coefficients to a field.

        Parameters
        ----------
        coefficients : FlagletCoefficients or iterable of (key, array)
            The result of `analysis`, or pairs like those of `iter_analysis`. Every scale must come exactly
            once, in any order.
        harmonic : bool
            Whether to return Fourier-Laguerre coefficients, and not samples.

        Returns
        -------
        complex ndarray, shape (P, L, 2L - 1) or (P, L**2)
            The samples of the field or, with `harmonic`, its Fourier-Laguerre coefficients.
        """
        return self._combine(coefficients, harmonic, True)

    def adjoint_synthesis(self, f: ArrayLike, harmonic: bool = False) -> FlagletCoefficients:
        """Apply the adjoint of `synthesis`, which takes a field to flaglet coefficients.

        Parameters
        ----------
        f : array_like, shape (P, L, 2L - 1) or (P, L**2)
            The samples of the field or, with `harmonic`, its Fourier-Laguerre coefficients.
        harmonic : bool
            Whether `f` holds coefficients, and not samples.

        Returns
        -------
        FlagletCoefficients
            Arrays with the shapes that `analysis` gives.
        """
        return self._gather(f, harmonic, True)

    def steer(self, wavelet: ArrayLike, gamma: float) -> Complex:
        """Interpolate one scale's coefficients, exactly, to any orientation of the flaglet.

        Parameters
        ----------
        wavelet : array_like, shape (P_j, 2N - 1, L_i, 2 L_i - 1)
            The coefficients of one scale, indexed ``[r, gamma, beta, alpha]``.
        gamma : float
            The orientation, in radians.

        Returns
        -------
        complex ndarray, shape (P_j, L_i, 2 L_i - 1)
            The coefficients at that orientation, indexed ``[r, beta, alpha]``.
        """
        turns = 2 * self.N - 1
        values = checked("wavelet", wavelet, (None, turns, None, None), "[r, gamma, beta, alpha]", 1)
        offsets = checks.number("gamma", gamma) - mw_angles(self.N)[1]
        weights = np.cos(np.outer(offsets, np.arange(1 - self.N, self.N))).mean(axis=1)
        return np.einsum("g,rgba->rba", weights, values)

    def harmonics(self, key: Key) -> Complex:
        """Give the Fourier-Laguerre coefficients of a flaglet, before it is moved or turned.

        Parameters
        ----------
        key : tuple of int, or "scaling"
            The scales (i, j) of a flaglet, or the word that stands for the scaling function.

        Returns
        -------
        complex ndarray, shape (P, L**2)
            The Fourier-Laguerre coefficients, indexed ``[p, l*l + l + m]``.
        """
        ell = self._ell
        m = np.arange(ell.size) - ell * (ell + 1)
        norm = np.sqrt((2 * ell + 1) / (4 * np.pi)) * (ell >= abs(self.basis.spin))
        if key == "scaling":
            return (norm * (m == 0) * self._eta[:, ell]).astype(complex)
        i, j = self._scale(key)
        zeta = self._zeta[ell, np.clip(m, 1 - self.N, self.N - 1) + self.N - 1] * (np.abs(m) < self.N)
        return np.outer(
            self._radial.kappa[j], norm / math.sqrt(2 * np.pi) * self._angular.kappa[i][ell] * zeta
        )

    def flaglet(self, key: Key, r: float, rotation: tuple[float, float, float] = (0, 0, 0)) -> Complex:
        """Sample a flaglet that has been moved to a radius and then rotated.

        Parameters
        ----------
        key : tuple of int, or "scaling"
            The scales (i, j) of a flaglet, or the word that stands for the scaling function.
        r : float
            The radius of its centre, in the unit of `tau`.
        rotation : tuple of float
            The Euler angles (alpha, beta, gamma), in radians. They put the centre at longitude alpha and
            colatitude beta, and turn the flaglet about it by gamma.

        Returns
        -------
        complex ndarray, shape (P, L, 2L - 1)
            The samples on the grid of `basis`, indexed ``[r, theta, phi]``.
        """
        alpha, beta, gamma = checks.real("rotation", rotation, (3,), "(alpha, beta, gamma)")
        moved = self.basis.translate(self.harmonics(key), r)
        return self.basis.inverse(rotate(moved, alpha, beta, gamma, self.basis.nthreads))
