"""Export a data vector for other programs, as SACC or as a plain table with its covariance."""

import json
import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.sources import SourceDistributions
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike, atomic_path, check_writable

__all__ = ["to_sacc", "to_table", "write"]

logger = logging.getLogger(__name__)

_SACC_ENDINGS = (".sacc", ".fits")
_DELIMITERS = {".csv": ",", ".txt": " "}
_QUANTITIES = {"shear": "galaxy_shear", "convergence": "galaxy_convergence"}
_UNITS = {"r": "Mpc", "r2": "Mpc", "dtheta": "deg", "orientation": "deg", "orientation2": "deg"}


def to_table(data: DataVector, mode: str = "EE") -> Table:
    """Make a table with one row for each element of the data vector.

    Parameters
    ----------
    data : DataVector
        The measured or forecast data.
    mode : {"EE", "BB", "EB"}
        Which part of the data to take.

    Returns
    -------
    astropy.table.Table
        The labels of ``data.elements``, with radii in Mpc and angles in degrees, and then the columns
        `value`, `error` and `expected`, which is the fiducial model. Blinded data also get a column
        `blinded`.

    Examples
    --------
    >>> from cobaya_flaglet import DataVector, export
    >>> table = export.to_table(DataVector.load("data/example.h5"))
    >>> len(table), table.colnames[-3:]
    (210, ['value', 'error', 'expected'])
    """
    part = data.measurement(mode)
    table = Table(part.elements, units=_UNITS)
    table["value"], table["error"] = part.values, np.sqrt(np.diag(part.covariance))
    table["expected"] = part.expected
    if data.blinded:  # a column, since plain formats keep no comment
        table["blinded"] = np.ones(len(table), dtype=int)
    return table


def to_sacc(data: DataVector, mode: str = "EE") -> Any:
    """Convert the data to SACC, with all that another code needs to predict them.

    Each radial feature becomes a tracer. Its n(z) takes both signs, and must not be normalised. To predict an
    EE or BB element, sum the full-sky EE spectrum of its two tracers with its bandpower window, and add its
    tag `mask_term`. That tag corrects, at the fiducial parameters, for the way that the mask varies with
    redshift.

    Parameters
    ----------
    data : DataVector
        The measured or forecast data.
    mode : {"EE", "BB", "EB"}
        Which part of the data to take.

    Returns
    -------
    sacc.Sacc
        The values in their original order, with their labels as tags, and their covariance.

    Raises
    ------
    InputError
        If the package `sacc` is not installed.
    """
    try:
        import sacc
    except ImportError as error:
        raise InputError("SACC needs its package: pip install 'cobaya-flaglet[sacc]'.") from error
    part, model = data.measurement(mode), data.model
    statistic, sources = model.statistic, model.sources
    result = sacc.Sacc()

    radial = statistic.features.matrix @ statistic.basis(sources.z_obs)
    rows = SourceDistributions(sources, radial, [spin == 2 for spin in statistic.spins])
    names = [f"{name}_{f}" for name in statistic.observables for f in range(len(radial))]
    for name, nz in zip(names, rows(Nuisance.pick({}, sources.slices)), strict=True):
        result.add_tracer(
            "NZ", name, rows.z, nz, quantity=_QUANTITIES.get(name.rpartition("_")[0], "generic")
        )

    windows = {}
    if (response := model.response.get(mode)) is not None:
        for pair in np.ndindex(response.shape[:2]):
            windows[pair] = sacc.BandpowerWindow(np.arange(response.shape[-1]), response[pair].T)
    left, right = statistic.pairs(mode)
    beyond = _mask_term(data, mode)
    for index, (value, element) in enumerate(zip(part.values, part.elements, strict=True)):
        window, (f, g) = index // left.size, (side[index % left.size] for side in (left, right))
        tags = dict(zip(element.dtype.names, element.item(), strict=True))
        if windows:
            tags |= {"window": windows[tuple(statistic.observable_of[[f, g]])], "window_ind": window}
            tags["mask_term"] = float(beyond[index])
        result.add_data_point(f"galaxy_lensing_flaglet_{mode.lower()}", (names[f], names[g]), value, **tags)
    result.add_covariance(part.covariance)
    result.metadata |= {
        "creator": f"cobaya-flaglet {data.record['version']}",
        "origin": data.record["origin"],
        "fiducial": json.dumps(data.record["fiducial"]),
    }
    if data.blinded:
        result.metadata["blinded"] = True
    return result


def _mask_term(data: DataVector, mode: str) -> Real:
    """What the mask's dependence on redshift adds. It mixes the tracers, so no window can hold it."""
    model, part = data.model, data.measurement(mode)
    if not model.mask_terms:
        return np.zeros(part.values.size)
    point = model.cosmology, data.record["fiducial"], mode
    term = model.theory_vector()(*point) - replace(model, mask_terms=None).theory_vector()(*point)
    if (chi2 := float(np.sum((whitener(part.covariance) @ term) ** 2))) > 1:
        logger.warning(
            "Add each element's tag mask_term to what its window predicts. It allows for clustering and "
            "uneven depth, and is worth a chi-squared of %.1f.",
            chi2,
        )
    return term


def written_paths(path: PathLike) -> list[Path]:
    """The files that `write` makes when it is given this name."""
    path = Path(path)
    if path.suffix.lower() in _SACC_ENDINGS:
        return [path]
    if path.suffix.lower() in _DELIMITERS:
        return [path, path.with_stem(f"{path.stem}_covariance")]
    raise InputError(f"Cannot tell the format of {path}. End it in .sacc or .fits (SACC), or .csv or .txt.")


def write(data: DataVector, path: PathLike, mode: str = "EE", overwrite: bool = False) -> list[Path]:
    """Write the data as a SACC file, or as a table and its covariance.

    Parameters
    ----------
    data : DataVector
        The measured or forecast data.
    path : str or Path
        The file to write. The endings .sacc and .fits give SACC. The endings .csv and .txt give a table, and
        a second file whose name has ``_covariance`` before the ending.
    mode : {"EE", "BB", "EB"}
        Which part of the data to take.
    overwrite : bool
        Whether to replace files that exist.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> from cobaya_flaglet import DataVector, export
    >>> [path.name for path in export.write(DataVector.load("data/example.h5"), "flaglets.csv")]
    ['flaglets.csv', 'flaglets_covariance.csv']
    """
    covariance = data.measurement(mode).covariance
    paths = [check_writable(each, overwrite) for each in written_paths(path)]
    with ExitStack() as stack:
        partial = [stack.enter_context(atomic_path(each, overwrite)) for each in paths]
        if (delimiter := _DELIMITERS.get(paths[0].suffix.lower())) is None:
            to_sacc(data, mode).save_fits(str(partial[0]))
        else:
            style = "ascii.csv" if delimiter == "," else "ascii.commented_header"
            to_table(data, mode).write(partial[0], format=style)
            np.savetxt(partial[1], covariance, "%.17g", delimiter)
    return paths
