"""Spherical harmonic coefficients in ducc0's order (m >= 0, m varying slowest), and their spectra.

E and B are signed so that lensing gives every observable an E mode of the same sign as the convergence.
"""

import ducc0
import numpy as np

from cobaya_flaglet.support.arrays import Complex, Index, Real
from cobaya_flaglet.support.compiled import compiled
from cobaya_flaglet.support.parallel import cores
from cobaya_flaglet.transform.threads import in_blocks

EPSILON = 1e-7


def alm_size(ell_max: int) -> int:
    """Return the number of coefficients up to `ell_max`."""
    return (ell_max + 1) * (ell_max + 2) // 2


def alm_limit(alm: Complex) -> int:
    """Return the last multipole of the coefficients alm[..., lm]."""
    return round((np.sqrt(8 * alm.shape[-1] + 1) - 3) / 2)


def alm_multipoles(ell_max: int) -> Index:
    """The l of each coefficient."""
    return np.concatenate([np.arange(m, ell_max + 1) for m in range(ell_max + 1)])


def alm_of_multipole(ell: int, ell_max: int) -> Index:
    """Where the coefficients m = 0 to l of one multipole stand."""
    m = np.arange(ell + 1)
    return m * (2 * ell_max + 1 - m) // 2 + ell


def resized(alm: Complex, ell_max: int) -> Complex:
    """Return the coefficients truncated at `ell_max`, or padded to it with zeros."""
    limit = alm_limit(alm)
    shared = min(limit, ell_max)
    result = np.zeros((*alm.shape[:-1], alm_size(ell_max)), dtype=complex)
    for m in range(shared + 1):
        new, old = (m * (2 * last + 1 - m) // 2 for last in (ell_max, limit))
        result[..., new + m : new + shared + 1] = alm[..., old + m : old + shared + 1]
    return result


def white_noise(rng: np.random.Generator, ell_max: int, count: int = 1) -> Complex:
    """[count, lm]: coefficients of real fields with C_l = 1."""
    alm = rng.standard_normal((count, 2 * alm_size(ell_max))).view(complex) / np.sqrt(2)
    alm[:, : ell_max + 1] = np.sqrt(2) * alm[:, : ell_max + 1].real
    return alm


def power(alm: Complex, other: Complex | None = None) -> Real:
    """sum_m Re(a_lm conj(b_lm)) / (2l + 1) for one field, or two."""
    total = summed_over_m(alm, other)
    return total / (2 * np.arange(total.size) + 1)


def summed_over_m(alm: Complex, other: Complex | None = None) -> Real:
    """sum_m Re(a_lm conj(b_lm)), for each l."""
    ell_max = alm_limit(alm)
    if other is not None and other.shape != alm.shape:
        raise ValueError("The two fields must have one band limit.")
    total = np.zeros(ell_max + 1)
    _add_products(*(np.ascontiguousarray(x, complex) for x in (alm, alm if other is None else other)), total)
    return total


@compiled
def _add_products(first: Complex, second: Complex, total: Real) -> None:
    start = 0
    for m in range(total.size):
        for ell in range(m, total.size):
            a, b = first[start + ell - m], second[start + ell - m]
            total[ell] += (2 if m else 1) * (a.real * b.real + a.imag * b.imag)
        start += total.size - m


def cross_spectra(alm: np.ndarray) -> Real:
    """Return the `power` of every pair of the fields alm[a, lm], as [l, a, b]."""
    ell_max = alm_limit(alm)
    spectra = np.empty((ell_max + 1, len(alm), len(alm)))

    def of_multipoles(block: slice) -> None:
        # Neighbouring multipoles share their lines of the cache, so they are fetched together.
        ells = np.arange(ell_max + 1)[block]
        fetched = alm.take(alm_of_multipole(ells[-1], ell_max)[:, None] + ells - ells[-1], axis=1)
        for column, ell in enumerate(ells):
            parts = fetched[:, : ell + 1, column].astype(complex, order="C").view(float)
            parts[:, :2] /= np.sqrt(2)
            spectra[ell] = parts @ parts.T / (ell + 0.5)

    in_blocks(of_multipoles, ell_max + 1, 8, cores() if ell_max > 500 else 1)
    return spectra


def e_sign(spin: int) -> int:
    """Return the sign that gives an E mode of this spin the sign of the convergence.

    It is negative only for the third flexion, -eth^3 phi / 2.
    """
    return -1 if spin == 3 else 1


def components(values: np.ndarray) -> Real:
    """The real and imaginary parts of a spin field, or a real field alone, along a new first axis."""
    return np.stack([values.real, values.imag]) if np.iscomplexobj(values) else values[None]


def sum_over_points(values: Real, spin: int, ell_max: int, where: Real) -> Complex:
    """[E and B, lm] of sum_g values[component, g] conj(sY_lm(where[g])); spin 0 has E alone."""
    alm = ducc0.sht.adjoint_synthesis_general(
        map=values, spin=spin, lmax=ell_max, loc=where, epsilon=EPSILON, nthreads=cores()
    )
    return alm if e_sign(spin) > 0 else -alm


def evaluate_at_points(e_mode: Complex, spin: int, where: Real) -> np.ndarray:
    """The values of a pure E mode at where[g] = (theta, phi): complex, or real for spin 0."""
    parts = ducc0.sht.synthesis_general(
        alm=e_mode[None],
        spin=spin,
        lmax=alm_limit(e_mode),
        loc=where,
        epsilon=1e-5,
        nthreads=cores(),
        mode="GRAD_ONLY" if spin else "STANDARD",
    )
    return e_sign(spin) * (parts[0] + 1j * parts[1]) if spin else parts[0]


class SphereGrid:
    """A Gauss-Legendre grid on which functions band-limited at `degree` integrate exactly.

    It has the rings between the colatitudes `band` alone, for functions that vanish elsewhere.
    """

    def __init__(self, degree: int, band: tuple[float, float] = (0, np.pi)) -> None:
        theta, points = ducc0.misc.GL_thetas(degree // 2 + 1), ducc0.fft.good_size(degree + 1, True)
        inside = (theta >= band[0]) & (theta <= band[1])
        self.theta, self.phi = theta[inside], 2 * np.pi * np.arange(points) / points
        self.weights = ducc0.misc.GL_weights(theta.size, points)[inside, None]
        self.shape = rings, points = self.theta.size, points
        self._geometry = {
            "theta": self.theta,
            "nphi": np.full(rings, points, dtype=np.uint64),
            "phi0": np.zeros(rings),
            "ringstart": np.arange(rings, dtype=np.uint64) * np.uint64(points),
            "nthreads": cores() if rings > 200 else 1,
        }

    def synthesis(self, alm: Complex, spin: int = 0) -> Real:
        """[component, theta, phi] from [E and B, lm], or from [1, lm] for a scalar or a pure E mode."""
        mode = "GRAD_ONLY" if spin and len(alm) == 1 else "STANDARD"
        values = ducc0.sht.synthesis(alm=alm, lmax=alm_limit(alm), spin=spin, mode=mode, **self._geometry)
        return values.reshape(-1, *self.shape)

    def analysis(self, values: Real, ell_max: int, spin: int = 0) -> Complex:
        """Return [E and B, lm] from values[component, theta, phi]. Spin 0 has E alone."""
        weighted = (values * self.weights).reshape(len(values), -1)
        return ducc0.sht.adjoint_synthesis(map=weighted, lmax=ell_max, spin=spin, **self._geometry)

    def integral(self, values: Real) -> float:
        return float(np.sum(values * self.weights))
