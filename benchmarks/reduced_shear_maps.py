"""Reduced shear and magnification on maps, against our projection of the same field's bispectrum.

    python -m benchmarks.reduced_shear_maps

Independent lognormal shells of matter lens three planes of sources, in a flat and periodic field. Each plane
is seen through gamma / (1 - kappa) and counted by a power of the magnification, with no expansion. The
field's bispectrum is known in closed form, and takes the place of BiHalofit in the prediction.
"""

import math
from itertools import product
from unittest.mock import patch

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet.lensing import ShearSpectra, camb_cosmology
from cobaya_flaglet.lensing.reduced_shear import triangles

SHELLS, THICKNESS = 12, 300.0  # Mpc
PLANES = np.array([6, 9, 12])  # the sources lie behind this many shells
SHARES = np.array([[0.6, 0.4, 0.0], [0.0, 0.3, 0.7]])  # [bin, plane]
VARIANCE = 0.8  # of the Gaussian field under each shell
WEAKNESS = 0.01  # times the lognormal contrast, so that orders beyond the bispectrum vanish
PIXELS, PIXEL = 256, 4e-4  # radians
EDGES = np.array([800, 1300, 1900, 2600])  # of the bands in ell
# The strength of the reduced shear, and q for each plane.
CASES = {"reduced shear": (1, [0, 0, 0]), "magnification": (0, [-1, -2, -3]), "both": (1, [-0.5, 1, 3])}


def correlation_length(chi):
    """In Mpc. The Gaussian field's correlation is VARIANCE exp(-r^2 / 2 length^2)."""
    return 2.5 * PIXEL * chi * (1800 / (chi + 300)) ** 0.25


def lognormal_bispectrum(sides):
    """Of exp(g - VARIANCE / 2) - 1 in two dimensions, with all lengths in units of the correlation length.

    The three-point function is exp(xi_12 + xi_13 + xi_23), less what is disconnected. Each term of its series
    is a Gaussian in the three separations, whose Fourier transform is another.
    """
    total = 0.0
    for powers in product(range(8), repeat=3):
        a, b, c = powers
        if determinant := a * b + b * c + c * a:
            amplitude = VARIANCE ** sum(powers) / math.prod(map(math.factorial, powers)) / determinant
            total += amplitude * np.exp(-(powers @ sides**2) / (2 * determinant))
    return (2 * np.pi) ** 2 * total


def predicted(cosmo):
    """The change of the spectra, [case, band, bin, bin]."""
    x = np.geomspace(0.05, 12, 24)
    rules = [triangles(k, 1e-3, 5, 10) for k in x]
    ln_j = CubicSpline(np.log(x), np.log([lognormal_bispectrum(sides) @ weights for sides, weights in rules]))

    def own_spectrum(_cosmo, nu, f, _z):
        length = correlation_length(f)
        j = np.exp(ln_j(np.log(np.clip(nu[:, None] / f * length, x[0], x[-1]))))
        return WEAKNESS**3 * THICKNESS**2 * length**2 * j

    z = np.linspace(0, 2, 2001)
    planes = np.exp(-0.5 * ((cosmo.comoving_distance(z) - THICKNESS * PLANES[:, None]) / 15) ** 2)
    planes /= np.trapezoid(planes, z)[:, None]
    ells = np.linspace(EDGES[0], EDGES[-1], 73)[:-1] + np.ptp(EDGES) / 144
    bands = ells * (np.digitize(ells, EDGES) == np.arange(1, EDGES.size)[:, None])
    spectra = ShearSpectra(ells, z, SHARES @ planes, "limber")
    with patch("cobaya_flaglet.lensing.projection.reduced_shear_spectrum", own_spectrum):
        changes = [
            spectra(cosmo, reduced_shear=rho, nz_mag=SHARES * q @ planes) - spectra(cosmo)
            for rho, q in CASES.values()
        ]
    return np.einsum("wl,clab->cwab", bands / bands.sum(axis=1, keepdims=True), changes)


def measured(cosmo, rng):
    """The same on the maps of one universe: with the effect, less without it."""
    axis = 2 * np.pi * fft.fftfreq(PIXELS, PIXEL)
    ell = axis[:, None] + 1j * axis
    turn, band = np.exp(2j * np.angle(ell)) * (ell != 0), np.digitize(np.abs(ell), EDGES)
    sources, kappa = THICKNESS * PLANES, np.zeros((PLANES.size, PIXELS, PIXELS))
    for chi in THICKNESS * (np.arange(SHELLS) + 0.5):
        angle = correlation_length(chi) / chi
        root = np.sqrt(2 * np.pi * VARIANCE) * angle / PIXEL * np.exp(-(np.abs(ell * angle) ** 2) / 4)
        gaussian = fft.irfft2(fft.rfft2(rng.standard_normal(ell.shape)) * root[:, : PIXELS // 2 + 1])
        poisson = (
            1.5 * cosmo.Omega_m * (cosmo.H0 / 299792.458) ** 2 * (1 + np.interp(chi, cosmo.chi, cosmo.z))
        )
        strength = poisson * THICKNESS * chi * (1 - chi / sources).clip(0)
        kappa += strength[:, None, None] * WEAKNESS * np.expm1(gaussian - VARIANCE / 2)
    gamma = fft.ifft2(fft.fft2(kappa) * turn)
    magnification = 1 / ((1 - kappa) ** 2 - np.abs(gamma) ** 2)

    def spectra(shapes):
        binned = np.tensordot(SHARES, shapes, 1)
        e_mode = fft.fft2(binned.real) * turn.real + fft.fft2(binned.imag) * turn.imag
        modes = [e_mode[:, band == number] * PIXEL / PIXELS for number in range(1, EDGES.size)]
        return np.array([(some @ some.conj().T).real / some.shape[1] for some in modes])

    counted = [
        gamma / (1 - rho * kappa) * magnification ** (np.reshape(q, (-1, 1, 1)) / 2)
        for rho, q in CASES.values()
    ]
    return np.array([spectra(shapes) for shapes in counted]) - spectra(gamma)


def ratios(cosmo, universes):
    """Maps over prediction, [universe, case, band, pair of bins]."""
    rng, (a, b) = np.random.default_rng(0), np.triu_indices(len(SHARES))
    return (np.array([measured(cosmo, rng) for _ in range(universes)]) / predicted(cosmo))[..., a, b]


def main():
    found = ratios(camb_cosmology(FIDUCIAL, 2.0), 400)
    for case, own in zip(CASES, found.swapaxes(0, 1), strict=True):
        whole = own.mean(axis=(1, 2))
        print(f"{case}: maps over prediction {whole.mean():.3f} +- {whole.std() / len(whole) ** 0.5:.3f}")
        print(
            f"  by band and pair of bins, each to +- {own.std(axis=0).max() / len(own) ** 0.5:.3f} or better:"
        )
        print("  ", own.mean(axis=0).round(3).tolist())


if __name__ == "__main__":
    main()
