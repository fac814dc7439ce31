"""Where on the sky the flaglets of one window lie clear of what is masked or distrusted."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.sky.harmonics import SphereGrid, alm_multipoles, resized
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.wigner_d import AngleGrid
from cobaya_flaglet.support.arrays import Complex, Mask, Real

_DRAWS = 16


def profile_product(left: Real, right: Real, spin: int) -> Real:
    """The convolution kernel k_L of two flaglets' product; k_0 = sum (2l+1) left right / 4 pi."""
    top = left.size - 1
    grid = AngleGrid(4 * top)
    profiles = grid.series(np.array([left, right]) * (2 * np.arange(top + 1) + 1) / (4 * np.pi), 0, spin)
    return 2 * np.pi * grid.project(profiles.prod(axis=0), 2 * top) / (np.arange(2 * top + 1) + 0.5)


@dataclass(frozen=True, eq=False)
class KeptRegion:
    """The part of the sky that a position cut keeps for one window.

    The field is filtered by the kernels `left` and `right`, and the product of the two maps is averaged over
    the pixels `kept` of `grid`. `alm` are the coefficients of that average's weight, whose mean over the
    sphere is 1. `leakage` is the mean share of a kept flaglet's energy that falls on untrusted sky.
    """

    left: Real
    right: Real
    grid: SphereGrid
    kept: Mask
    alm: Complex
    f_sky: float
    leakage: float

    @classmethod
    def find(
        cls, left: Real, right: Real, trusted: Complex, spin: int, tolerance: float
    ) -> "KeptRegion | None":
        """Keep the pixels where neither flaglet has more than `tolerance` of its energy on untrusted sky."""
        limit = 2 * (left.size - 1)
        grid, ell, trusted = SphereGrid(limit), alm_multipoles(limit), resized(trusted[None], limit)
        kernels = [profile_product(side, side, spin) for side in (left, right)]
        outside = 1 - np.min([grid.synthesis(trusted * (k / k[0])[ell])[0] for k in kernels], axis=0)
        kept = outside <= tolerance
        if not (area := grid.integral(kept * 1.0)):
            return None
        alm = grid.analysis(kept[None] * 4 * np.pi / area, limit)[0]
        return cls(left, right, grid, kept, alm, area / (4 * np.pi), grid.integral(kept * outside) / area)

    @property
    def top(self) -> int:
        return self.left.size - 1

    def maps(self, alm: Complex) -> tuple[Real, Real]:
        """The left and right coefficient maps [row, kept pixel] of alm[row, lm], weighted for averaging."""
        grid, ell, alm = self.grid, alm_multipoles(self.top), resized(alm, self.top)
        weight = np.sqrt((grid.weights * self.kept)[self.kept] / (8 * np.pi**2 * self.f_sky))

        def filtered(side: Real) -> Real:
            return np.array([grid.synthesis(row[None] * side[ell])[0][self.kept] * weight for row in alm])

        left = filtered(self.left)
        return left, left if np.array_equal(self.left, self.right) else filtered(self.right)

    def self_pairs(self, pattern: Complex, spin: int) -> float:
        """What noise with a pseudo-spectrum of 1, and this pattern on the sky, adds to the average."""
        limit = 2 * self.top
        terms = (self.alm * resized(pattern, limit).conj()).real
        terms[limit + 1 :] *= 2
        return float(terms @ profile_product(self.left, self.right, spin)[alm_multipoles(limit)]) / (
            8 * np.pi**2
        )

    def depths(self, mask: SkyMask) -> Complex:
        """Return the coefficients of the averaging weight times m^2, m sqrt(v) and v.

        Here m is the mask and v is the map of the noise, both smoothed over the extent of a flaglet.
        """
        limit, kernel = 2 * self.top, profile_product(self.left, self.left, 0)
        smoothing = (kernel / kernel[0])[alm_multipoles(limit)]
        m, v = (
            self.grid.synthesis(resized(alm[None], limit) * smoothing)
            for alm in (mask.smooth_alm, mask.noise_alm)
        )
        maps = (m**2, m * np.sqrt(v.clip(0)), v)
        return np.concatenate([self.grid.analysis(self.kept * depth / self.f_sky, limit) for depth in maps])

    def response(self, mask: SkyMask, spins: tuple[int, ...], last_ell: int) -> Real:
        """The EE and BB response [2, observable, observable, l] to true E modes.

        Flaglets that were clear of the mask would give its mean square times the window. The departure from
        this is measured by sending flaglets, with random amplitudes at the kept pixels, through the mask.
        """
        top, limit = self.top, min(2 * self.top + 16, mask.ell_max)
        last = min(2 * top + 16, last_ell)
        sphere, ell = SphereGrid(top + last + limit), alm_multipoles(top)
        weight = sphere.synthesis(resized(mask.alm[None], limit))[0]
        plain = np.pad(self.left * self.right, (0, last - top))
        rng, total = np.random.default_rng(top), np.zeros((2, len(spins), len(spins), last + 1))
        both_signs_of_m = np.where(np.arange(alm_multipoles(last).size) > last, 2.0, 1.0)
        unmasked, level, norm = np.zeros(last + 1), 0.0, 0.0
        for _ in range(_DRAWS):
            amplitudes = self.kept * rng.standard_normal(self.kept.shape) / np.sqrt(self.grid.weights)
            source = self.grid.analysis(amplitudes[None], top)
            seen = np.zeros((2, len(spins), 2, both_signs_of_m.size), dtype=complex)
            for column, spin in enumerate(spins):
                maps = [sphere.synthesis(source * side[ell], spin) for side in (self.left, self.right)]
                for side, values in enumerate(maps):
                    seen[side, column, : len(values)] = sphere.analysis(weight * values, last, spin)
                level += sphere.integral(weight * maps[0] ** 2)
                norm += sphere.integral(maps[0] ** 2)
                shot = mask.shot * sphere.integral(weight * maps[0] * maps[1]) / (4 * np.pi * len(maps[0]))
                total[: len(maps[0]), column, column] -= shot * (2 * np.arange(last + 1) + 1)
            products = np.einsum("apm,bpm->pabm", seen[0], seen[1].conj()).real * both_signs_of_m
            total += np.apply_along_axis(lambda terms: np.bincount(alm_multipoles(last), terms), -1, products)
            unmasked += np.bincount(
                alm_multipoles(last), np.abs(resized(source[0], last)) ** 2 * both_signs_of_m
            )
        square = (level / norm) ** 2
        total[0] += square * plain * (_DRAWS * self.f_sky * (2 * np.arange(last + 1) + 1) - unmasked)
        total = (total + total.swapaxes(1, 2)) / (2 * _DRAWS * 8 * np.pi**2 * self.f_sky)
        return np.pad(total, [(0, 0)] * 3 + [(0, last_ell - last)])
