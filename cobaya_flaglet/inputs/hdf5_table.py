"""HDF5 tables: one dataset per column, in groups at any depth, or the fields of a compound dataset."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py

from cobaya_flaglet.inputs.table import BLOCK_ROWS, Block, Table, yaml_units
from cobaya_flaglet.support.errors import InputError, suggestion

_ASTROPY_META = ".__table_column_meta__"


class Hdf5Table(Table):
    """Columns are named by their path from `group`, or by a path from the root that starts with a slash."""

    def __init__(self, path: Path, group: str | None = None) -> None:
        self.path, self.units = path, {}
        self._columns: dict[str, tuple[str, str | None, int]] = {}  # dataset, field, length
        with h5py.File(path, "r") as file:
            self._walk(file, "", ())
        prefix = f"/{group or ''}/".replace("//", "/").replace("//", "/")
        inside = [name for name in self._columns if name.startswith(prefix)]
        if not self._columns:
            raise InputError(f"{path} holds no one-dimensional dataset. Store each column as one.")
        if not inside:
            groups = sorted({name.rpartition("/")[0][1:] or "/" for name in self._columns})
            raise InputError(f"{path} has no columns in group '{group}'. {suggestion(group, groups)}")
        self.names = [name.removeprefix(prefix) for name in inside]
        for short, full in zip(self.names, inside, strict=True):
            self._columns[short] = self._columns[full]
            if full in self.units:
                self.units[short] = self.units[full]

    def _walk(self, group: Any, prefix: str, ancestors: tuple[Any, ...]) -> None:
        """Unlike h5py's visitors, this follows soft and external links, as the DES files need."""
        for key, item in group.items():
            name = f"{prefix}/{key}"
            if isinstance(item, h5py.Group) and item not in ancestors:
                self._walk(item, name, (*ancestors, group))
            elif isinstance(item, h5py.Dataset) and item.ndim == 1 and not key.endswith(_ASTROPY_META):
                for field in item.dtype.names or [None]:
                    self._columns[f"{name}/{field}" if field else name] = (name, field, len(item))
                if key + _ASTROPY_META in group:
                    units = yaml_units([line.decode() for line in group[key + _ASTROPY_META]])
                    self.units.update({f"{name}/{field}": unit for field, unit in units.items()})
                if (unit := item.attrs.get("unit", item.attrs.get("units"))) is not None:
                    self.units[name] = unit.decode() if isinstance(unit, bytes) else str(unit)

    def matches(self, name: str) -> list[str]:
        return [name] if name in self._columns else super().matches(name)

    def length(self, names: Sequence[str]) -> int:
        lengths = {name: self._columns[name][2] for name in names}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
            raise InputError(f"{self.path}: the columns differ in length ({listed}). Set group to one table.")
        return lengths[names[0]]

    def _blocks(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Block]:
        stop = self.length(names) if stop is None else stop
        # The cache holds a large compressed chunk, which would otherwise be unpacked once per block.
        with h5py.File(self.path, "r", rdcc_nbytes=2**25) as file:
            datasets = {self._columns[name][0]: file[self._columns[name][0]] for name in names}
            for first in range(start, stop, BLOCK_ROWS):
                rows = {key: data[first : min(first + BLOCK_ROWS, stop)] for key, data in datasets.items()}
                block = {}
                for name in names:
                    dataset, field, _ = self._columns[name]
                    values = rows[dataset][field] if field else rows[dataset]
                    is_text = h5py.check_string_dtype(values.dtype)
                    block[name] = values.astype(bytes).astype(str) if is_text else values
                yield block
