"""The covariance of the shear's cross-covariances with fixed maps: "Templates" of theory/systematics.md.

Each is a sum over galaxies of w R_f e times a filtered template tau. That is linear in the shear, so

    Cov = N_ff' Int v tau . tau' + sum_lm (W tau)^E_lm (W tau')^E*_lm C_l(f, f')

holds however non-Gaussian the shear or the template is. W and v are the maps of weight and of noise.
"""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.sky.harmonics import (
    alm_limit,
    alm_multipoles,
    evaluate_at_points,
    resized,
    sum_over_points,
    summed_over_m,
)
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.parallel import progress


def reach(top: int) -> int:
    """The last true multipole that counts in a scale that ends at `top`."""
    return int(1.3 * top) + 64


@dataclass(frozen=True, eq=False)
class ShapeNoise:
    """The shape noise, split between the few galaxies of very large weight and all the rest.

    For the rest, `alm` is the map v of the noise, and `matrix` is its spectrum N[f, f']. The heavy galaxies
    would be spikes, which no band-limited map could hold. They lie at `where`, and each has the variance
    outer(amplitudes[:, galaxy]) in either component of the shear.
    """

    alm: Complex
    matrix: Real
    where: Real
    amplitudes: Real

    @classmethod
    def of(cls, alm: Complex, matrix: Real, where: Real, v: Real, radial: Real) -> "ShapeNoise":
        """Take the heavy galaxies out of the whole sample's noise.

        `alm` is the whole sample's sum of v Y*, and `matrix` is its self-pair spectrum. The heavy galaxies
        lie at `where`, with the variances `v` and the radial weights radial[f, galaxy].
        """
        amplitudes = radial * np.sqrt(v / 2)
        if v.size:
            alm = alm - sum_over_points(v[None], 0, alm_limit(alm), where)[0]
        light = matrix - amplitudes @ amplitudes.T / (4 * np.pi)
        return cls(alm * (np.sqrt(4 * np.pi) / (alm[0].real or 1.0)), light, where, amplitudes)

    def of_heavy(self, filtered: Complex) -> Real:
        """Return what unit noise in each heavy galaxy adds, as [(template, part), f, (component, galaxy)]."""
        if not self.where.size:
            return np.empty((2 * len(filtered), len(self.matrix), 0))
        # A B mode is an E mode times i.
        fields = [
            evaluate_at_points(alm, 2, self.where) * unit
            for pair in filtered
            for alm, unit in zip(pair, (1, 1j), strict=True)
        ]
        return np.array(
            [np.hstack([self.amplitudes * tau.real, self.amplitudes * tau.imag]) for tau in fields]
        )


def _through_maps(filtered: Complex, mask: SkyMask, v: Complex) -> tuple[Complex, Complex]:
    """(W tau)^E and v tau, for tau the E part and then the B part of each of filtered[template, part, lm]."""
    top = alm_limit(filtered)
    limit = min(2 * top + 16, alm_limit(v))
    grid = mask.grid(top + limit + reach(top), limit)
    weight, noise = (grid.synthesis(resized(alm[None], limit))[0] for alm in (mask.smooth_alm, v))
    lensed, noisy = [], []
    for part, alm in enumerate(filtered.reshape(-1, filtered.shape[-1])):
        tau = grid.synthesis(np.outer(np.eye(2)[part % 2], alm), 2)
        lensed.append(grid.analysis(weight * tau, reach(top), 2)[0].astype(np.complex64))
        noisy.append(grid.analysis(noise * tau, top, 2).astype(np.complex64))
    return np.array(lensed), np.array(noisy)


def template_covariance(
    templates: Complex,
    filters: list[Real],
    mask: SkyMask,
    noise: ShapeNoise,
    signal: Real,
) -> Real:
    """Return the covariance of the shear's cross-covariances with the `templates`.

    Those values have the axes [scale, t, part, f], where a part is E or B. Each is sum_lm filters[scale][l]
    shear[f, part, lm] conj(templates[t, part, lm]). The filters must be in order of growing length. signal[l,
    f, f'] holds the spectra of the shear's features.
    """
    count, size = 2 * len(templates), len(noise.matrix)
    covariance = np.empty((len(filters), count, size) * 2)
    taus, lensed = [], []
    for scale, window in enumerate(progress(filters, "templates", unit="scale")):
        top = window.size - 1
        taus.append(resized(templates, top) * window[alm_multipoles(top)])
        own, noisy = _through_maps(taus[-1], mask, noise.alm)
        lensed.append(own)
        for other, (tau, theirs) in enumerate(zip(taus, lensed, strict=True)):
            mine, times_v = resized(own, alm_limit(theirs)), resized(noisy, alm_limit(tau))
            tau = tau.reshape(count, -1)
            pairs = list(np.ndindex(count, count))
            white = np.array([summed_over_m(times_v[a, b % 2], tau[b]).sum() for a, b in pairs])
            by_ell = np.array([summed_over_m(mine[a], theirs[b]) for a, b in pairs])
            block = np.tensordot(by_ell, signal[: by_ell.shape[1]], 1) + white[:, None, None] * noise.matrix
            block = block.reshape(count, count, size, size).transpose(0, 2, 1, 3)
            covariance[scale, :, :, other], covariance[other, :, :, scale] = (
                block,
                block.transpose(2, 3, 0, 1),
            )
    heavy = np.concatenate([np.concatenate(noise.of_heavy(tau)) for tau in taus])
    return covariance.reshape(len(heavy), -1) + heavy @ heavy.T
