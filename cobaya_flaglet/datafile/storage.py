"""The HDF5 data file, and the small files that hold one mock's values. docs/file-format.md has the layout."""

import json
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import h5py
import numpy as np

from cobaya_flaglet.datafile.contents import Measurement, SurveyModel
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.redshifts import GaussianRedshifts, ScatteredRedshifts, TabulatedRedshifts
from cobaya_flaglet.lensing.sources import Sources
from cobaya_flaglet.statistic.angular import AngularWindows
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.mask_terms import MaskTerms
from cobaya_flaglet.statistic.radial import Features, RadialBasis
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.hdf5 import FileFormat

DATA, MOCK = FileFormat("data", 3, "measure"), FileFormat("mock", 1, "mocks")
_REDSHIFT_MODELS = {
    "gaussian": GaussianRedshifts,
    "tabulated": TabulatedRedshifts,
    "scattered": ScatteredRedshifts,
}


def _entries(instance: Any, *skipped: str) -> dict[str, Any]:
    return {item.name: getattr(instance, item.name) for item in fields(instance) if item.name not in skipped}


def _write(group: h5py.Group, tree: Mapping[str, Any]) -> None:
    """Mappings become groups, arrays datasets with checksums, and the rest attributes."""
    for name, value in tree.items():
        if isinstance(value, Mapping):
            _write(group.create_group(name), value)
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.size > 0)
        elif value is not None:
            group.attrs[name] = value


def _read(group: h5py.Group) -> dict[str, Any]:
    tree = {
        name: value.item() if isinstance(value, np.generic) else value for name, value in group.attrs.items()
    }
    for name, member in group.items():
        tree[name] = _read(member) if isinstance(member, h5py.Group) else member[()]
        if (
            isinstance(member, h5py.Dataset)
            and member.dtype.kind == "f"
            and not np.isfinite(tree[name]).all()
        ):
            raise ValueError(f"{member.name} holds values that are not finite")
    return tree


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def write_data(
    measurements: Mapping[str, Measurement],
    record: Mapping[str, Any],
    model: SurveyModel,
    path: PathLike,
    overwrite: bool,
) -> None:
    """Write the parts of a data vector to a data file."""
    statistic, sources = model.statistic, model.sources
    kind = next(name for name, cls in _REDSHIFT_MODELS.items() if isinstance(sources.redshifts, cls))
    tree = {
        "record": json.dumps(record, default=_plain),
        "fingerprint": statistic.fingerprint,
        **{mode: _entries(measurement) for mode, measurement in measurements.items()},
        "statistic": {
            "observables": ",".join(statistic.observables),
            **{name: _entries(getattr(statistic, name)) for name in ("basis", "features", "windows")},
        },
        "sources": _entries(sources) | {"redshifts": {"kind": kind, **_entries(sources.redshifts)}},
        "cosmology": _entries(model.cosmology),
        **_entries(model, "statistic", "sources", "cosmology", "mask_terms", "mode_counts"),
        "modes": model.mode_counts,
        "mask_terms": model.mask_terms and _entries(model.mask_terms),
    }
    # Version 3 changed only how data are blinded, so other files stay readable by a release of version 2.
    is_newest = "blinding" in record and "chi2" not in record["blinding"].get("shape_test", {})
    with replace(DATA, version=3 if is_newest else 2).writing(path, overwrite) as file:
        _write(file, tree)


def read_data(path: PathLike) -> tuple[dict[str, Measurement], dict[str, Any], SurveyModel]:
    """Read a data file of any version, and return its measurements, its record and its model."""
    with DATA.reading(path) as file:
        tree = _read(file)
        parts, redshifts = tree["statistic"], tree["sources"].pop("redshifts")
        statistic = Statistic(
            tuple(parts["observables"].split(",")),
            RadialBasis(**parts["basis"]),
            Features(**parts["features"]),
            AngularWindows(**parts["windows"]),
        )
        sources = Sources(**tree["sources"], redshifts=_REDSHIFT_MODELS[redshifts.pop("kind")](**redshifts))
        cosmology = TabulatedCosmology(**tree["cosmology"])
        measurements = {
            mode: Measurement(**tree[mode]) for mode in statistic.modes if mode in tree or mode == "EE"
        }
        for mode, measurement in measurements.items():
            size = statistic.size(mode)
            if measurement.values.shape != (size,) or measurement.covariance.shape != (size, size):
                raise ValueError(f"{mode} does not hold the {size} elements that its statistic defines")
            if any(term.shape != (size * (size + 1) // 2,) for term in measurement.terms.values()):
                raise ValueError(f"{mode}/terms does not hold triangles of {size} elements")
        terms = MaskTerms(**tree["mask_terms"]) if "mask_terms" in tree else None
        model = SurveyModel(
            statistic, sources, tree["response"], cosmology, tree["noise"], tree["modes"], terms
        )
        record = json.loads(tree["record"])
        if missing := {"origin", "version", "settings", "fiducial", "warnings"} - record.keys():
            raise ValueError(f"its record lacks {', '.join(sorted(missing))}")
        return measurements, record, model


def write_mock(
    path: PathLike, values: Mapping[str, Real], fingerprint: str, recipe: str, overwrite: bool = False
) -> None:
    """Write one mock's values of EE, BB and EB to a file.

    `recipe` identifies what was measured, so that a resumed batch can recognise its own files.
    """
    tree = {mode: {"values": vector} for mode, vector in values.items()}
    with MOCK.writing(path, overwrite) as file:
        _write(file, {"fingerprint": fingerprint, "recipe": recipe, **tree})


def read_mock(path: PathLike, fingerprint: str, mode: str = "EE") -> tuple[Real, str]:
    """Return the values of one mode, and the recipe, from a mock's file or a data file.

    The file must have this `fingerprint`, which shows that it has the data's features and windows.
    """
    with MOCK.reading(path, DATA) as file:
        if file.attrs["fingerprint"] != fingerprint:
            raise InputError(
                f"{path} was measured with another basis or other windows than the data. Remove it, and "
                "measure the mocks with 'cobaya-flaglet mocks --like' and the data file."
            )
        return _read(file[mode])["values"], str(file.attrs.get("recipe", ""))
