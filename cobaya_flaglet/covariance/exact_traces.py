"""Corrects the narrow-kernel variances of the large scales with exact ones.

The approximation fails where a window is not much wider than the mask's own spectrum, and for the B modes
that leak in along the mask's edge. For one field of spectrum S, with pseudo-coefficients of covariance
A = M S M, the exact variance of a window W is made of traces such as tr(W A W A). They are estimated as
|S^(1/2) M W M x|^2 over random fields x of spectrum S (Hutchinson's method), with a fixed seed.
"""

import numpy as np

from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra
from cobaya_flaglet.sky.coupling import MIXED, NOISE, SIGNAL, MaskCoupling
from cobaya_flaglet.sky.harmonics import SphereGrid, alm_multipoles, resized, white_noise
from cobaya_flaglet.sky.mask import SkyMask, fold
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.parallel import cores, progress
from cobaya_flaglet.transform.threads import in_blocks

# Signal times signal in each mode, the signal in E and in B times noise, and noise times noise.
VARIANCES = ("EE", "BB", "EB", "E", "B", "noise")
# In Cov(E_a B_b, E_c B_d), the pairing of a with d over that of a with c, for signal alone and with noise.
CROSSINGS = ("signal crossing", "mixed crossing")
LAST_EXACT_ELL = 400
_MODES_DRAWN = 10_000  # gives each variance to about sqrt(2 / this)
_WORK = 2e6  # the most draws times ell^2, which binds only on small footprints
_TYPICAL_ERROR = 0.2  # of the approximation: estimates that are noisier than this are given less weight


def _approximate(
    window: Real, signal: Real, mask: SkyMask, coupling: MaskCoupling, spin: int, as_spin: int
) -> Real:
    """The VARIANCES by the narrow-kernel approximation, with the coupling of `as_spin`."""
    degeneracy = 2 * np.arange(max(signal.size, window.size)) + 1
    folded = fold((signal * degeneracy[: signal.size])[None], mask.spectrum, (spin,), window.size - 1)
    e, b = (part[0, 0, 0].clip(0) / degeneracy[: window.size] for part in folded)
    rows = np.array([e, b, np.sqrt(e * b), np.sqrt(e), np.sqrt(b), np.ones_like(e)])
    return coupling(window * rows, as_spin)[[SIGNAL] * 3 + [MIXED] * 2 + [NOISE], range(6), range(6)]


def _exact(window: Real, signal: Real, mask: SkyMask, spin: int, draws: int) -> Real:
    """Estimate the first five VARIANCES and the two crossed pairings from `draws` random fields."""
    top, last = window.size - 1, signal.size - 1
    grid = SphereGrid(top + last + mask.ell_max)
    weight, noise = (grid.synthesis(alm[None])[0] for alm in (mask.alm, mask.noise_alm))
    per_mode = (window / (2 * np.arange(top + 1) + 1))[alm_multipoles(top)]
    root = np.sqrt(signal)[alm_multipoles(last)]
    both_signs_of_m = np.where(np.arange(root.size) > last, 2.0, 1.0)
    rng, total = np.random.default_rng(top), np.zeros(7)

    def dot(first: Complex, second: Complex) -> float:
        return float((first * second.conj()).real @ both_signs_of_m)

    for _ in range(draws):
        pseudo = grid.analysis(weight * grid.synthesis(root * white_noise(rng, last), spin), top, spin)
        # A B mode is an E mode times i, so each is sent back as an E mode, and the parts change places.
        maps = [grid.synthesis(per_mode * part[None], spin) for part in pseudo]
        back = [root * grid.analysis(weight * values, last, spin) for values in maps]
        total[[0, 3]] += dot(back[0][0], back[0][0]), grid.integral(noise * maps[0] ** 2)
        if spin:
            (e, b), eb, be = maps, back[0][1], back[1][0]
            total[[1, 4]] += dot(back[1][1], back[1][1]), grid.integral(noise * b**2)
            total[[2, 5]] += (dot(eb, eb) + dot(be, be)) / 2, -dot(eb, be)
            total[6] += grid.integral(noise * (b[1] * e[0] - b[0] * e[1]))
    return total / draws


def _corrections(
    window: Real, signal: Real, mask: SkyMask, coupling: MaskCoupling, spin: int, as_spin: int
) -> Real:
    """Return the factors that correct the VARIANCES of a positive window, followed by its CROSSINGS.

    The observable has the spin `spin`. The variances to be corrected were computed with the coupling of the
    spin `as_spin`.
    """
    window = np.trim_zeros(window, "b")
    top, crossings = window.size - 1, np.zeros(len(CROSSINGS))
    if top > LAST_EXACT_ELL and spin == as_spin:
        return np.append(np.ones(len(VARIANCES)), crossings)
    used = _approximate(window, signal, mask, coupling, spin, as_spin)
    best = used.copy() if spin == as_spin else _approximate(window, signal, mask, coupling, spin, spin)
    if top <= LAST_EXACT_ELL:
        # A map of the mask holds the galaxies' shot noise, so the error of the approximation is taken on
        # that same map, where the shot noise cancels.
        limit, signal = min(2 * top + 16, mask.ell_max), signal[: 3 * top // 2 + 32]
        coarse = SkyMask(resized(mask.smooth_alm, limit), resized(mask.noise_alm, limit))
        mode_count = coupling.mode_counts(window[None], spin)[0]
        draws = int(np.clip(_MODES_DRAWN / mode_count, 2, min(400, _WORK / top**2)))
        trust = 1 / (1 + 2 / (mode_count * draws * _TYPICAL_ERROR**2))
        exact = _exact(window, signal, coarse, spin, draws)
        approximate = _approximate(window, signal, coarse, MaskCoupling(coarse, top), spin, spin)
        best[:5] += trust * (exact[:5] - approximate[:5])
        crossings = trust * exact[5:] / np.maximum([exact[2], np.sqrt(np.prod(exact[3:5].clip(0)))], 1e-300)
        crossings = crossings.clip(-1, 1)
    return np.append(np.divide(best, used, out=np.ones_like(used), where=used > 0).clip(0.2, 50), crossings)


def correction_factors(
    statistic: Statistic,
    kernels: dict[int, Real],
    mask: SkyMask,
    coupling: MaskCoupling,
    signal: FiducialSpectra,
) -> dict[str, Real]:
    """Return the correction for each of the VARIANCES and CROSSINGS, as [window, feature, 1].

    A window between two different angular scales gets the mean of their corrections.
    """
    windows = statistic.windows
    scales = np.union1d(windows.i, windows.i2)
    table = np.tile([1.0] * len(VARIANCES) + [0.0] * len(CROSSINGS), (scales.size, len(statistic.spins), 1))
    bar = progress(None, "covariance", scales.size, "scale")

    def correct(block: slice) -> None:
        for row in range(scales.size)[block]:
            window = kernels[scales[row]] ** 2 * (2 * np.arange(statistic.ell_max + 1) + 1)
            for column, spin in enumerate(statistic.spins):
                table[row, column] = _corrections(
                    window, signal.envelope(column), mask, coupling, spin, statistic.main_spin
                )
            bar.update()

    with bar:
        in_blocks(correct, scales.size * bool(mask.ell_max), 1, cores())
    mean = table[np.searchsorted(scales, [windows.i, windows.i2])].mean(axis=0)
    return {name: mean[:, statistic.observable_of, n, None] for n, name in enumerate(VARIANCES + CROSSINGS)}
