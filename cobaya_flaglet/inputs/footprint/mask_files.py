"""Masks in files: HEALPix maps, full or partial, as FITS, HealSparse, an array or any table."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
from astropy.io import fits

from cobaya_flaglet.inputs.footprint.pixel_mask import PixelMask
from cobaya_flaglet.inputs.map_conventions import convention
from cobaya_flaglet.inputs.tables.entries import as_numbers
from cobaya_flaglet.inputs.tables.fits_table import table_hdu
from cobaya_flaglet.inputs.tables.formats import binary_format, section_table
from cobaya_flaglet.inputs.tables.opening import reading
from cobaya_flaglet.inputs.tables.table import leaf
from cobaya_flaglet.support.arrays import Index
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.settings import Section

Arrays = tuple[Mapping[str, Any], np.ndarray | None, np.ndarray]  # header, pixel numbers if partial, values

_KEYS = ("path", "column", "pixels", "hdu", "group", "nside", "ordering", "frame")
_PIXELS = re.compile(r"(i|h|hp|hpx|heal)?_?pix(els?)?(_?(id|index|num|number|ring|nest|nested|\d+))*|hpx|ipx")
_CARD = re.compile(r"\b(nside(?=\W+\d)|ordering|nest(?= *=)|coordsys)\b[ =:'\"]+(\w+)", re.I)
_FINEST_SPARSE = 8192  # finer HealSparse maps are averaged down to this nside


def read_mask(footprint: Section) -> PixelMask:
    """The mask under the key `map`: a path, or a mapping with the path and how to read it."""
    if isinstance(footprint.get("map"), Mapping):
        options = footprint.section("map").allow(*_KEYS)
        path = options.path("path")
    else:
        options, path = Section({}, footprint.source, prefix=f"{footprint.prefix}map."), footprint.path("map")
    with reading(path):
        header, listed, values = _read_arrays(path, options)
        nside = options.integer("nside", None, at_least=1) or int(header.get("NSIDE", 0))
    ordering, frame = (convention(options, key, header, path) for key in ("ordering", "frame"))
    if listed is not None and not nside:
        raise options.error("nside", f"is needed, as {path} lists pixels and does not say. Add it.")
    if listed is not None and not np.array_equal(listed, np.round(listed)):
        raise options.error("pixels", f"must name a column of whole numbers in {path}.")
    pixels: Index | None = None if listed is None else listed.astype(np.int64)
    nside = nside or round((values.size / 12) ** 0.5)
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


def _read_arrays(path: Path, options: Section) -> Arrays:
    if path.suffix == ".npy" and "pixels" not in options:
        array = np.load(path, allow_pickle=False)
        if not array.dtype.names:
            return {}, None, array.ravel()
    if binary_format(path) != "fits":
        return _table_arrays(path, options)
    with warnings.catch_warnings(action="ignore"):
        primary = dict(fits.getheader(path))
    return (
        _healsparse(path, options)
        if primary.get("PIXTYPE") == "HEALSPARSE"
        else _fits(path, options, primary)
    )


def _fits(path: Path, options: Section, primary: Mapping[str, Any]) -> Arrays:
    with table_hdu(path, options.get("hdu", None)) as hdu:
        header, names = {**primary, **hdu.header}, [name.upper() for name in hdu.columns.names]
        if header.get("ORDERING") in ("NUNIQ", "RANGE") or names == ["UNIQ"]:
            raise InputError(
                f"{path} is a MOC. List its NESTED pixels at one order, as mocpy's MOC.flatten does, and "
                "give those as a table with a column PIXEL."
            )
        explicit = header.get("INDXSCHM") == "EXPLICIT" or header.get("OBJECT") == "PARTIAL"
        columns = _choose(path, options, names, explicit)
        pixels, values = (np.array(hdu.data[name]).ravel() if name else None for name in columns)
    return header, pixels, np.ones_like(pixels, float) if values is None else values


def _table_arrays(path: Path, options: Section) -> Arrays:
    table = section_table(options, path)
    names = [name for name in table.names if name != table.row_labels]
    columns = _choose(path, options, names, False)
    if table.row_labels and not columns[0]:
        columns = table.row_labels, columns[1]
    header = {key.upper(): value for key, value in _CARD.findall(table.remarks)}
    header |= table.attributes(columns[1] or str(columns[0]))
    pixels, values = (as_numbers(table.whole([name])[name]) if name else None for name in columns)
    return header, pixels, np.ones_like(pixels, float) if values is None else values


def _choose(path: Path, options: Section, names: list[str], explicit: bool) -> tuple[str | None, str | None]:
    """The columns of the pixel numbers and of the values, either of which may be absent."""

    def named(key: str, problem: str) -> str:
        wanted = options.text(key, "")
        found = [name for name in names if wanted.lower().lstrip("/") in (name.lower(), leaf(name))]
        if len(found) != 1:
            raise options.error(key, f"must name {problem} in {path}. {suggestion(wanted, names)}")
        return found[0]

    likely = [name for name in names if _PIXELS.fullmatch(leaf(name)) and name != options.get("column", None)]
    pixels = likely[0] if len(likely) == 1 else names[0] if explicit else None
    if "pixels" in options or (not pixels and (likely or names[:2] == ["col1", "col2"])):
        pixels = named("pixels", "the column of pixel numbers")
    names = [name for name in names if name != pixels]
    if "column" in options or len(names) > 1:
        return pixels, named("column", "the mask")
    return pixels, names[0] if names else None


def _healsparse(path: Path, options: Section) -> Arrays:
    try:
        from healsparse import HealSparseMap
    except ImportError:
        raise InputError(
            f"{path} is a HealSparse map. To read it, pip install 'cobaya-flaglet[healsparse]'."
        ) from None
    sparse = HealSparseMap.read(str(path))
    if sparse.is_rec_array:
        sparse = sparse[options.choice("column", sparse.dtype.names)]
    nside = min(sparse.nside_sparse, max(_FINEST_SPARSE, sparse.nside_coverage))
    merged = (sparse.nside_sparse // nside) ** 2
    pixels, values = [np.zeros(0, np.int64)], [np.zeros(0)]
    for valid in sparse.iter_valid_pixels_by_covpix():
        fine = sparse[valid]
        if sparse.is_wide_mask_map or (fine.dtype.kind in "iu" and np.any((fine < 0) | (fine > 1))):
            raise InputError(
                f"{path} is a HealSparse map of bits or counts. Make of it a map that is true, or holds the "
                "observed fraction, where the sky is kept."
            )
        coarse, index = np.unique(valid // merged, return_inverse=True)
        pixels.append(coarse)
        values.append(np.bincount(index, fine) / merged)
    return {"NSIDE": nside, "ORDERING": "NESTED"}, np.concatenate(pixels), np.concatenate(values)
