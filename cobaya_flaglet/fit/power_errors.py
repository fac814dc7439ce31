"""`marginalise.power`: a smooth error of the nonlinear matter power spectrum (theory/spectra.md)."""

import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from cobaya_flaglet.fit.calibration_priors import smooth_components
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.power import extrapolate
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section

_K_STEP, _TIME_STEP = 0.06, 0.025  # in ln k and ln(1 + z): both resolve the shortest correlation length
_LAST_K = 300.0  # 1/Mpc
_NEGLIGIBLE = 1e-6  # of the largest mode's variance


def finely_tabulated(cosmo: TabulatedCosmology) -> TabulatedCosmology:
    """The same cosmology on tables that are dense and long enough to hold any mode of the error.

    On the Boltzmann code's own, a change near the last wavenumber would be extrapolated as a new slope.
    """
    ln_k = np.arange(np.log(cosmo.k[0]), np.log(max(_LAST_K, cosmo.k[-1])), _K_STEP)
    own = np.log1p(cosmo.z_pk)
    time = np.linspace(own[0], own[-1], math.ceil(np.ptp(own) / _TIME_STEP) + 2)

    def resampled(table: Real) -> Real:
        in_k = CubicSpline(*extrapolate(cosmo.k, table))(ln_k)
        return np.exp(CubicSpline(own, in_k.T)(time))

    return replace(
        cosmo,
        k=np.exp(ln_k),
        z_pk=np.append(np.expm1(time[:-1]), cosmo.z_pk[-1]),
        pk=resampled(cosmo.pk),
        pk_linear=resampled(cosmo.pk_linear),
        pk_weyl=None if cosmo.pk_weyl is None else resampled(cosmo.pk_weyl),
    )


def power_changes(options: Section, cosmo: TabulatedCosmology) -> list[tuple[Real, Real]]:
    """Independent one-sigma changes of ln P, each the product of a function of `z_pk` and one of `k`."""
    options.allow("sigma", "length", "k_length", "k_onset")
    sigma = options.number("sigma", at_least=0, at_most=0.5)
    onset = 1 / (1 + (options.number("k_onset", 0.1, at_least=0, at_most=100) / cosmo.k) ** 2)
    in_z = smooth_components(np.log1p(cosmo.z_pk), options.number("length", 0.5, at_least=0.05))
    in_k = smooth_components(np.log(cosmo.k), options.number("k_length", 1.0, at_least=0.2)) * onset
    # Turned so that the modes which the onset suppresses can be left out.
    _, sizes, directions = np.linalg.svd(in_k, full_matrices=False)
    variances = np.outer(np.sum(in_z**2, axis=1), sizes**2)
    kept = np.argwhere(variances > _NEGLIGIBLE * variances.max())
    return [(sigma * in_z[i], sizes[j] * directions[j]) for i, j in kept]


def with_power_changed(cosmo: TabulatedCosmology, change: Real) -> TabulatedCosmology:
    """With change[z, k] added to the logarithm of each nonlinear spectrum."""
    factor = np.exp(change)
    return replace(
        cosmo, pk=cosmo.pk * factor, pk_weyl=None if cosmo.pk_weyl is None else cosmo.pk_weyl * factor
    )
