"""Intrinsic alignments: tidal alignment and tidal torquing (TATT; Blazek et al. 2019), in pyccl's convention.

    gamma^I = c_1 s + c_delta (delta s) + c_2 (s s)

The first term alone is the nonlinear alignment model, NLA. theory/spectra.md has the equations.
"""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.one_loop import TRUSTED, K, linear_power_today, one_loop_spectra
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.compiled import compiled

STRENGTH = 5e-14 * 2.77536627e11  # C_1 rho_crit
PIVOT = 0.62
_FINAL_SLOPE = -2.5  # of the one-loop spectra, beyond their table
# Where the spectra of `one_loop_spectra` stand: 0|0E and 0|E2; 0E|0E, 0E|E2 and E2|E2; the same three of B.
_WITH_MATTER, _BETWEEN_SHAPES = slice(2), {"EE": slice(5), "BB": slice(5, 8)}

Amplitudes = tuple[Real, Real, Real]


@dataclass(frozen=True)
class Alignments:
    """The parameters of the model."""

    A_IA: float = 0.0
    eta_IA: float = 0.0
    A2_IA: float = 0.0
    eta2_IA: float = 0.0
    b_TA: float = 0.0

    @property
    def beyond_nla(self) -> bool:
        """Whether there are one-loop terms, and with them B modes."""
        return self.A2_IA != 0 or self.A_IA * self.b_TA != 0

    @property
    def per_unit_amplitude(self) -> "Alignments":
        """The model for rows of n(z) that already hold each galaxy's tidal alignment amplitude."""
        return Alignments(A_IA=1.0, b_TA=self.b_TA)

    def amplitudes(self, Omega_m: float, z: Real, growth: Real) -> Amplitudes:
        """c_1, c_delta and c_2 at z, given the growth factor there."""
        unit, ratio = STRENGTH * Omega_m / growth, (1 + z) / (1 + PIVOT)
        c1 = -self.A_IA * unit * ratio**self.eta_IA
        return c1, self.b_TA * c1, 5 * self.A2_IA * unit / growth * ratio**self.eta2_IA


@compiled
def _look_up(tables: Real, position: Real, factor: Real, out: Real) -> None:
    """out[table, n] = factor[n] times the cubic through the four entries around position[n]."""
    for n in range(position.size):
        i = max(int(position[n]), 1)
        t, half = position[n] - i, factor[n] / 2
        a, b = -t * (t - 1) * (t - 2) / 3, (t * t - 1) * (t - 2)
        c, d = -t * (t + 1) * (t - 2), t * (t * t - 1) / 3
        for row in range(tables.shape[0]):
            table = tables[row]
            out[row, n] = half * (a * table[i - 1] + b * table[i] + c * table[i + 1] + d * table[i + 2])


@compiled
def _weighted_sum(tables: Real, factors: Real, share: Real, out: Real) -> None:
    """out[ell, node] = share[ell or 0, node] sum_table factors[table, node] tables[table, ell, node]."""
    for line in range(out.shape[0]):
        target, weight = out[line], share[min(line, share.shape[0] - 1)]
        target[:] = 0.0
        for row in range(factors.shape[0]):
            factor, table = factors[row], tables[row, line]
            for j in range(target.size):
                target[j] += weight[j] * factor[j] * table[j]


class OneLoopTerms:
    """What TATT adds to NLA's power spectra, at the wavenumbers k[ell, node] and the nodes' `growth`."""

    def __init__(self, cosmo: TabulatedCosmology, k: Real, growth: Real) -> None:
        ln_k, wanted = np.log(K[TRUSTED]), np.log(k)
        inside = wanted.clip(ln_k[1], ln_k[-3])
        factor = growth**4 * np.exp(_FINAL_SLOPE * np.maximum(wanted - inside, 0))
        today = one_loop_spectra(linear_power_today(cosmo))
        tables, found = np.array([table[TRUSTED] for table in today.values()]), np.empty((len(today), k.size))
        _look_up(tables, ((inside - ln_k[0]) / (ln_k[1] - ln_k[0])).ravel(), factor.ravel(), found)
        self._p = found.reshape(-1, *k.shape)

    def matter_shape(self, amplitudes: Amplitudes, share: Real, out: Real) -> None:
        """Fill `out` with `share` of what is added to P_GI, between the matter and the shapes' E mode."""
        _weighted_sum(self._p[_WITH_MATTER], np.array(amplitudes[1:]), share, out)

    def between_shapes(self, one: Amplitudes, other: Amplitudes, mode: str, share: Real, out: Real) -> None:
        """Fill `out` with `share` of what is added to P_EE or P_BB, for two sets of amplitudes."""
        (c1, c_delta, c2), (d1, d_delta, d2) = one, other
        factors = [c_delta * d_delta, c_delta * d2 + c2 * d_delta, c2 * d2]
        if mode == "EE":
            factors = [c1 * d_delta + c_delta * d1, c1 * d2 + c2 * d1, *factors]
        _weighted_sum(self._p[_BETWEEN_SHAPES[mode]], np.array(factors), share, out)
