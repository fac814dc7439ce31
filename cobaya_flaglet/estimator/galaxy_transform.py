"""Fourier-Laguerre coefficients and the maps of weight and noise, from one pass over the galaxies.

    f_lm,p = sum_g w_g R_p(z_g) e_g conj(sY_lm(n_g))

There are no pixels and no radial bins: the grids hold the galaxies' own positions, to about 1e-4.
"""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from cobaya_flaglet.estimator.coefficients import Coefficients
from cobaya_flaglet.estimator.depth_maps import DepthMaps
from cobaya_flaglet.estimator.galaxy_records import WEIGHT, GalaxyPacker
from cobaya_flaglet.estimator.leakage import LeakageBasis
from cobaya_flaglet.estimator.radial_functions import RadialFunctions
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.sky.gridding import PER_RADIAN, RingGrid
from cobaya_flaglet.sky.harmonics import alm_size, cross_spectra
from cobaya_flaglet.sky.mask import NoisePatterns, SkyMask
from cobaya_flaglet.sky.spreading import PHI, POSITION, THETA
from cobaya_flaglet.sky.tiles import TileFeeder
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Complex, Index, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.memory import require_memory
from cobaya_flaglet.support.read_ahead import read_ahead

# The values need an accuracy that the mask, which only weighs the prediction, does not.
_OVERSAMPLING, _MASK_OVERSAMPLING = 1.5, 1.25
_AHEAD = 4  # chunks, so that reading goes on while the grids take in those before
_COLUMNS = 4096


