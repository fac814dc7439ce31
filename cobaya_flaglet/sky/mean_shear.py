"""What subtracting the field's mean takes from a window: "The mean" of theory/mask.md.

A constant e1 or e2 has the pseudo-coefficients t_c of the mask itself, and the mean is the overlap of the
true E modes with them. So a = M gamma - sum_c m_c t_c, whose square has a cross term and a variance.
"""

from itertools import product

import numpy as np

from cobaya_flaglet.conventions.observables import SPINS
from cobaya_flaglet.sky.harmonics import alm_multipoles, power, resized, summed_over_m
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.support.arrays import Complex, Real

MEAN_SUBTRACTED = ("shear", "convergence")
_REACH = 10  # beyond twice this multipole over sqrt(f_sky), a window loses under a tenth of its error


def _overlap(first: Complex, second: Complex) -> Real:
    """sum_m Re(a conj(b)) / 4 pi."""
    return summed_over_m(first, second) / (4 * np.pi)


def mean_response(weights: Real, mask: SkyMask, observables: tuple[str, ...]) -> tuple[Real, Real]:
    """Return how subtracting the mean changes the windows' response to the true multipole l'.

    The first array is the cross term of the observable a with the mean of b, and the second is the product of
    both means. Each has the axes [EE or BB, a, b, window, l'].
    """
    last = min(int(_REACH / np.sqrt(mask.f_sky)), mask.ell_max)
    top, limit = min(2 * last, weights.shape[1] - 1), min(2 * last, mask.ell_max)
    spins, grid = [SPINS[name] for name in observables], mask.grid(max(top, last) + last + limit, limit)
    weight = grid.synthesis(resized(mask.smooth_alm[None], limit))[0]
    templates = [
        [
            grid.analysis(unit[:, None, None] * weight, max(top, last), spin)
            for unit in np.eye(2 if spin else 1)
        ]
        if name in MEAN_SUBTRACTED
        else []
        for name, spin in zip(observables, spins, strict=True)
    ]
    windows, ell = weights[:, : top + 1], alm_multipoles(top)
    cross, variance = np.zeros((2, 2, len(spins), len(spins), len(weights), last + 1))
    for part, a, b in np.ndindex(2, len(spins), len(spins)):
        if part and not (spins[a] and spins[b]):
            continue
        for t, u in product(templates[a], templates[b]):
            seen = windows @ power(resized(t[part], top), resized(u[part], top))
            variance[part, a, b] += np.outer(seen, _overlap(t[0], u[0])[: last + 1]) / (4 * np.pi)
        for t in templates[b]:
            pseudo, true = resized(t[part], top), resized(t[0], last)
            for w in np.flatnonzero(windows.any(axis=1)):
                filtered = pseudo * (windows[w] / (2 * np.arange(top + 1) + 1))[ell]
                # A B mode is an E mode times i, so it is sent back as an E mode, and the parts change places.
                back = grid.analysis(weight * grid.synthesis(filtered[None], spins[a]), last, spins[a])
                cross[part, a, b, w] += _overlap(-back[1] if part else back[0], true)
    return cross, variance
