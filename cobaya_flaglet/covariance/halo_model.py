"""The matter power's response and trispectrum: "The halo model" of theory/covariance.md.

pyccl gives the integrals over haloes from our own linear spectrum, so it runs no Boltzmann code.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from cobaya_flaglet.covariance.tree_level import angle_averages
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.power import extrapolate
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError

STEP = 0.032  # in ln k
_LN_K_RANGE = math.log(1e-5), math.log(1e3)  # k in 1/Mpc
_HALO_STEP, _MASSES, _ANGLES = 0.45, 129, 24
_HEAVIEST, _RAREST_PEAK = 1e17, 4.0  # solar masses, and the least height of such a halo's peak
_GROWTH_K = 0.2  # 1/Mpc: where the tree-level terms matter most


@dataclass(frozen=True, eq=False)
class HaloIntegrals:
    """I^b_n, the integral of n profiles with (b = 1) or without the bias, at one redshift.

    They are I^1_1(k), I^1_2(k, k'), I^1_3(k, k', k') and I^0_4(k, k, k', k').
    """

    i11: Real
    i12: Real
    i13: Real
    i04: Real


def power_response(halo: HaloIntegrals, pk: Real, slope: Real) -> Real:
    """dP/d delta_b, from the linear spectrum and its logarithmic slope."""
    return (47 / 21 - slope / 3) * halo.i11**2 * pk + np.diag(halo.i12)


def matter_trispectrum(halo: HaloIntegrals, pk: Real, averages: Real) -> Real:
    """T(k, -k, k', -k') of one to four haloes, from the linear spectrum and the tree-level `averages`."""
    diagonal, bispectrum, trispectrum = averages
    pair, one_and_three = np.outer(halo.i11, halo.i11), 2 * (pk * halo.i11)[:, None] * halo.i13
    two_halo = one_and_three + one_and_three.T + 2 * diagonal * halo.i12**2
    return halo.i04 + two_halo + 4 * bispectrum * pair * halo.i12 + trispectrum * pair**2


def ccl_cosmology(cosmo: TabulatedCosmology) -> Any:
    """Return a pyccl cosmology that has our linear spectrum.

    Haloes of 200 times the mean density need only that spectrum, Omega_m and h.
    """
    import pyccl

    ln_k, ln_pk = extrapolate(cosmo.k, cosmo.pk_linear)
    even = np.arange(*_LN_K_RANGE, 0.02)
    table = np.exp(CubicSpline(ln_k, ln_pk)(even)).T[::-1]
    linear = {"a": 1 / (1 + cosmo.z_pk[::-1]), "k": np.exp(even), "delta_matter:delta_matter": table}
    unused = {"Omega_b": 0.0, "n_s": 1.0, "sigma8": 1.0}
    return pyccl.CosmologyCalculator(Omega_c=cosmo.Omega_m, h=cosmo.H0 / 100, pk_linear=linear, **unused)


def _halo_integrals(cosmo: TabulatedCosmology, k: Real, masses: int) -> list[list[Real]]:
    """The fields of HaloIntegrals at each redshift of the cosmology's spectra."""
    from pyccl import halos

    ccl, pairs = ccl_cosmology(cosmo), halos.Profile2pt()
    if 1.686 / ccl.sigmaM(_HEAVIEST, 1.0) < _RAREST_PEAK:
        raise ValueError(f"its power is so high that haloes outgrow {_HEAVIEST:g} solar masses")
    model = halos.HMCalculator(
        mass_function="Tinker10",
        halo_bias="Tinker10",
        mass_def="200m",
        log10M_max=math.log10(_HEAVIEST),
        nM=masses,
    )
    nfw = halos.HaloProfileNFW(mass_def="200m", concentration="Duffy08")
    density = nfw.get_normalization(ccl, 1.0, hmc=model)
    return [
        [
            model.I_1_1(ccl, k, a, nfw) / density,
            model.I_1_2(ccl, k, a, nfw, prof_2pt=pairs, diag=False) / density**2,
            model.I_1_3(ccl, k, a, nfw, prof_2pt=pairs).T / density**3,
            model.I_0_22(ccl, k, a, nfw, prof2=nfw, prof12_2pt=pairs) / density**4,
        ]
        for a in 1 / (1 + cosmo.z_pk)
    ]


class HaloModel:
    """The halo model of one cosmology, as tables on the evenly spaced grid `ln_k`.

    Each table is made when it is first needed. `accuracy` scales the density of every grid.
    """

    def __init__(self, cosmo: TabulatedCosmology, accuracy: float) -> None:
        self.cosmo, self.step, self.accuracy = cosmo, STEP / accuracy, accuracy
        self.ln_k = np.arange(*_LN_K_RANGE, self.step)
        self._ln_power = CubicSpline(*extrapolate(cosmo.k, cosmo.pk_linear))
        self._linear = np.exp(self._ln_power(self.ln_k)).T
        ln_power = self._ln_power(np.log(_GROWTH_K))
        self._growth = np.exp(ln_power - ln_power[0])  # of the power
        self._in_time = CubicSpline(np.log1p(cosmo.z_pk), np.eye(cosmo.z_pk.size))

    def linear_power(self, z: float, k: slice) -> Real:
        """P_lin at some of `ln_k`, in Mpc^3."""
        return self._weights(z, 1) @ self._linear[:, k]

    def response(self, z: float, k: slice) -> Real:
        """dP/d delta_b, in Mpc^3."""
        return self._weights(z, 1) @ self._response[:, k]

    def trispectrum(self, z: float, k: slice) -> Real:
        """T[k, k'], in Mpc^9."""
        return (self._weights(z, 3) @ self._trispectrum[k, :, k]).T

    def _weights(self, z: float, order: int) -> Real:
        """Return the weights that interpolate a table to the redshift z.

        The table is taken to grow roughly as the linear spectrum to the power `order`.
        """
        weights = self._in_time(math.log1p(z))
        return weights * (np.exp(weights @ np.log(self._growth)) / self._growth) ** order

    @cached_property
    def _coarse(self) -> tuple[Real, list[list[Real]]]:
        """The matrix that interpolates to `ln_k`, and the logarithms of the integrals, which are smooth."""
        from pyccl import CCLError

        count = math.ceil(np.ptp(self.ln_k) / _HALO_STEP * self.accuracy)
        nodes = np.linspace(self.ln_k[0], self.ln_k[-1], count)
        try:
            with np.errstate(invalid="raise", divide="raise"):
                integrals = _halo_integrals(self.cosmo, np.exp(nodes), round(_MASSES * self.accuracy))
                logarithms = [[np.log(table) for table in tables] for tables in integrals]
        except (CCLError, ValueError, FloatingPointError) as error:
            raise InputError(f"pyccl's halo model cannot treat this cosmology ({error}).") from error
        return CubicSpline(nodes, np.eye(count))(self.ln_k), logarithms

    def _integrals(self, row: int) -> HaloIntegrals:
        spline, logarithms = self._coarse
        i11, *others = logarithms[row]
        return HaloIntegrals(np.exp(spline @ i11), *(np.exp(spline @ table @ spline.T) for table in others))

    @cached_property
    def _response(self) -> Real:
        slopes = self._ln_power(self.ln_k, 1).T
        return np.array(
            [power_response(self._integrals(n), pk, slopes[n]) for n, pk in enumerate(self._linear)]
        )

    @cached_property
    def _trispectrum(self) -> Real:
        """The table of the trispectrum, with the axes [k, z, k']."""
        today = CubicSpline(self.ln_k, np.log(self._linear[0]))
        low, high = self.ln_k[[0, -1]] + [-3, 3]
        averages = angle_averages(
            self.ln_k, lambda ln_k: np.exp(today(ln_k.clip(low, high))), round(_ANGLES * self.accuracy)
        )
        orders = np.arange(1, 4)[:, None, None]
        tables = [
            matter_trispectrum(self._integrals(n), pk, averages * self._growth[n] ** orders)
            for n, pk in enumerate(self._linear)
        ]
        return np.stack(tables, axis=1)


_remembered = lru_cache(2)(HaloModel)


def halo_model(cosmo: TabulatedCosmology, accuracy: float = 1.0) -> HaloModel:
    """The tables of a cosmology, shared between the surveys that use it."""
    return _remembered(cosmo, accuracy)
