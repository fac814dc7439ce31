"""The Gaussian covariance of the sky average: "The narrow-kernel part" of theory/covariance.md.

    Cov = sum_ll' w_l w'_l' [Xi^SS S_ac S_bd + Xi^SN (S_ac N_bd + N_ac S_bd) + Xi^NN N_ac N_bd] + (c <-> d)

Each term is a function here that gives [a, c, b, d]. `x` names the parts, E or B, of the features a and c,
and `y` those of b and d. The sum over l runs over pieces of each window, about 10% wide.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cobaya_flaglet.covariance.exact_traces import CROSSINGS, correction_factors
from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra, hat_functions
from cobaya_flaglet.covariance.wick import gaussian_covariance, summed_products
from cobaya_flaglet.sky.coupling import CROSSED, MIXED, NOISE, SIGNAL, Coupling
from cobaya_flaglet.sky.mask import SkyMask, fold
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real


@dataclass(frozen=True, eq=False)
class Window:
    """`roots` maps E and B to A[piece, f, g], where A A^T is the pseudo-spectrum.

    `factors` maps each of the exact traces' VARIANCES and CROSSINGS to its correction, as [feature, 1].
    """

    roots: dict[str, Real]
    factors: dict[str, Real]


@dataclass(frozen=True, eq=False)
class WindowPair:
    """xi[term, (piece, piece'), 1, 1] is the sum of w_l w'_l' Xi_ll' over two pieces."""

    first: Window
    second: Window
    xi: Real

    def signal(self, parts: str, variances: tuple[str, ...], power: float) -> Real:
        """S[(piece, piece'), f, g] = A_l A_l'^T, with each side's correction to this power.

        That is the improved narrow-kernel approximation (Nicola et al. 2021) with a geometric mean, which
        makes every term a Gram matrix, and so the sum positive definite.
        """
        left = self.first.roots[parts[0]] * self.first.factors[variances[0]] ** power
        right = self.second.roots[parts[1]] * self.second.factors[variances[1]] ** power
        return (left[:, None] @ right.mT).reshape(-1, *left.shape[1:])


def cosmic_variance(pair: WindowPair, mode: str, x: str, y: str) -> Real:
    """Xi^SS S_ac S_bd."""
    signal_x, signal_y = (pair.signal(parts, (mode, mode), 0.25) for parts in (x, y))
    return summed_products(pair.xi[SIGNAL] * signal_x, signal_y)


def signal_times_noise(pair: WindowPair, noise: Real, x: str, y: str) -> Real:
    """Xi^SN (S_ac N_bd + N_ac S_bd)."""
    signal_x, signal_y = ((pair.xi[MIXED] * pair.signal(p, tuple(p), 0.5)).sum(axis=0) for p in (x, y))
    return summed_products(np.array([signal_x, noise]), np.array([noise, signal_y]))


def shape_noise(pair: WindowPair, noise: Real, term: int = NOISE) -> Real:
    """Xi^NN N_ac N_bd. With CROSSED for `term`, the noise that the mask shares between E and B."""
    noise = noise * (pair.first.factors["noise"] * pair.second.factors["noise"].T) ** 0.25
    return pair.xi[term].sum() * np.multiply.outer(noise, noise)


def eb_pairings(pair: WindowPair, noise: Real, feature: int) -> tuple[Real, Real]:
    """<E_a E_c><B_b B_d> and <E_a B_d><B_b E_c>, with the exact crossings of one `feature`.

    The parts even and odd under swapping are scaled apart, which keeps each a Gram matrix.
    """
    crossings = np.array(
        [[w.factors[name][feature, 0] for w in (pair.first, pair.second)] for name in CROSSINGS]
    )
    even, odd = (np.sqrt(np.prod(1 + sign * crossings, axis=1)) / 2 for sign in (1, -1))
    direct, crossed = (
        shares[0] * cosmic_variance(pair, "EB", x, y)
        + shares[1] * signal_times_noise(pair, noise, x, y)
        + shape_noise(pair, noise, term)
        for x, y, term, shares in (("EE", "BB", NOISE, even + odd), ("EB", "BE", CROSSED, even - odd))
    )
    return direct, crossed


class MaskedCovariance:
    """The terms' tables. `kernels` are the scales' kappa(l), and `f_sky` scales the number of modes."""

    def __init__(
        self,
        statistic: Statistic,
        kernels: dict[int, Real],
        mask: SkyMask,
        coupling: Coupling,
        signal: FiducialSpectra,
        f_sky: float,
    ) -> None:
        self._statistic = statistic
        nodes, hats = hat_functions(statistic.windows.weights)
        pieces = statistic.windows.weights[:, None] * hats
        self._window_of, node_of = np.nonzero(pieces.any(axis=2))
        self._xi = coupling(pieces[self._window_of, node_of], statistic.main_spin) / f_sky
        at_nodes = 1.0 * (nodes[:, None] == np.arange(statistic.ell_max + 1))
        pseudo = fold(at_nodes, mask.spectrum, statistic.spins, statistic.ell_max + mask.ell_max)
        roots = {part: signal.roots(signal.bands(rows)) for part, rows in zip("EB", pseudo, strict=True)}
        factors = correction_factors(statistic, kernels, mask, coupling, signal)
        self._windows = [
            Window(
                {part: root[node_of[self._window_of == w]] for part, root in roots.items()},
                {name: factor[w] for name, factor in factors.items()},
            )
            for w in range(len(statistic.windows))
        ]

    def __call__(self, mode: str, noise: Real) -> Real:
        """The covariance of a mode, given the self-pair spectrum noise[f, g]."""
        return gaussian_covariance(self._statistic, mode, partial(self._pairings, mode, noise))

    def _pairings(self, mode: str, noise: Real, w: int, w2: int) -> tuple[Real, Real]:
        statistic, xi = self._statistic, self._xi[:, self._window_of == w][:, :, self._window_of == w2]
        pair = WindowPair(self._windows[w], self._windows[w2], xi.reshape(len(xi), -1, 1, 1))
        if mode == "EB":
            main = statistic.spins.index(statistic.main_spin)
            return eb_pairings(pair, noise, int(statistic.observable_of.searchsorted(main)))
        direct = (
            cosmic_variance(pair, mode, mode, mode)
            + signal_times_noise(pair, noise, mode, mode)
            + shape_noise(pair, noise)
        )
        return direct, direct
