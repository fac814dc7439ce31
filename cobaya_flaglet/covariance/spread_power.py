"""The power that uneven depth spreads over all scales, in the covariance: see theory/mask.md."""

import numpy as np

from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.mask_terms import MaskTerms
from cobaya_flaglet.support.arrays import Real

_FEWEST_MODES = 2  # a field sees all the multipoles larger than itself as one constant shear


def white_level(terms: MaskTerms, weights: Real, spectra: Real) -> dict[str, Real]:
    """The mean pseudo-spectrum [window, f, g] that `terms` add to EE and BB, for positive `weights`."""
    return {
        mode: terms.bands(part, spectra) / weights.sum(axis=1)[:, None, None]
        for mode, part in terms.weights.items()
    }


def spread_variance(
    statistic: Statistic, terms: MaskTerms, common: Real, spectra: Real, f_sky: float, mode: str
) -> Real:
    """Return the cosmic variance that comes with the power that uneven depth spreads.

    That power rises and falls with the modes that it came from. Let V be the cosmic variance of spectra[l, a,
    b] within the footprint. Let D be the response of `terms` to those spectra, and G the response
    `common`[observable, observable, window, l] through the common mask. The result is (G + D) V (G + D)^T - G
    V G^T, since the narrow-kernel terms already hold the last part.
    """
    count, ell = len(statistic.spins), np.arange(terms.ells[-1] + 1)
    combine = np.kron(np.eye(count), terms.orthonormal)
    extra, total = np.triu_indices(len(combine)), np.zeros((statistic.size(mode),) * 2)
    norm = np.where(extra[0] == extra[1], 0.5**0.5, 1)
    left, right = statistic.pairs(mode)
    for node, unit in enumerate(np.eye(terms.ells.size)):
        mode_count = f_sky * np.interp(ell, terms.ells, unit, left=0) @ (2 * ell + 1)
        root = _root(combine @ spectra[node] @ combine.T) / max(mode_count, _FEWEST_MODES) ** 0.25
        mixed = terms.mixing @ root.reshape(count, 1, -1, len(root))  # [observable, s, f, mode]
        weighted = np.einsum("abwst,btgn->abwsgn", terms.weights[mode][..., node], mixed, optimize=True)
        both = (
            np.einsum("asfm,abwsgn->wafbgmn", mixed, weighted, optimize=True),
            np.einsum("abw,afm,bgn->wafbgmn", common[..., node], mixed[:, 0], mixed[:, 0], optimize=True),
        )
        spread, plain = (
            (norm * (x[..., *extra] + x[..., *extra[::-1]])).reshape(len(total), -1)
            for x in (x.reshape(len(x), len(statistic.matrix), -1, *root.shape)[:, left, right] for x in both)
        )
        total += spread @ (spread / 2 + plain).T
    return total + total.T


def _root(spectrum: Real) -> Real:
    """L with L L^T = spectrum, whatever the units of the observables."""
    scale = np.sqrt(np.diag(spectrum).clip(1e-300))
    values, vectors = np.linalg.eigh(spectrum / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(values.clip(0))
