"""A trained emulator, and its HDF5 file. docs/chains.md has the layout."""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cobaya_flaglet.arrays import Real
from cobaya_flaglet.emulator.layout import Layout, Table
from cobaya_flaglet.emulator.polynomial import Polynomial, Variables
from cobaya_flaglet.emulator.region import Region
from cobaya_flaglet.errors import InputError
from cobaya_flaglet.files import PathLike, atomic_path

FORMAT, FORMAT_VERSION = "cobaya-flaglet emulator", 1
_PARTS = {"variables": Variables, "polynomial": Polynomial, "region": Region}
_REMEDY = "Make it with 'cobaya-flaglet emulate'."


@dataclass(frozen=True)
class Setup:
    """All that the tables depend on: the Boltzmann `code`, its `settings`, and its parameters."""

    code: str
    version: str
    settings: dict[str, Any]
    fixed: dict[str, Any]
    varied: tuple[str, ...]
    layout: Layout

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_text(cls, text: str) -> "Setup":
        tree = json.loads(text)
        tables = (
            Table(t["key"] if isinstance(t["key"], str) else tuple(t["key"]), tuple(t["z"]), tuple(t["k"]))
            for t in tree["layout"]["tables"]
        )
        return cls(**tree | {"varied": tuple(tree["varied"]), "layout": Layout(tuple(tables))})


@dataclass(frozen=True, eq=False)
class Trained:
    """`record` tells how it was checked, and against which `posterior`."""

    setup: Setup
    variables: Variables
    polynomial: Polynomial
    region: Region
    record: dict[str, Any]

    def tables(self, inputs: Real) -> Real:
        """For the values of `setup.varied`."""
        return self.polynomial(self.variables(inputs))

    def reach(self, inputs: Real) -> Real:
        """At most 1 where `tables` can be trusted."""
        return self.region.reach(self.variables(inputs))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        with (
            atomic_path(path, overwrite) as partial,
            h5py.File(partial, "w", libver=("v108", "v108")) as file,
        ):
            file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
            arrays = {
                f"{name}/{item.name}": getattr(getattr(self, name), item.name)
                for name, part in _PARTS.items()
                for item in fields(part)
            }
            for name, text in (("setup", self.setup.as_text()), ("record", json.dumps(self.record))):
                arrays[name] = np.frombuffer(text.encode(), np.uint8)
            for name, array in arrays.items():
                file.create_dataset(name, data=array, fletcher32=True, compression="gzip")

    @classmethod
    def load(cls, path: PathLike) -> "Trained":
        if not Path(path).is_file():
            raise InputError(f"There is no emulator {path} (looked for {Path(path).absolute()}). {_REMEDY}")
        try:
            if not h5py.is_hdf5(path):
                raise InputError(f"{path} is not an HDF5 file, so it is no emulator. {_REMEDY}")
            with h5py.File(path, "r", locking=False) as file:
                if str(file.attrs.get("format")) != FORMAT:
                    raise InputError(f"{path} holds no cobaya-flaglet emulator. {_REMEDY}")
                if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                    raise InputError(
                        f"{path} has format version {version}, and this release reads up to "
                        f"{FORMAT_VERSION}. Upgrade cobaya-flaglet."
                    )
                return cls._read(file)
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError) as error:
            raise InputError(
                f"{path} is truncated or damaged ({error}). Copy it again, or train it again."
            ) from error

    @classmethod
    def _read(cls, file: h5py.File) -> "Trained":
        parts = {
            name: part(**{item.name: file[name][item.name][()] for item in fields(part)})
            for name, part in _PARTS.items()
        }
        setup, record = (file[name][()].tobytes().decode() for name in ("setup", "record"))
        trained = cls(Setup.from_text(setup), record=json.loads(record), **parts)
        centre = trained.region.middle + np.zeros(len(trained.setup.varied))
        probe = np.append(trained.polynomial(centre), trained.region.reach(centre))
        if probe.size != trained.setup.layout.size + 1 or not np.isfinite(probe).all():
            raise ValueError("its polynomial does not give the tables that it lists")
        return trained
