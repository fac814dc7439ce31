"""The Gaussian covariance of the sky average: "The narrow-kernel part" of theory/covariance.md.

    Cov = sum_ll' w_l w'_l' [Xi^SS S_ac S_bd + Xi^SN (S_ac N_bd + N_ac S_bd) + Xi^NN N_ac N_bd] + (c <-> d)

Each term is a function here that gives [a, c, b, d]. `x` names the parts, E or B, of the features a and c,
and `y` those of b and d. The sum over l runs over pieces of each window, about 10% wide.
"""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.covariance.exact_traces import CROSSINGS
from cobaya_flaglet.covariance.wick import summed_products
from cobaya_flaglet.sky.coupling import CROSSED, MIXED, NOISE, SIGNAL
from cobaya_flaglet.support.arrays import Real


@dataclass(frozen=True, eq=False)
class WindowSpectra:
    """The signal and the noise in one window, as the square roots of their matrices.

    `roots` maps "E" and "B" to A[piece, f, g], where A A^T is the pseudo-spectrum in that piece of the
    window. "B" is what leaks from E. If the sky has B modes of its own, they are under "own B".

    `noise_roots` holds the roots [f, g] of the noise, which includes the power that uneven depth spreads over
    the window. `factors` maps each of the VARIANCES and CROSSINGS of `exact_traces` to its correction, as
    [feature, 1].
    """

    roots: dict[str, Real]
    noise_roots: dict[str, Real]
    factors: dict[str, Real]


@dataclass(frozen=True, eq=False)
class WindowPair:
    """Two windows, and the mask's coupling between them.

    xi[term, (piece, piece'), 1, 1] is the sum of w_l w'_l' Xi_ll' over one piece of each window. `uneven`
    holds the same for the noise's further patterns t on the sky. Its MIXED term has the axes [t, (piece,
    piece')], and its NOISE and CROSSED terms have the axes [t, t'], for the whole windows.
    """

    first: WindowSpectra
    second: WindowSpectra
    xi: Real
    uneven: dict[int, Real]

    def signal(self, parts: str, variances: tuple[str, ...], power: float) -> Real:
        """S[(piece, piece'), f, g] = A_l A_l'^T, with each side's correction to this power.

        That is the improved narrow-kernel approximation (Nicola et al. 2021) with a geometric mean, which
        makes every term a Gram matrix, and so the sum positive definite.
        """
        left = self.first.roots[parts[0]] * self.first.factors[variances[0]] ** power
        right = self.second.roots[parts[1]] * self.second.factors[variances[1]] ** power
        product = left[:, None] @ right.mT
        if parts == "BB" and "own B" in self.first.roots:  # the corrections are for leakage alone
            product += self.first.roots["own B"][:, None] @ self.second.roots["own B"].mT
        return product.reshape(-1, *left.shape[1:])

    def noise(self, parts: str) -> Real:
        """Return the noise N[f, g] between the two windows, as a geometric mean like that of `signal`."""
        return self.first.noise_roots[parts[0]] @ self.second.noise_roots[parts[1]].T


def cosmic_variance(pair: WindowPair, mode: str, x: str, y: str) -> Real:
    """Return the term of signal times signal, Xi^SS S_ac S_bd."""
    signal_x, signal_y = (pair.signal(parts, (mode, mode), 0.25) for parts in (x, y))
    return summed_products(pair.xi[SIGNAL] * signal_x, signal_y)


def signal_times_noise(pair: WindowPair, patterns: Real, x: str, y: str) -> Real:
    """Return the term of signal times noise, sum_t Xi^SN_t (S_ac N^t_bd + N^t_ac S_bd).

    The `patterns` are the matrices N^t, of which the first is the mean noise.
    """
    xi = np.concatenate([pair.xi[MIXED].reshape(1, -1), *([pair.uneven[MIXED]] if pair.uneven else [])])
    signal_x, signal_y = (np.tensordot(xi, pair.signal(parts, tuple(parts), 0.5), 1) for parts in (x, y))
    noise_x, noise_y = (np.array([pair.noise(parts), *patterns[1 : len(xi)]]) for parts in (x, y))
    return summed_products(np.concatenate([signal_x, noise_x]), np.concatenate([noise_y, signal_y]))


def shape_noise(pair: WindowPair, patterns: Real, x: str, y: str, term: int = NOISE) -> Real:
    """Return the term of noise times noise, sum_tt' Xi^NN_tt' N^t_ac N^t'_bd.

    If `term` is CROSSED, it is the part that the mask correlates between E and B.
    """
    xi = pair.uneven[term].copy() if pair.uneven else np.zeros((1, 1))
    xi[0, 0] = pair.xi[term].sum()
    factor = (pair.first.factors["noise"] * pair.second.factors["noise"].T) ** 0.25
    noise_x, noise_y = (factor * [pair.noise(parts), *patterns[1 : len(xi)]] for parts in (x, y))
    return summed_products(noise_x, np.tensordot(xi, noise_y, 1))


def eb_pairings(pair: WindowPair, patterns: Real, feature: int) -> tuple[Real, Real]:
    """Return the two pairings in the covariance of EB: <E_a E_c><B_b B_d> and <E_a B_d><B_b E_c>.

    The second is matched to the exact traces of one `feature`. The parts that are even and odd under swapping
    the two features are scaled separately, which keeps each a Gram matrix.
    """
    crossings = np.array(
        [[w.factors[name][feature, 0] for w in (pair.first, pair.second)] for name in CROSSINGS]
    )
    even, odd = (np.sqrt(np.prod(1 + sign * crossings, axis=1)) / 2 for sign in (1, -1))
    direct, crossed = (
        shares[0] * cosmic_variance(pair, "EB", x, y)
        + shares[1] * signal_times_noise(pair, patterns, x, y)
        + shape_noise(pair, patterns, x, y, term)
        for x, y, term, shares in (("EE", "BB", NOISE, even + odd), ("EB", "BE", CROSSED, even - odd))
    )
    return direct, crossed
