"""A HEALPix mask as a region of the sky."""

import healpy as hp
import numpy as np

from cobaya_flaglet.support.arrays import Index, Real

MAX_NSIDE = 2**29


def children(pixels: Index, factor: int) -> Index:
    """The NESTED pixels that make up `pixels` at `factor` times their nside."""
    return (pixels[:, None] * factor**2 + np.arange(factor**2)).ravel()


class PixelMask:
    """A mask with the coverage `values` in the NESTED `pixels`, and zero coverage elsewhere.

    It is stored in tiles, and only those that hold some of the pixels take memory.
    """

    def __init__(self, nside: int, pixels: Index, values: Real) -> None:
        self.nside = nside
        self._shift = 2 * max(0, nside.bit_length() - 9)  # tiles are the pixels of nside 256
        used = np.zeros(12 * nside**2 >> self._shift, bool)
        used[pixels >> self._shift] = True
        self._tiles = np.flatnonzero(used)
        self._rows = (np.cumsum(used) * used).astype(np.int32)  # row 0 stays empty
        self._values = np.zeros((len(self._tiles) + 1, 1 << self._shift), np.float32)
        self._values[self._index(pixels)] = values
        self.area = float(self._values.sum(dtype=float) * hp.nside2pixarea(nside))
        self.proposal_area = float(self._values[1:].size * hp.nside2pixarea(nside))

    def coverage(self, theta: Real, phi: Real) -> Real:
        return self._values[self._index(hp.ang2pix(self.nside, theta, phi, nest=True))].astype(float)

    def propose(self, rng: np.random.Generator, n: int) -> tuple[Real, Real]:
        points = (MAX_NSIDE // self.nside) ** 2 << self._shift
        pixels = rng.choice(self._tiles, n) * points + rng.integers(points, size=n)
        return hp.pix2ang(MAX_NSIDE, pixels, nest=True)

    def cells(self) -> tuple[int, Index]:
        rows, within = np.nonzero(self._values[1:])
        return self.nside, (self._tiles[rows] << self._shift) + within

    def clearance(self, theta: Real, phi: Real, reach: float) -> Real:
        return np.full(len(theta), np.inf)

    def rotated(self, frame: str) -> "PixelMask":
        """This mask of another frame in equatorial coordinates, on up to four times its nside."""
        rotate = hp.Rotator(coord=[frame[0].upper(), "C"])
        coarse = min(self.nside, 256)
        centres = rotate(*hp.pix2ang(coarse, self._tiles, nest=True))
        near = hp.ang2pix(coarse, *centres, nest=True)
        for _ in range(2):
            near = np.union1d(near, hp.get_all_neighbours(coarse, near, nest=True))
            near = near[near >= 0]
        nside = max(self.nside, min(4 * self.nside, 1024))
        pixels = children(near, nside // coarse)
        batches = np.array_split(pixels, 1 + len(pixels) // 2**20)
        values = np.concatenate([self.coverage(*rotate.I(*hp.pix2ang(nside, b, nest=True))) for b in batches])
        return PixelMask(nside, pixels[values > 0], values[values > 0])

    def _index(self, pixels: Index) -> tuple[np.ndarray, Index]:
        return self._rows[pixels >> self._shift], pixels & ((1 << self._shift) - 1)
