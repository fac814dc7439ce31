"""The `field` section of a survey file: a simulation's maps on shells of constant redshift."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import isqrt
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cobaya_flaglet.conventions.observables import SPINS
from cobaya_flaglet.inputs.map_conventions import convention, stated_ordering
from cobaya_flaglet.inputs.tables.hdf5_table import hdf5_attributes
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.hdf5 import open_for_reading
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.transform.sphere import eb_from_healpix, eb_from_mw

logger = logging.getLogger(__name__)

Shell = tuple[np.ndarray, Mapping[str, Any], Path]  # a map as stored, its header and its file


class ShellMaps:
    """The maps that the `field` section names, with the redshift `z` and the weight of each shell.

    They are either FITS files, or arrays in one file. Each array is named after its observable, and has the
    shape [shell, pixel] or [shell, theta, phi].
    """

    def __init__(self, section: Section, observables: tuple[str, ...]) -> None:
        self._section = section.allow("path", "maps", "columns", "z", "weights", "nest", "flip", "frame")
        if ("path" in section) == ("maps" in section):
            raise section.error(
                "", "needs either path (HDF5 or .npz) or maps (HEALPix FITS files). Give one."
            )
        if "maps" in section and len(observables) > 1:
            raise section.error(
                "maps", "holds one observable. Put several in one HDF5 or .npz file, as `path`."
            )
        stored = None
        if "z" not in section and "path" in section:
            with self._arrays("z") as z:
                stored = np.ravel(z).tolist()
        given = replace(section, values={**section.values, "z": section.get("z", stored)})
        self.z: Real = np.array(given.numbers("z", above=0, below=20))
        self.weights: Real = np.array(section.numbers("weights", [1.0] * self.z.size, above=0))
        if self.weights.size != self.z.size:
            raise section.error("weights", f"must hold one number for each of the {self.z.size} shells.")

    @contextmanager
    def _arrays(self, name: str) -> Iterator[Any]:
        path = self._section.path("path")
        try:
            with open_for_reading(path) if h5py.is_hdf5(path) else np.load(path, allow_pickle=False) as file:
                if name not in file:
                    raise InputError(f"{path} has no array '{name}'. {suggestion(name, file)}")
                yield file[name]
        except InputError:
            raise
        except (OSError, ValueError, TypeError, EOFError) as error:
            raise InputError(f"Cannot read {path} ({error}). Give an HDF5 or .npz file of arrays.") from error

    def _fits_maps(self, spin: int) -> Iterator[Shell]:
        import healpy
        from astropy.io import fits

        section = self._section
        names, columns = section.get("maps"), section.get("columns")
        if not isinstance(names, list) or len(names) != self.z.size:
            raise section.error("maps", f"must list one file for each of the {self.z.size} redshifts.")
        if not isinstance(columns, list) or len(columns) != (2 if spin else 1):
            raise section.error(
                "columns", "must list the real and the imaginary part, or the convergence alone."
            )
        for name in names:
            path = replace(section, values={"maps": name}).path("maps")
            try:
                parts = np.atleast_2d(healpy.read_map(path, field=columns, dtype=float, nest=None))
                header = {**fits.getheader(path, 0), **fits.getheader(path, 1)}
            except (OSError, KeyError, IndexError, ValueError, TypeError) as error:
                raise InputError(
                    f"Cannot read the maps {columns} of {path} ({error}). Check them."
                ) from error
            yield parts[0] + 1j * parts[1] if spin else parts[0], header, path

    def _stored_maps(self, name: str) -> Iterator[Shell]:
        with self._arrays(name) as maps:
            if (
                maps.ndim not in (2, 3)
                or len(maps) != self.z.size
                or (maps.dtype.kind == "c") != (SPINS[name] > 0)
            ):
                raise self._section.error(
                    "path",
                    f"holds '{name}' as {maps.dtype} {maps.shape}. It must be [shell, pixel] or "
                    f"[shell, theta, phi] for {self.z.size} shells, and complex but for the convergence.",
                )
            header = hdf5_attributes(maps.file, maps) if isinstance(maps, h5py.Dataset) else {}
            for shell in maps:
                yield shell, header, self._section.path("path")

    def coefficients(self, name: str, ell_max: int, wanted: int, nthreads: int) -> Iterator[Complex]:
        """Yield the E and B harmonic coefficients of each shell, in equatorial coordinates.

        They reach the multipole `wanted`, or the maps' own limit if that is lower. Maps that do not reach
        `ell_max` are refused.
        """
        section, spin = self._section, SPINS[name]
        for shell, header, path in self._fits_maps(spin) if "maps" in section else self._stored_maps(name):
            limit = len(shell) - 1 if shell.ndim == 2 else 2 * isqrt(shell.size // 12)
            if limit < ell_max:
                raise section.error(
                    "", f"has maps that hold multipoles up to {limit}. Lower flaglets.ell_max."
                )
            shell, size = self._in_our_signs(shell, spin, header, path), min(limit, wanted) + 1
            nest, frame = self._is_nested(header, path), convention(section, "frame", header, path)
            try:
                alm = (
                    eb_from_mw(shell, spin, size, nthreads)
                    if shell.ndim == 2
                    else eb_from_healpix(shell, spin, size, nthreads, nest)
                )
            except InputError as error:
                raise section.error("", f"holds a bad map of {name}. {error}") from error
            yield alm if frame == "equatorial" else _equatorial(alm, frame)

    def _in_our_signs(
        self, shell: np.ndarray, spin: int, header: Mapping[str, Any], path: Path
    ) -> np.ndarray:
        """Convert a map to the HEALPix convention. The key `flip` overrides the file's header.

        The IAU's first axis points north, and that of HEALPix points south.
        """
        section, stated = self._section, str(header.get("POLCCONV", "")).strip().upper()
        if "flip" in section:
            if spin and stated in ("IAU", "COSMO") and section.flag("flip") != (stated == "IAU"):
                logger.warning(f"{path} has POLCCONV = {stated}, but {section.prefix}flip overrides it.")
            return shell.conj() if section.flag("flip") else shell
        if spin and stated not in ("", "COSMO", "HEALPIX", "IAU"):
            raise section.error("flip", f"is needed, as {path} has POLCCONV = '{stated}'. Set true or false.")
        return (-1) ** spin * shell.conj() if stated == "IAU" else shell

    def _is_nested(self, header: Mapping[str, Any], path: Path) -> bool:
        if not stated_ordering(header) or ("nest" in self._section and "path" in self._section):
            return self._section.flag("nest")
        if stated_ordering(header) not in ("RING", "NEST", "NESTED"):
            raise InputError(f"{path} has ORDERING = '{stated_ordering(header)}'. Set it to RING or NESTED.")
        return stated_ordering(header) != "RING"


def _equatorial(alm: Complex, frame: str) -> Complex:
    """Rotate E and B coefficients to equatorial coordinates. Each rotates as a scalar field does."""
    import healpy

    rotator = healpy.Rotator(coord=[frame[0].upper(), "C"])
    return np.array([rotator.rotate_alm(np.ascontiguousarray(row)) for row in alm])
