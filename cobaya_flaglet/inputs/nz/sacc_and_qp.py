"""n(z) in the files of SACC and of qp, as plain tables."""

import warnings
from pathlib import Path

import numpy as np

from cobaya_flaglet.inputs.tables.array_table import ArrayTable
from cobaya_flaglet.inputs.tables.formats import binary_format
from cobaya_flaglet.inputs.tables.opening import reading
from cobaya_flaglet.inputs.tables.table import Table
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.hdf5 import open_for_reading

_QP = {"hist": ("bins", "pdfs"), "interp": ("xvals", "yvals")}  # the grid and the densities


def density_tables(path: Path) -> dict[str, Table]:
    """A table of z and dn/dz for each distribution, by name. Empty unless it is a SACC or a qp file."""
    with reading(path):
        kind = binary_format(path)
        if kind == "fits":
            from astropy.io import fits

            with warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
                if not any("SACCTYPE" in hdu.header for hdu in hdus):
                    return {}
            return _sacc_tracers(path, "load_fits")
        if kind == "hdf5":
            with open_for_reading(path) as file:
                if "meta/pdf_name" in file:
                    return _qp_ensemble(
                        path, {k: v[()] for g in ("meta", "data") for k, v in file[g].items()}
                    )
                is_sacc = "sacc_hdf5_version" in file or ("tracer" in file and "data" in file)
            return _sacc_tracers(path, "load_hdf5") if is_sacc else {}
    return {}


def _sacc_tracers(path: Path, loader: str) -> dict[str, Table]:
    try:
        import sacc
    except ImportError:
        raise InputError(f"{path} is a SACC file. To read it, pip install 'cobaya-flaglet[sacc]'.") from None
    with warnings.catch_warnings(action="ignore"):
        tracers = getattr(sacc.Sacc, loader)(str(path)).tracers
    tables: dict[str, Table] = {
        name: ArrayTable(path, {"z": np.asarray(tracer.z), name: np.asarray(tracer.nz)})
        for name, tracer in tracers.items()
        if hasattr(tracer, "nz")
    }
    if not tables:
        raise InputError(f"{path} is a SACC file without an NZ tracer. Check that it is the right file.")
    return tables


def _qp_ensemble(path: Path, arrays: dict[str, np.ndarray]) -> dict[str, Table]:
    form = np.ravel(arrays["pdf_name"]).astype(str)[0]
    if form not in _QP:
        raise InputError(
            f"{path} is a qp ensemble of the form '{form}'. Convert it with "
            "qp.convert(ensemble, 'hist', bins=edges), and write that."
        )
    z, densities = (arrays[key] for key in _QP[form])
    return {
        f"bin{i}": ArrayTable(path, {"z": z.ravel(), f"bin{i}": row})
        for i, row in enumerate(np.atleast_2d(densities), start=1)
    }
