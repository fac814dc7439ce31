"""Corrects the narrow-kernel variances of the large scales with exact ones.

The approximation fails where a window is not much wider than the mask's own spectrum, and for the B modes
that leak in along the mask's edge. For one field of spectrum S, with pseudo-coefficients of covariance
A = M S M, the exact variance of a window W is made of traces such as tr(W A W A). They are estimated as
|S^(1/2) M W M x|^2 over random fields x of spectrum S (Hutchinson's method), with a fixed seed.
"""

import numpy as np

from cobaya_flaglet.arrays import Real
from cobaya_flaglet.survey.coupling import MIXED, NOISE, SIGNAL, Coupling
from cobaya_flaglet.survey.harmonics import SphereGrid, alm_multipoles, resized, white_noise
from cobaya_flaglet.survey.mask import SkyMask, fold

TERMS = ("EE", "BB", "EB", "E", "B", "noise")  # signal x signal by mode, signal x noise by signal, the rest
LAST_EXACT_ELL = 400
_MODES_DRAWN = 10_000  # gives each variance to about sqrt(2 / this)
_DRAWS = (2, 400)


def _approximate(
    window: Real, signal: Real, mask: SkyMask, coupling: Coupling, spin: int, as_spin: int
) -> Real:
    """The TERMS by the narrow-kernel approximation, with the coupling of `as_spin`."""
    degeneracy = 2 * np.arange(max(signal.size, window.size)) + 1
    folded = fold((signal * degeneracy[: signal.size])[None], mask.spectrum, (spin,), window.size - 1)
    e, b = (part[0, 0, 0].clip(0) / degeneracy[: window.size] for part in folded)
    rows = np.array([e, b, np.sqrt(e * b), np.sqrt(e), np.sqrt(b), np.ones_like(e)])
    return coupling(window * rows, as_spin)[[SIGNAL] * 3 + [MIXED] * 2 + [NOISE], range(6), range(6)]


def _exact(window: Real, signal: Real, mask: SkyMask, spin: int, draws: int) -> Real:
    """The first five TERMS, from random fields."""
    top, last = window.size - 1, signal.size - 1
    grid = SphereGrid(top + last + mask.ell_max)
    weight, noise = (grid.synthesis(alm[None])[0] for alm in (mask.alm, mask.noise_alm))
    per_mode = (window / (2 * np.arange(top + 1) + 1))[alm_multipoles(top)]
    root = np.sqrt(signal)[alm_multipoles(last)]
    both_signs_of_m = np.where(np.arange(root.size) > last, 2.0, 1.0)
    rng, total = np.random.default_rng(top), np.zeros(5)
    for _ in range(draws):
        pseudo = grid.analysis(weight * grid.synthesis(root * white_noise(rng, last), spin), top, spin)
        # A B mode is an E mode turned, so each is sent back as an E mode and the parts change places.
        maps = [grid.synthesis(per_mode * part[None], spin) for part in pseudo]
        back = [root * grid.analysis(weight * values, last, spin) for values in maps]
        signal_terms = [back[0][0], back[1][1], (back[1][0] - back[0][1]) / np.sqrt(2)] if spin else back[0]
        total[: len(signal_terms)] += np.abs(signal_terms) ** 2 @ both_signs_of_m
        total[3 : 3 + len(maps)] += [grid.integral(noise * values**2) for values in maps]
    return total / draws


def variance_factors(
    window: Real, signal: Real, mask: SkyMask, coupling: Coupling, spin: int, as_spin: int
) -> Real:
    """What to multiply the TERMS of one positive window by, if they used the coupling of `as_spin`."""
    window = np.trim_zeros(window, "b")
    top = window.size - 1
    if top > LAST_EXACT_ELL and spin == as_spin:
        return np.ones(len(TERMS))
    used = _approximate(window, signal, mask, coupling, spin, as_spin)
    best = used.copy() if spin == as_spin else _approximate(window, signal, mask, coupling, spin, spin)
    if top <= LAST_EXACT_ELL:
        # A map of the mask holds the galaxies' shot noise, so the error of the approximation is taken on
        # that same map, where the shot noise cancels.
        limit, signal = min(2 * top + 16, mask.ell_max), signal[: 3 * top // 2 + 32]
        coarse = SkyMask(resized(mask.alm, limit), resized(mask.noise_alm, limit))
        draws = int(np.clip(np.ceil(_MODES_DRAWN / coupling.modes(window[None], spin)[0]), *_DRAWS))
        approximate = _approximate(window, signal, coarse, Coupling(coarse, top), spin, spin)
        best[:5] += _exact(window, signal, coarse, spin, draws) - approximate[:5]
    return np.divide(best, used, out=np.ones_like(used), where=used > 0).clip(0.2, 50)
