"""The `field` section of a survey file: a simulation's maps on shells of constant redshift."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import isqrt
from typing import Any

import h5py
import numpy as np

from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.observables import SPINS
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.transform.sphere import eb_from_healpix, eb_from_mw


class ShellMaps:
    """One file of arrays [shell, pixel] or [shell, theta, phi], named for their observables, or FITS maps."""

    def __init__(self, section: Section, observables: tuple[str, ...]) -> None:
        self._section = section.allow("path", "maps", "columns", "z", "weights", "nest", "flip")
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
            with h5py.File(path, "r") if h5py.is_hdf5(path) else np.load(path, allow_pickle=False) as file:
                if name not in file:
                    raise InputError(f"{path} has no array '{name}'. {suggestion(name, file)}")
                yield file[name]
        except InputError:
            raise
        except (OSError, ValueError, TypeError, EOFError) as error:
            raise InputError(f"Cannot read {path} ({error}). Give an HDF5 or .npz file of arrays.") from error

    def _fits_maps(self, spin: int) -> Iterator[np.ndarray]:
        import healpy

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
                parts = np.atleast_2d(healpy.read_map(path, field=columns, dtype=float))
            except (OSError, KeyError, IndexError, ValueError, TypeError) as error:
                raise InputError(
                    f"Cannot read the maps {columns} of {path} ({error}). Check them."
                ) from error
            yield parts[0] + 1j * parts[1] if spin else parts[0]

    def _stored_maps(self, name: str) -> Iterator[np.ndarray]:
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
            yield from maps

    def coefficients(self, name: str, ell_max: int, wanted: int, nthreads: int) -> Iterator[Complex]:
        """Each shell's E and B, up to `wanted` or as far as the maps allow, which must reach ell_max."""
        section, spin = self._section, SPINS[name]
        nest = section.flag("nest") and "path" in section
        for shell in self._fits_maps(spin) if "maps" in section else self._stored_maps(name):
            limit = len(shell) - 1 if shell.ndim == 2 else 2 * isqrt(shell.size // 12)
            if limit < ell_max:
                raise section.error(
                    "", f"has maps that hold multipoles up to {limit}. Lower flaglets.ell_max."
                )
            shell, size = shell.conj() if section.flag("flip") else shell, min(limit, wanted) + 1
            try:
                yield (
                    eb_from_mw(shell, spin, size, nthreads)
                    if shell.ndim == 2
                    else eb_from_healpix(shell, spin, size, nthreads, nest)
                )
            except InputError as error:
                raise section.error("", f"holds a bad map of {name}. {error}") from error