class GalaxyTransform:
    """The harmonic transform of a sample of galaxies. Call `run` once, and then read `coefficients`.

    With `mask_ell_max` it also measures the `mask`, and how that changes with redshift (`depth`). Otherwise
    the maps of the noise are made only if `noise_maps` asks for them. `probe` is a combination of the radial
    modes p; `flipped` then holds the shear of that combination with the sign of e2 flipped. Each of the
    `templates` gets `template_alm[template, knot, E or B, lm]`, with one map for each of the `knots` in
    redshift, and `flipped_templates[template, E or B, lm]`, for all redshifts with the sign of e2 flipped.
    """

    def __init__(
        self,
        statistic: Statistic,
        sample: SampleSummary,
        mask_ell_max: int | None = None,
        probe: Real | None = None,
        noise_maps: bool = False,
        templates: Sequence[str] = (),
    ) -> None:
        self.statistic, self._probe, self._sample = statistic, probe, sample
        self._functions = functions = RadialFunctions.of(statistic.basis, sample.histogram, sample.z_nearest)
        self._packer = packer = GalaxyPacker(statistic.observables, functions.table, sample, templates)
        self.knots = LeakageBasis.of(functions.table, sample.histogram, statistic)
        self._noise = functions.noise if mask_ell_max else functions.noise[: int(noise_maps)]
        runs = {column: functions.radial_modes for parts in packer.parts for column in parts}
        runs |= {column: self.knots.hats for parts in packer.template_parts for column in parts}
        if len(self._noise):
            runs |= dict.fromkeys(packer.variances, self._noise[:1]) | {packer.variances[0]: self._noise}
        self._grids = [RingGrid(statistic.ell_max, sample.band, runs, _OVERSAMPLING)]
        if mask_ell_max:
            self._grids.append(
                RingGrid(mask_ell_max, sample.band, {WEIGHT: functions.depth}, _MASK_OVERSAMPLING)
            )
        needed = sum(grid.nbytes + 8 * grid.components * alm_size(grid.ell_max) for grid in self._grids)
        require_memory(
            f"The maps of {statistic.basis.P} radial modes", needed, "Lower flaglets.ell_max or P."
        )
        self.coefficients = Coefficients.zeros(statistic)
        self.flipped, self._patterns = (
            np.zeros((rows, alm_size(statistic.ell_max)), complex) for rows in (2, len(self._noise))
        )
        self._depth = np.zeros((len(functions.depth) + 1, alm_size(mask_ell_max or 0)), np.complex64)
        shape = len(templates), self.knots.z.size, 2, alm_size(statistic.ell_max)
        self.template_alm = np.zeros(shape, np.complex64)
        self.flipped_templates = np.zeros((shape[0], *shape[2:]), np.complex64)

    def run(self, chunks: Iterable[Galaxies], shared: bool = False) -> "GalaxyTransform":
        """If `shared`, the chunks are this MPI rank's, and the results are summed over the ranks."""
        with parallel.together() if shared else nullcontext():
            heavy = self._grid_galaxies(chunks)
            self._transform_fields(self._grids.pop(0), heavy)
            if self._grids:
                self._transform_weights(self._grids.pop(), heavy)
        held = [part for part in (parallel.gather(heavy) if shared else [heavy]) if part.size]
        self._heavy = np.concatenate(held or [heavy])
        coefficients, packer = self.coefficients, self._packer
        sums = coefficients.alm, coefficients.noise_alm, self.flipped, self._patterns, self._depth
        for total in (*sums, self.template_alm, self.flipped_templates, packer.moments) if shared else ():
            parallel.sum_in_place(total)
        radial = self._functions.to_basis @ self._functions.radial_modes
        coefficients.self_pairs[:] = block_diag(
            *(
                packer.gram(packer.VARIANCE + index, radial, radial) / (4 * np.pi * len(parts))
                for index, parts in enumerate(packer.parts)
            )
        )
        return self

    def _grid_galaxies(self, chunks: Iterable[Galaxies]) -> np.ndarray:
        """Put the galaxies on the grids, and return the records of those with very large weights instead.

        These heavy galaxies are transformed one by one, as the grid could not remove their self-pairs well.
        """
        feeder, limit, heavy = TileFeeder(self._grids), self._sample.heavy.min(initial=np.inf), []

        def prepare(galaxies: Galaxies) -> tuple[np.ndarray, Index]:
            if galaxies.theta.min() < self._sample.band[0] or galaxies.theta.max() > self._sample.band[1]:
                raise InputError("The catalogue changed between two passes over it. Measure it again.")
            records = self._packer(galaxies)
            if limit < np.inf:
                heavy.append(records[galaxies.weight >= limit])
                records = records[galaxies.weight < limit]
            return feeder.sort(records)

        for batch in read_ahead(map(prepare, chunks), _AHEAD):
            feeder.add(batch)
        feeder.flush()
        return np.concatenate(heavy or [np.empty((0, 0), np.float32)])

    def _transform_fields(self, grid: RingGrid, heavy: np.ndarray) -> None:
        statistic, packer, to_basis = self.statistic, self._packer, self._functions.to_basis
        size, count = to_basis.shape
        for index, (spin, parts) in enumerate(zip(statistic.spins, packer.parts, strict=True)):
            rows = self.coefficients.alm[: len(parts), index * size : (index + 1) * size]
            grid.all_harmonics(parts, spin, heavy, rows.swapaxes(0, 1)[:count], statistic.observables[index])
            for start in range(0, rows.shape[-1], _COLUMNS):
                block = rows[..., start : start + _COLUMNS].view(float)
                block[:] = to_basis @ block[:, :count]
            if spin == 2 and self._probe is not None:
                self.flipped[:] = grid.harmonics(
                    parts, np.outer([1, -1], self._probe @ to_basis), spin, heavy
                )
        for index, parts in enumerate(packer.template_parts):
            grid.all_harmonics(parts, 2, heavy, self.template_alm[index], "template")
            flip = np.outer([1.0, -1.0], np.ones(self.knots.z.size))
            self.flipped_templates[index] = grid.harmonics(parts, flip, 2, heavy)
        if len(self._noise):
            grid.all_harmonics([packer.variances[0]], 0, heavy, self._patterns, "noise")
            for index, column in enumerate(packer.variances):
                self.coefficients.noise_alm[index] = (
                    grid.harmonics([column], 0, 0, heavy) if index else self._patterns[0]
                )

    def _transform_weights(self, grid: RingGrid, heavy: np.ndarray) -> None:
        """Transform the maps of weight. The last row is the mask of all galaxies but the heavy ones."""
        grid.all_harmonics([WEIGHT], 0, heavy, self._depth[:-1], "masks")
        self._depth[-1] = grid.harmonics([WEIGHT], 0, 0, heavy[:0]) if len(heavy) else self._depth[0]

    def heavy_galaxies(self, observable: int) -> tuple[Real, Real, Real]:
        """The galaxies with very large weights.

        Returns their positions [galaxy, theta or phi], their variances |w e|^2, and the radial modes at their
        redshifts, [p, galaxy].
        """
        functions, heavy = self._functions, self._heavy
        if not heavy.size:
            return np.empty((0, 2)), np.empty(0), np.empty((self.statistic.basis.P, 0))
        radial = [np.interp(heavy[:, POSITION], np.arange(f.size), f) for f in functions.radial_modes]
        where = heavy.view(np.uint32)[:, [THETA, PHI]] / PER_RADIAN
        v = heavy[:, self._packer.variances[observable]].astype(float)
        return where, v, functions.to_basis @ radial

    @cached_property
    def mask(self) -> SkyMask:
        packer, one = self._packer, self._noise[:1]
        alm, light = (
            row * (np.sqrt(4 * np.pi) / row[0].real) for row in self._depth[[0, -1]].astype(complex)
        )
        patterns = noise_patterns(packer, self._functions, self._patterns, self.coefficients.self_pairs)
        shot = packer.gram(packer.WEIGHT2, one, one).item() / (4 * np.pi)
        return SkyMask(
            alm,
            self.coefficients.noise_pattern(0),
            shot,
            patterns.shot[0, 0],
            light if self._sample.heavy.size else None,
            patterns,
            self._sample.band,
        )

    @cached_property
    def depth(self) -> DepthMaps:
        packer, functions = self._packer, self._functions
        shot = packer.gram(packer.WEIGHT2, functions.depth, functions.depth) / (4 * np.pi)
        centring = np.eye(len(shot))
        centring[1:, 0] = -self._depth[1:-1, 0].real / self._depth[0, 0].real
        spectra = centring @ (cross_spectra(self._depth[:-1]) - shot) @ centring.T
        return DepthMaps(spectra, functions, self._sample.mean_edges)


def noise_patterns(
    packer: GalaxyPacker, functions: RadialFunctions, alm: Complex, self_pairs: Real
) -> NoisePatterns:
    """From alm[t, lm], the maps of the first observable's v u_t(z), made orthonormal over v itself."""
    u, radial = functions.noise, functions.to_basis @ functions.radial_modes
    gram = packer.gram(packer.VARIANCE, u, u)
    total = gram[0, 0]
    combine = np.linalg.inv(np.linalg.cholesky(gram / total + 1e-9 * np.diag(np.arange(len(u)) > 0)))
    u = combine @ u
    first = np.array([packer.gram(packer.VARIANCE, radial * pattern, radial) for pattern in u])
    levels = np.diag(self_pairs).reshape(-1, len(radial)).sum(axis=1) / np.trace(first[0])
    return NoisePatterns(
        combine @ alm * (4 * np.pi / total),
        4 * np.pi * packer.gram(packer.VARIANCE2, u, u) / total**2,
        np.array([np.kron(np.diag(levels), (matrix + matrix.T) / 2) for matrix in first]),
    )
