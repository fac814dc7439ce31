"""Sums of spherical harmonics over points, for many components at once and with one Legendre transform each.

Points are spread onto a lasting grid, even in theta and in phi, by a Kaiser-Bessel kernel. A harmonic is a
Fourier series in both angles, so dividing the kernel out in Fourier space leaves rings of values whose sum
against it is that of the points (Reinecke, Belkner & Carron 2023). theory/mask.md gives the accuracy.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import ducc0
import numpy as np
from scipy.special import erfc, i0

from cobaya_flaglet.sky.harmonics import e_sign, sum_over_points
from cobaya_flaglet.sky.spreading import KERNEL_BITS, PHI, POSITION, THETA, spread
from cobaya_flaglet.sky.vectors import LANES, TAPS, WIDTH, aligned_zeros
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.memory import require_memory
from cobaya_flaglet.support.parallel import cores, progress
from cobaya_flaglet.transform.threads import in_blocks

PER_RADIAN = 2**32 / (2 * np.pi)
_FEWEST_POINTS = 384  # a turn: small grids may as well be accurate
_SHARED_BYTES = 5e7  # a smaller grid is not worth a second thread
_RINGS_AT_ONCE = 16
_QUADRATURE = np.array(np.polynomial.legendre.leggauss(32)) * WIDTH / 2  # across the kernel


def _kernel(x: Real, oversampling: float) -> Real:
    """Return the Kaiser-Bessel kernel at a distance of x grid points.

    Its shape is that of Beatty, Nishimura & Pauly (2005), lowered so that it ends at 0.
    """
    beta = np.pi * np.sqrt((WIDTH * (1 - 0.5 / oversampling)) ** 2 - 0.8)
    return (i0(beta * np.sqrt((1 - (2 * x / WIDTH) ** 2).clip(0))) - 1) / i0(beta)


class RingGrid:
    """A grid that gathers many weighted maps of the same points, between the colatitudes `band`.

    Each point is a row of `records`, as `spreading` describes. `runs` maps a column of the records to a table
    [function, node] of radial functions. There is one map for each function, of that column's values times
    the function at each point's radius.

    Call `add` for each batch of records, and only then `harmonics`.
    """

    def __init__(
        self, ell_max: int, band: tuple[float, float], runs: Mapping[int, Real], oversampling: float
    ) -> None:
        self.ell_max, self._functions = ell_max, runs
        self.points = 2 * ducc0.fft.good_size(
            max(int(oversampling * (ell_max + 1)), _FEWEST_POINTS // 2), True
        )
        self._oversampling = self.points / (2 * ell_max + 2)
        low, high = (int(theta / (2 * np.pi) * self.points) for theta in band)
        self._first_ring, rings = low - 1, high - low + WIDTH + 2
        ends = np.cumsum([0, *map(len, runs.values())])
        self.components = int(ends[-1])
        self._starts = dict(zip(runs, ends, strict=False))
        longest, nodes = LANES * -(-np.diff(ends).max() // LANES), next(iter(runs.values())).shape[1]
        self._table = aligned_zeros(len(runs), nodes + 1, int(longest))
        for table, functions in zip(self._table, runs.values(), strict=True):
            table[:nodes, : len(functions)] = functions.T
        self._parts = np.array(
            [
                (column, self._starts[column] + c, run * self._table[0].size + c)
                for run, (column, functions) in enumerate(runs.items())
                for c in range(0, len(functions), LANES)
            ]
        )
        offsets = np.linspace(0, 1, 2**KERNEL_BITS + 1)[:, None]
        self._taps = _kernel(np.arange(TAPS) + 1 - WIDTH / 2 - offsets, self._oversampling).astype(np.float32)
        shape = rings, self.points + WIDTH, LANES * -(-self.components // LANES)
        self.nbytes = 4 * int(np.prod(shape))
        require_memory(f"{self.components} maps up to ell = {ell_max}", self.nbytes)
        self._grid = aligned_zeros(*shape)
        self._rings: np.ndarray | None = None

    def add(self, records: np.ndarray) -> None:
        """Spread these points onto the grid. They must lie within the band.

        Threads may add at the same time if their points lie a kernel's width apart in theta.
        """
        spread(records, self._table, self._parts, self._taps, self.points, self._first_ring, self._grid)

    def _deconvolution(self, k: Real) -> Complex:
        """The inverse of the kernel's Fourier transform, at k radians a point, and of its offset."""
        x, weights = _QUADRATURE
        transform = np.cos(np.outer(k, x)) @ (weights * _kernel(x, self._oversampling))
        return np.exp(1j * k * (WIDTH / 2 - 1)) / (
            transform * np.sinc(k / np.pi / 2 ** (KERNEL_BITS + 1)) ** 2
        )

    def _in_m(self) -> np.ndarray:
        """Fourier transform each ring, once and in the grid's own memory, and return [ring, component, m]."""
        if self._rings is None:
            grid, size = self._grid, self.ell_max + 1
            rings = grid.reshape(len(grid), -1).view(np.complex64)[:, : grid.shape[2] * size]
            self._rings = rings = rings.reshape(len(grid), -1, size)
            factor = self._deconvolution(2 * np.pi * np.arange(size) / self.points).astype(np.complex64)

            def transform(block: slice) -> None:
                grid[block, :WIDTH] += grid[block, self.points :]
                series = ducc0.fft.r2c(grid[block, : self.points, : self.components], axes=(1,))
                np.multiply(series[:, :size].swapaxes(1, 2), factor, out=rings[block, : series.shape[2]])

            in_blocks(transform, len(grid), _RINGS_AT_ONCE, cores())
        return self._rings

    def all_harmonics(
        self, columns: Sequence[int], spin: int, exact: np.ndarray, out: np.ndarray, label: str
    ) -> None:
        """Fill out[function] with the `harmonics` of each radial function.

        On a large grid two are made at a time, since one alone leaves threads waiting.
        """
        self._in_m()
        at_once = 2 if cores() > 1 and self.nbytes > _SHARED_BYTES else 1

        def transform(block: slice) -> None:
            for row in range(len(out))[block]:
                out[row] = self.harmonics(columns, row, spin, exact, cores() // at_once)
                bar.update()

        with progress(None, label, len(out), "map") as bar:
            in_blocks(transform, len(out), 1, at_once)

    def harmonics(
        self, columns: Sequence[int], which: int | Real, spin: int, exact: np.ndarray, threads: int = 0
    ) -> np.ndarray:
        """[E and B, lm] of the field whose real and imaginary parts are these columns of the records.

        `which` picks one of their functions, or combines them as [part, function]. The records `exact`, which
        were not added, are summed by ducc0 instead.
        """
        runs = [
            self._in_m()[:, self._starts[column] :][:, : len(self._functions[column])] for column in columns
        ]
        if isinstance(which, int):
            alm = self._transform([run[:, which] for run in runs], spin, threads or cores())
            which = np.eye(runs[0].shape[1])[[which] * len(runs)]
        else:
            alm = self._transform(
                [row.astype(np.complex64) @ run for row, run in zip(which, runs, strict=True)],
                spin,
                threads or cores(),
            )
        if not len(exact):
            return alm
        functions = [row @ self._functions[column] for row, column in zip(which, columns, strict=True)]
        values = [np.interp(exact[:, POSITION], np.arange(f.size), f) for f in functions] * exact[
            :, columns
        ].T
        where = exact.view(np.uint32)[:, [THETA, PHI]] / PER_RADIAN
        return alm + sum_over_points(np.asarray(values), spin, self.ell_max, where)

    def _transform(self, parts: Sequence[np.ndarray], spin: int, threads: int) -> np.ndarray:
        """Return the harmonic coefficients, in single precision, from each part's array [ring, m]."""
        # The filter is free beyond the band limit, and falls smoothly there so that it is short.
        limit = np.pi / self._oversampling
        margin, held = int(50 / (np.pi - limit)), len(self._grid)
        length = ducc0.fft.good_size(held + 2 * margin)
        k = 2 * np.pi * np.fft.fftfreq(length)
        taper = erfc(6.7 * ((np.abs(k) - limit) / (np.pi - limit) - 0.5)) / 2
        padded = np.zeros((len(parts), length, self.ell_max + 1), np.complex64)
        for target, part in zip(padded, parts, strict=True):
            target[margin : margin + held] = part
        ducc0.fft.c2c(padded, axes=(1,), out=padded, nthreads=threads)
        padded *= (taper * self._deconvolution(k) / length).astype(np.complex64)[:, None]
        ducc0.fft.c2c(padded, axes=(1,), forward=False, out=padded, nthreads=threads)
        theta, leg = self._fold_poles(padded, self._first_ring - margin, spin)
        alm = ducc0.sht.leg2alm(leg=leg, lmax=self.ell_max, theta=theta, spin=spin, nthreads=threads)
        return alm if e_sign(spin) > 0 else -alm

    def _fold_poles(self, rings: np.ndarray, first: int, spin: int) -> tuple[Real, np.ndarray]:
        """Add rings that lie beyond a pole to those on its other side, and return colatitudes and rings."""
        half, count = self.points // 2, rings.shape[1]
        low, high = max(first, 0), min(first + count - 1, half)
        # ducc0 is quicker on a whole sphere than on most of one.
        low, high = (0, half) if high - low > 0.6 * self.ell_max else (low, high)
        leg = np.zeros((len(rings), high - low + 1, rings.shape[2]), np.complex64)
        parity = (-1) ** (np.arange(rings.shape[2]) + spin)
        for start, stop in pairwise(np.unique(np.clip(np.arange(-4, 6) * half, first, first + count))):
            part, index = rings[:, start - first : stop - first], start % self.points
            if index < half:
                leg[:, index - low :][:, : stop - start] += part
            else:
                leg[:, : self.points - index - low + 1][:, ::-1][:, : stop - start] += part * parity.astype(
                    np.float32
                )
        return np.arange(low, high + 1) * (np.pi / half), leg
