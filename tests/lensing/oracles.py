"""Slow, literal twins of the spectra, and cosmologies from CCL to feed both."""

from functools import cache

import numpy as np
import pyccl as ccl
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.special import erfc, eval_laguerre, spherical_jn

from cobaya_flaglet.lensing import TabulatedCosmology

C = 299792.458


@cache
def ccl_cosmology(transfer_function="eisenstein_hu", **changes):
    values = {"Omega_c": 0.26, "Omega_b": 0.05, "h": 0.68, "n_s": 0.96, "sigma8": 0.81} | changes
    return ccl.Cosmology(**values, transfer_function=transfer_function)


def tabulate(cosmo, z_max=3.0):
    z, z_pk, k = np.linspace(0, z_max, 200), np.linspace(0, z_max, 41), np.geomspace(1e-6, 1e3, 780)
    return TabulatedCosmology(
        Omega_m=cosmo["Omega_m"],
        H0=100 * cosmo["h"],
        Omega_k=cosmo["Omega_k"],
        z=z,
        chi=cosmo.comoving_radial_distance(1 / (1 + z)),
        z_pk=z_pk,
        k=k,
        pk=cosmo.nonlin_matter_power(k, 1 / (1 + z_pk)),
        pk_linear=cosmo.linear_matter_power(k, 1 / (1 + z_pk)),
    )


def gaussian(z, mean, width):
    return np.exp(-0.5 * ((z - mean) / width) ** 2) / (width * np.sqrt(2 * np.pi))


def laguerre_rows(z, count):
    """Signed rows like a survey's: n(z) times Laguerre functions of a rough distance."""
    r = z / (1 + 0.35 * z)
    x = 3.1 * count * r / r[-1]
    return z**2 * np.exp(-((z / 0.11) ** 0.68) - x / 2) * eval_laguerre(np.arange(count)[:, None], x) * 200


def mismatch(found, expected):
    """The largest difference at each multipole, in units of sqrt(C_aa C_bb)."""
    size = np.sqrt(np.einsum("laa->la", expected))
    return np.abs((found - expected) / (size[:, :, None] * size[:, None, :])).max(axis=(1, 2))


def brute_force(cosmo, ells, z, nz, A_IA=0.0, eta_IA=0.0, spin=2, step=1e-3):
    """The double integral over q and chi, with sqrt(P(q, chi)) unfactorised and SciPy's Bessel functions.

    ln q and ln f_K share one step, so that j_ell(q f_K) is needed on a single line.
    """
    fine = np.union1d(np.geomspace(1e-6, z[-1], 30000), z[z > 0])
    chi_fine = CubicSpline(cosmo.z, cosmo.chi)(fine)
    root = np.sqrt(complex(-cosmo.Omega_k)) * cosmo.H0 / C or 1e-12
    f_fine, cos_fine = (np.sin(root * chi_fine) / root).real, np.cos(root * chi_fine).real
    n = np.array([np.interp(fine, z, row, left=0) for row in nz])
    f = f_fine[-1] * np.exp(-step * np.arange(int(np.log(f_fine[-1] / 0.05) / step)))[::-1]
    z_f, cos = np.interp(f, f_fine, fine), np.interp(f, f_fine, cos_fine)

    def behind(integrand, at):
        total = -cumulative_trapezoid(integrand[:, ::-1], fine[::-1], initial=0)[:, ::-1]
        return np.array([np.interp(at, f_fine, row) for row in total])

    def amplitude(table):
        spline = RectBivariateSpline(np.log(cosmo.k), cosmo.z_pk, np.log(table.T) / 2)
        return lambda k, redshift: np.exp(spline(np.log(k), redshift))

    lensing = f * (cos * behind(n, f) - f * behind(n * cos_fine / f_fine, f)) * step * f / cos
    growth = amplitude(cosmo.pk_linear)(0.004, z_f)[0] / amplitude(cosmo.pk_linear)(0.004, 0)[0]
    in_cell = behind(n, f * np.exp(-step / 2)) - behind(n, f * np.exp(step / 2))
    intrinsic = -A_IA * 0.01387683 * cosmo.Omega_m / growth * ((1 + z_f) / 1.62) ** eta_IA * in_cell
    if cosmo.pk_weyl is None:
        parts = [(lensing * 1.5 * cosmo.Omega_m * (cosmo.H0 / C) ** 2 * (1 + z_f) + intrinsic, cosmo.pk)]
    else:
        parts = [(lensing, cosmo.pk_weyl), (intrinsic, cosmo.pk)]

    stride = 5
    q_line = 3e-6 * np.exp(step * np.arange(int(np.log(100 / 3e-6) / step)))
    y = q_line[0] * f[0] * np.exp(step * np.arange(q_line.size + f.size - 1))
    resolved = y < 5 / step
    bessel = np.zeros((len(ells), y.size))
    for line, ell in zip(bessel, ells, strict=True):
        line[resolved] = spherical_jn(ell, y[resolved]) / y[resolved] ** 2
    bessel *= erfc((y * step - 3.8) / 0.25) / 2
    bessel = np.lib.stride_tricks.sliding_window_view(bessel, f.size, axis=1)[:, ::stride]
    q = q_line[::stride]
    U = np.zeros((len(ells), q.size, len(nz)))
    for kernel, table in parts:
        root_power = amplitude(table)
        for some in np.array_split(np.arange(q.size), 100):
            power, some = root_power(q[some], z_f), slice(some[0], some[-1] + 1)
            for index in range(len(ells)):
                U[index, some] += (bessel[index, some] * power) @ (kernel * np.sqrt(cos)).T
    ell = np.asarray(ells, dtype=float)[:, None, None]
    total = np.einsum("q,lqa,lqb->lab", q**3 * step * stride, U, U)
    return {0: (ell * (ell + 1)) ** 2, 2: (ell + 2) * (ell + 1) * ell * (ell - 1)}[spin] * 2 / np.pi * total
