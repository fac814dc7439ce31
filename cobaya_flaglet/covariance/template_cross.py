"""The covariance of the shear's cross-covariances with fixed maps: "Templates" of theory/systematics.md.

Each is a sum over galaxies of w R_f e times a filtered template tau. That is linear in the shear, so

    Cov = N_ff' Int v tau . tau' + sum_lm (W tau)^E_lm (W tau')^E*_lm C_l(f, f')

holds however non-Gaussian the shear or the template is. W and v are the maps of weight and of noise.
"""

from collections.abc import Callable

import numpy as np

from cobaya_flaglet.sky.harmonics import alm_limit, alm_multipoles, power, resized
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.parallel import progress


def reach(top: int) -> int:
    """The last true multipole that counts in a scale that ends at `top`."""
    return int(1.3 * top) + 64


def _through_maps(filtered: Complex, mask: SkyMask) -> tuple[Complex, Complex]:
    """(W tau)^E and v tau, for tau the E part and then the B part of each of filtered[template, part, lm]."""
    top = alm_limit(filtered)
    limit = min(2 * top + 16, alm_limit(mask.noise_alm))
    grid = mask.grid(top + limit + reach(top), limit)
    weight, noise = (
        grid.synthesis(resized(alm[None], limit))[0] for alm in (mask.smooth_alm, mask.noise_alm)
    )
    lensed, noisy = [], []
    for part, alm in enumerate(filtered.reshape(-1, filtered.shape[-1])):
        tau = grid.synthesis(np.outer(np.eye(2)[part % 2], alm), 2)
        lensed.append(grid.analysis(weight * tau, reach(top), 2)[0].astype(np.complex64))
        noisy.append(grid.analysis(noise * tau, top, 2).astype(np.complex64))
    return np.array(lensed), np.array(noisy)


def _summed(first: Complex, second: Complex) -> Real:
    """sum_m Re(a conj(b)), for each l."""
    spectrum = power(first, second)
    return spectrum * (2 * np.arange(spectrum.size) + 1)


def template_covariance(
    templates: Complex,
    filters: list[Real],
    mask: SkyMask,
    noise: Real,
    signal: Callable[[Real], Real],
) -> Real:
    """Of [scale, t, part, f]: sum_lm filters[scale][l] shear[f, part, lm] conj(templates[t, part, lm]).

    The filters grow in length. `noise`[f, f'] is the self-pair spectrum, and `signal` sums
    C_l(f, f') with weights[row, l].
    """
    count, size = 2 * len(templates), len(noise)
    covariance = np.empty((len(filters), count, size) * 2)
    taus, lensed = [], []
    for scale, window in enumerate(progress(filters, "templates", unit="scale")):
        top = window.size - 1
        taus.append(resized(templates, top) * window[alm_multipoles(top)])
        own, noisy = _through_maps(taus[-1], mask)
        lensed.append(own)
        for other, (tau, theirs) in enumerate(zip(taus, lensed, strict=True)):
            mine, times_v = resized(own, alm_limit(theirs)), resized(noisy, alm_limit(tau))
            tau = tau.reshape(count, -1)
            pairs = list(np.ndindex(count, count))
            white = np.array([_summed(times_v[a, b % 2], tau[b]).sum() for a, b in pairs])
            block = (
                signal(np.array([_summed(mine[a], theirs[b]) for a, b in pairs]))
                + white[:, None, None] * noise
            )
            block = block.reshape(count, count, size, size).transpose(0, 2, 1, 3)
            covariance[scale, :, :, other], covariance[other, :, :, scale] = (
                block,
                block.transpose(2, 3, 0, 1),
            )
    return covariance.reshape(len(filters) * count * size, -1)
