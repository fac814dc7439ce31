"""The one-loop spectra of the tidal field, from FAST-PT (McEwen et al. 2016; Fang et al. 2017).

FAST-PT sums its 184 convolutions one by one, which takes ten times as long as all the rest of a step. Few
of their factors differ, so here its own tables are gathered by factor, and applied in three batches of FFTs.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy.fft import irfft, rfft
from scipy.linalg import toeplitz

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.splines import Spline
from cobaya_flaglet.support.arrays import Real

K = np.geomspace(1e-4, 1e3, 224)  # 1/Mpc
TRUSTED = slice(8, -32)  # from 2e-4 to 100: clear of the ringing at the ends
PADDING, WINDOW = 80, 0.75  # FAST-PT's n_pad and C_window

# Each spectrum, as Blazek et al. (2019) name it: its table in FAST-PT, and the factor that FAST-PT gives it.
_TABLES = {
    "0|0E": ("X_IA_deltaE1", 2),
    "0|E2": ("X_IA_A", 2),
    "0E|0E": ("X_IA_0E0E", 1),
    "0E|E2": ("X_IA_DEE", 2),
    "E2|E2": ("X_IA_E", 2),
    "0B|0B": ("X_IA_0B0B", 1),
    "0B|B2": ("X_IA_DBB", 2),
    "B2|B2": ("X_IA_B", 2),
}


@lru_cache(1)
def linear_power_today(cosmo: TabulatedCosmology) -> Real:
    """Today's linear spectrum at the wavenumbers `K`. It is cached for TATT and the bispectrum."""
    power = linear_power_at(cosmo, K)
    power.flags.writeable = False
    return power


def linear_power_at(cosmo: TabulatedCosmology, k: Real) -> Real:
    """Today's linear spectrum at any wavenumbers.

    Below the table it is a power law. Above the table it goes as k^-3 ln^2(k / k_0), as for cold matter.
    """
    ln_k, wanted = np.log(cosmo.k), np.log(k)
    inside = wanted.clip(ln_k[0], ln_k[-1])
    today = cosmo.pk_linear[0] / (cosmo.growth_factor(cosmo.z_pk[0]) ** 2 if cosmo.z_pk[0] else 1)
    ln_p = np.log(today)
    low, high = (np.diff(ln_p[end]) / np.diff(ln_k[end]) for end in (slice(2), slice(-2, None)))
    excess, above = np.clip(high + 3, 0, 2), np.maximum(wanted - inside, 0)
    tails = low * np.minimum(wanted - inside, 0) + (high.clip(max=-1) - excess) * above
    return np.exp(Spline(ln_k, ln_p)(inside)[0] + tails) * (1 + excess * above / 2) ** 2


class _Convolutions:
    """Each term of a table is h * (g * k^-nu P)(g' * k^-nu' P) / k, where * filters in ln k."""

    def __init__(self) -> None:
        from fastpt import FASTPT
        from fastpt.utils.fastpt_extr import c_window

        pt = FASTPT(K, n_pad=PADDING)
        positive, size = pt.m >= 0, pt.N
        factors: dict[tuple[float, bytes], int] = {}
        filters: dict[tuple[int, ...], np.ndarray] = {}
        for row, (name, multiple) in enumerate(_TABLES.values()):
            for weight, _, nu, nu2, g, g2, h in zip(*getattr(pt, name), strict=True):
                keys = (nu, g[positive].tobytes()), (nu2, g2[positive].tobytes())
                pair = tuple(sorted(factors.setdefault(key, len(factors)) for key in keys))
                total = filters.setdefault(pair, np.zeros((len(_TABLES), size + 1), complex))
                total[row] += multiple * weight * h[pt.l >= 0]
        window = 2 * c_window(pt.m, int(WINDOW * size // 2))[positive]
        self._tilts = np.array([K**-nu for nu, _ in factors])
        self._inner = np.array([np.frombuffer(g, complex) * window for _, g in factors])
        self._pairs = np.transpose(list(filters))
        self._outer = np.array(list(filters.values())).transpose(2, 1, 0).copy()

    def __call__(self, power: Real) -> Real:
        """[table, k]."""
        padded = np.pad(self._tilts * power, ((0, 0), (PADDING, PADDING)))
        fields = irfft(rfft(padded) * self._inner, 2 * padded.shape[1])
        products = rfft(fields[self._pairs[0]] * fields[self._pairs[1]])
        summed = irfft((self._outer @ products.T[:, :, None])[..., 0].T)
        return summed[:, ::2][:, PADDING:-PADDING] / K


def _propagator(term: Callable[[Real, Real], Real]) -> Real:
    """M, with term(K, P) = P (M @ P). FAST-PT's own FFT of this kernel, which grows as q / k, is noisy.

    The kernel depends on q / k alone, and is read off from grids of two wavenumbers.
    """
    step, ratios = np.log(K[1] / K[0]), K[1:] / K[0]
    own = term(np.array([1, np.e]), np.array([1.0, 0.0]))[0]
    pairs = np.array([term(np.array([1, r]), np.ones(2)) / [1, r**3] / np.log(r) - own for r in ratios])
    return step * K[:, None] ** 3 * toeplitz([own, *pairs[:, 1]], [own, *pairs[:, 0]])


@cache
def _operators() -> tuple[_Convolutions, Real, Real]:
    from fastpt.IA.IA_ABD import P_IA_B
    from fastpt.IA.IA_ta import P_IA_deltaE2

    return _Convolutions(), 2 * _propagator(P_IA_deltaE2), 4 * _propagator(P_IA_B)


def one_loop_spectra(linear: Real) -> dict[str, Real]:
    """The spectra at `K`, in Mpc^3, from the linear one there. "0|0E" is A + C, and "0|E2" is A + B."""
    convolutions, c_term, b_term = _operators()
    spectra = dict(zip(_TABLES, convolutions(linear), strict=True))
    spectra["0|0E"] += linear * (c_term @ linear)
    spectra["0|E2"] += linear * (b_term @ linear)
    return spectra
