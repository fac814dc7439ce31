"""HEALPix masks: RING or NESTED, full or partial sky, in equatorial, Galactic or ecliptic coordinates."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np

from cobaya_flaglet.inputs.fits_table import table_hdu
from cobaya_flaglet.inputs.table import reading
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.settings import Section

MAX_NSIDE = 2**29

_ORDERINGS = {"RING": "ring", "NEST": "nested", "NESTED": "nested"}
_FRAMES = {
    **dict.fromkeys(("", "C", "Q", "CELESTIAL", "EQUATORIAL", "EQU", "ICRS", "FK5"), "equatorial"),
    **dict.fromkeys(("G", "GAL", "GALACTIC"), "galactic"),
    **dict.fromkeys(("E", "ECL", "ECLIPTIC"), "ecliptic"),
}


def children(pixels: Index, factor: int) -> Index:
    """The NESTED pixels that make up `pixels` at `factor` times their nside."""
    return (pixels[:, None] * factor**2 + np.arange(factor**2)).ravel()


class PixelMask:
    """Coverage `values` in NESTED `pixels`, and none elsewhere. Only the tiles in use take memory."""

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


def read_mask(footprint: Section) -> PixelMask:
    """The mask under the key `map`: a path, or {path, column, hdu, ordering, frame}."""
    if isinstance(footprint.get("map"), Mapping):
        options = footprint.section("map").allow("path", "column", "hdu", "ordering", "frame")
        path = options.path("path")
    else:
        options, path = Section({}, footprint.source, prefix=f"{footprint.prefix}map."), footprint.path("map")
    with reading(path):
        header, pixels, values = _read_arrays(path, options)
    ordering = _convention(options, "ordering", _ORDERINGS, header.get("ORDERING", ""), path)
    frame = _convention(options, "frame", _FRAMES, header.get("COORDSYS", ""), path)
    nside = int(header.get("NSIDE", 0 if pixels is not None else round((values.size / 12) ** 0.5)))
    if not hp.isnsideok(nside, nest=True) or (pixels is None and values.size != 12 * nside**2):
        raise InputError(
            f"{path} is not a HEALPix map: it has {values.size:,} values and NSIDE {nside or 'missing'}. "
            "Give 12 NSIDE^2 values, or a PIXEL column, with NSIDE a power of 2."
        )
    if pixels is not None and (
        np.any((pixels < 0) | (pixels >= 12 * nside**2)) or len(np.unique(pixels)) != values.size
    ):
        raise InputError(f"{path} lists pixels twice or beyond NSIDE {nside}. Correct its first column.")

    seen = np.flatnonzero((values != 0) & ~np.isnan(values) & ~(values.astype(np.float32) < -1e29))
    pixels, values = seen if pixels is None else pixels[seen], values[seen].astype(float)
    if not seen.size:
        raise InputError(f"{path} covers no sky: every pixel is 0 or UNSEEN. Check the file and its column.")
    if values.min() < 0 or values.max() > 1 + 1e-5:
        raise InputError(
            f"{path} has values from {values.min():g} to {values.max():g}, but a mask holds the observed "
            "fraction of each pixel. Scale it to lie between 0 and 1."
        )
    mask = PixelMask(nside, hp.ring2nest(nside, pixels) if ordering == "ring" else pixels, values.clip(0, 1))
    return mask if frame == "equatorial" else mask.rotated(frame)


def _read_arrays(path: Path, options: Section) -> tuple[Mapping[str, Any], Index | None, np.ndarray]:
    """The header, the pixel numbers if the map is partial, and the values."""
    if path.suffix == ".npy":
        return {}, None, np.load(path, allow_pickle=False).ravel()
    with table_hdu(path, options.get("hdu", None)) as hdu:
        names = [name.upper() for name in hdu.columns.names]
        header = {key: hdu.header[key] for key in ("NSIDE", "ORDERING", "COORDSYS") if key in hdu.header}
        pixels = None
        explicit = hdu.header.get("INDXSCHM") == "EXPLICIT" or hdu.header.get("OBJECT") == "PARTIAL"
        if explicit or "PIXEL" in names:
            pixels = hdu.data[names.pop(names.index("PIXEL") if "PIXEL" in names else 0)]
            pixels = pixels.ravel().astype(np.int64)
        if not names and "column" not in options and pixels is not None:
            return header, pixels, np.ones(len(pixels))
        column = options.text("column", names[0] if len(names) == 1 else "").upper()
        if column not in names:
            raise options.error("column", f"must name the mask in {path}. {suggestion(column, names)}")
        return header, pixels, np.array(hdu.data[column]).ravel()


def _convention(options: Section, key: str, meanings: Mapping[str, str], stated: Any, path: Path) -> str:
    """What the settings say, or else the header."""
    choices = list(dict.fromkeys(meanings.values()))
    meaning = options.choice(key, choices, meanings.get(str(stated).strip().upper()))
    if meaning is None:
        found = f"says '{stated}'" if stated else "does not say"
        raise options.error(
            key, f"is needed, as {path} {found}. Write map: {{path: ..., {key}: {' or '.join(choices)}}}."
        )
    return meaning
