"""A trained emulator, and its HDF5 file. docs/chains.md has the layout."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import h5py
import numpy as np
from cobaya.model import Model

from cobaya_flaglet.emulator.polynomial import Polynomial, PolynomialVariables
from cobaya_flaglet.emulator.region import TrainingRegion
from cobaya_flaglet.emulator.run_digest import posterior_digest
from cobaya_flaglet.emulator.table_layout import BoltzmannTable, TableLayout
from cobaya_flaglet.sampler.chain_files import BLINDED_NOTE
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.hdf5 import FileFormat

FORMAT = FileFormat("emulator", 2, "emulate")
_PARTS = {"variables": PolynomialVariables, "polynomial": Polynomial, "region": TrainingRegion}


@dataclass(frozen=True)
class BoltzmannSetup:
    """All that the tables depend on: the Boltzmann `code`, its `settings`, and its parameters."""

    code: str
    version: str
    settings: dict[str, Any]
    fixed: dict[str, Any]
    varied: tuple[str, ...]
    layout: TableLayout

    def as_text(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_text(cls, text: str) -> "BoltzmannSetup":
        tree = json.loads(text)
        tables = (
            BoltzmannTable(
                t["key"] if isinstance(t["key"], str) else tuple(t["key"]), tuple(t["z"]), tuple(t["k"])
            )
            for t in tree["layout"]["tables"]
        )
        return cls(**tree | {"varied": tuple(tree["varied"]), "layout": TableLayout(tuple(tables))})


@dataclass(frozen=True, eq=False)
class TrainedEmulator:
    """`record` tells how it was checked, and against which `posterior`."""

    setup: BoltzmannSetup
    variables: PolynomialVariables
    polynomial: Polynomial
    region: TrainingRegion
    record: dict[str, Any]

    def tables(self, inputs: Real) -> Real:
        """For the values of `setup.varied`."""
        return self.polynomial(self.variables.extended(inputs))

    def reach(self, inputs: Real) -> Real:
        """At most 1 where `tables` can be trusted."""
        return self.region.reach(self.variables(inputs))

    def reach_of(self, parameters: Mapping[str, Any]) -> Real:
        """The same, for parameters by name, each of them a number or an array."""
        return self.reach(np.stack(np.broadcast_arrays(*(parameters[x] for x in self.setup.varied)), axis=-1))

    def was_checked_for(self, model: Model) -> bool:
        """Whether it was trained for this posterior, or for the same one before its data were unblinded."""
        return self.record["posterior"] == posterior_digest(model) or self.record.get(
            "posterior_under_blinding"
        ) == posterior_digest(model, blinding=True)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        with FORMAT.writing(path, overwrite) as file:
            arrays = {
                f"{name}/{item.name}": getattr(getattr(self, name), item.name)
                for name, part in _PARTS.items()
                for item in fields(part)
            }
            for name, text in (("setup", self.setup.as_text()), ("record", json.dumps(self.record))):
                arrays[name] = np.frombuffer(text.encode(), np.uint8)
            for name, array in arrays.items():
                if array.size:
                    file.create_dataset(name, data=array, fletcher32=True, compression="gzip")
            if self.record.get("blinded"):
                file.attrs["note"] = BLINDED_NOTE

    @classmethod
    def load(cls, path: PathLike) -> "TrainedEmulator":
        with FORMAT.reading(path) as file:
            return cls._read(file)

    @classmethod
    def _read(cls, file: h5py.File) -> "TrainedEmulator":
        parts = {
            name: part(**{key: dataset[()] for key, dataset in file[name].items()})
            for name, part in _PARTS.items()
        }
        setup, record = (file[name][()].tobytes().decode() for name in ("setup", "record"))
        trained = cls(BoltzmannSetup.from_text(setup), record=json.loads(record), **parts)
        variables = trained.variables
        centre = (
            variables.centre + variables.scale * trained.region.middle + np.zeros(len(trained.setup.varied))
        )
        centre[variables.logarithmic] = np.exp(centre[variables.logarithmic])
        probe = np.append(trained.tables(centre), trained.reach(centre))
        if probe.size != trained.setup.layout.size + 1 or not np.isfinite(probe).all():
            raise ValueError("its polynomial does not give the tables that it lists")
        return trained
