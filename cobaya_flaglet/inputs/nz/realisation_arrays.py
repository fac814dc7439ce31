"""Realisations of n(z) that are stored as arrays, in .npy, .npz and HDF5 files."""

from itertools import permutations
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cobaya_flaglet.inputs.nz.distributions import numbered_series, table_distributions
from cobaya_flaglet.inputs.nz.redshift_grid import says_z
from cobaya_flaglet.inputs.tables.array_table import ArrayTable
from cobaya_flaglet.inputs.tables.formats import binary_format, section_names
from cobaya_flaglet.inputs.tables.opening import reading
from cobaya_flaglet.inputs.tables.table import leaf
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.hdf5 import open_for_reading
from cobaya_flaglet.support.settings import Section


def scatter(realisations: Real) -> float:
    """How much the realisations in an array [realisation, slice, z] differ from one another.

    It is far larger if the array is read so that realisations and slices are mixed up.
    """
    cumulative = np.cumsum(realisations, axis=2)
    with np.errstate(all="ignore"):
        return float((cumulative / cumulative[..., -1:]).var(axis=0).mean())


def read_array(section: Section, path: Path, edges: Real, slices: int) -> tuple[Real, Real] | None:
    """The redshift edges and fractions[realisation, slice, bin] in a file, or None if it is a plain table.

    The file holds one array of three axes, or a numbered series of arrays of two. Redshifts may stand beside
    them; otherwise they are `edges`. A lone array of two axes, with no redshifts, gives fractions[row, bin].
    """
    arrays = _numeric_arrays(section, path)
    grids = {name: array for name, array in arrays.items() if array.ndim == 1}
    names = _chosen(section, path, {name: array for name, array in arrays.items() if array.ndim in (2, 3)})
    if not names or (len(names) == 1 and arrays[names[0]].ndim == 2 and grids):
        return None
    if len({arrays[name].shape for name in names}) > 1 or (len(names) > 1 and arrays[names[0]].ndim > 2):
        raise section.error(
            "columns", f"must name one array of {path}, or several of one shape with two axes."
        )
    values = arrays[names[0]] if len(names) == 1 else np.array([arrays[name] for name in names])
    given = section_names(section, "z")
    grids = {name: grid for name, grid in grids.items() if says_z(name) or leaf(name) in map(leaf, given)}
    rising = [name for name, array in arrays.items() if array.ndim == 1 and np.all(np.diff(array) > 0)]
    if not grids and (doubtful := [name for name in rising if np.any(arrays[name] % 1)]):
        raise section.error("z", f"must name the array of redshifts in {path}, which may be {doubtful[0]}.")
    lengths = {grid.size - n for grid in grids.values() for n in (0, 1)} or {edges.size - 1}
    orders = [values.transpose(axes) for axes in permutations(range(values.ndim))]
    orders = [o for o in orders if o.shape[-1] in lengths and (o.ndim == 2 or o.shape[1] == slices)]
    if not orders or (given and not grids):
        grid = "the redshifts beside it" if grids or given else "the rows of the data's own table"
        raise InputError(
            f"{path} has the shape {values.shape}. Save dn/dz as [realisation, {slices}, {max(lengths)}], "
            f"for the slices and {grid}, or name the array of redshifts with {section.prefix}z."
        )
    values = orders[0]
    if values.ndim == 3:
        values = min((order for order in orders if order.shape == values.shape), key=scatter)
    rows = values.reshape(-1, values.shape[-1])
    if not (np.isfinite(rows).all() and (rows.sum(axis=1) > 0).all()):
        raise InputError(f"{path} holds an n(z) that is zero throughout, or not finite. Remove it.")
    if grids:
        grids = {name: grid for name, grid in grids.items() if grid.size - rows.shape[1] in (0, 1)}
        edges, rows = table_distributions(section, ArrayTable(path, grids | {"n(z)": rows.T}), ["n(z)"], None)
    else:
        counts = section.choice("values", ("density", "counts"), "density") == "counts"
        rows = rows * (1.0 if counts else np.diff(edges))
    return edges, (rows / rows.sum(axis=1, keepdims=True)).reshape(*values.shape[:-1], -1)


def _chosen(section: Section, path: Path, arrays: dict[str, np.ndarray]) -> list[str]:
    """The arrays that `columns` names; or else the one of three axes, or the one numbered series."""
    if not arrays:
        return []
    if not (names := section_names(section, "columns")):
        cubes = [name for name, array in arrays.items() if array.ndim == 3]
        return numbered_series(section, str(path), cubes or list(arrays))
    found = [[full for full in arrays if f"/{full}".endswith(f"/{name.strip('/')}")] for name in names]
    if any(array.ndim == 3 for array in arrays.values()) and not all(len(each) == 1 for each in found):
        raise section.error("columns", f"must name an array of {path}. {suggestion(names[0], arrays)}")
    return [each[0] for each in found] if all(len(each) == 1 for each in found) else []


def _numeric_arrays(section: Section, path: Path) -> dict[str, np.ndarray]:
    """The arrays of a NumPy or HDF5 file by name; none for qp and SACC files, or a pattern of groups."""
    kind, group = binary_format(path), section.text("group", "/")
    arrays: dict[str, Any] = {}
    with reading(path):
        if kind == "numpy":
            stored = np.load(path, allow_pickle=False)
            if isinstance(stored, np.ndarray):
                if stored.ndim == 2 and ("z" in section or "columns" in section):
                    return {}
                arrays = {path.stem: stored}
            else:
                with stored:
                    arrays = dict(stored)
        elif kind == "hdf5":
            with open_for_reading(path) as file:
                if group in file and not any(key in file for key in ("meta/pdf_name", "tracer")):
                    arrays = _datasets(file[group])
    return {name: array for name, array in arrays.items() if array.dtype.kind in "iuf"}


def _datasets(item: Any, name: str = "") -> dict[str, np.ndarray]:
    if isinstance(item, h5py.Dataset):
        return {name or item.name[1:]: item[()]} if item.ndim else {}
    children = [(f"{name}/{key}".lstrip("/"), child) for key, child in item.items() if child is not None]
    return {key: array for path, child in children for key, array in _datasets(child, path).items()}
