"""HDF5 tables: one dataset per column, in groups at any depth, or the fields of a compound dataset."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from cobaya_flaglet.inputs.tables.entries import blanked, decoded
from cobaya_flaglet.inputs.tables.opening import yaml_columns
from cobaya_flaglet.inputs.tables.table import BLOCK_ROWS, Block, Table
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.hdf5 import open_for_reading

_ASTROPY_META = ".__table_column_meta__"
_PANDAS = (
    " It holds a pandas table, whose columns only pandas can read. Convert it with "
    "pandas.read_hdf(...).to_parquet(...)."
)


class _Column(NamedTuple):
    dataset: str
    field: str | None
    length: int
    shape: tuple[int, ...]
    unit: str | None
    transposed: bool = False
    constant: int | None = None  # the value in every row of a column that only a group's name gives


class Hdf5Table(Table):
    """A table in an HDF5 file.

    A column is named by its path from `group`, or by its path from the file's root, which starts with a
    slash.
    """

    def __init__(self, path: Path, group: str | None = None) -> None:
        super().__init__(path)
        self._columns: dict[str, _Column] = {}
        with open_for_reading(path) as file:
            self._walk(file, "", ())
        self._prefix = _as_prefix(group)
        if not self._columns:
            remedy = self.advice or " Store each column as a dataset."
            raise InputError(f"{path} holds no columns that can be read.{remedy}")
        self._name_columns()
        if not self.names:
            groups = sorted({name.rpartition("/")[0][1:] or "/" for name in self._columns})
            raise InputError(
                f"{path} has no columns in group '{group}'. {suggestion(group, groups)}{self.advice}"
            )

    def restrict(self, group: str, inside: bool) -> None:
        prefix = _as_prefix(group)
        self._columns = {n: column for n, column in self._columns.items() if n.startswith(prefix) == inside}
        self._name_columns()

    def groups(self, pattern: str) -> list[str]:
        """The groups and compound datasets with columns whose paths match a pattern such as `bins/bin_*`."""
        parts = pattern.strip("/").split("/")
        found = [name.split("/")[1:-1][: len(parts)] for name in self._columns]
        found = [own for own in found if len(own) == len(parts) and all(map(fnmatchcase, own, parts))]
        return list(dict.fromkeys(map("/".join, found)))

    def add_group_numbers(self) -> None:
        """Give each group that is named like `tomo_bin_2` a column `tomo_bin`, which holds that number."""
        for name, column in list(self._columns.items()):
            group = name.rpartition("/")[0]
            if found := re.fullmatch(r"(.*[a-z])_?(\d+)", group.rpartition("/")[2], re.I):
                number = _Column(
                    column.dataset, column.field, column.length, (), None, constant=int(found[2])
                )
                self._columns.setdefault(f"{group}/{found[1]}", number)
        self._name_columns()

    def _name_columns(self) -> None:
        columns = {name.removeprefix(self._prefix): column for name, column in self._columns.items()}
        self.names = [name for name in columns if not name.startswith("/")]
        self.units = {name: column.unit for name, column in columns.items() if column.unit}
        self.shapes = {name: column.shape for name, column in columns.items() if np.prod(column.shape) > 1}

    def _walk(self, group: Any, prefix: str, ancestors: tuple[Any, ...]) -> None:
        """Visit everything in a group. Unlike h5py, follow soft and external links, which DES files use."""
        if "pandas_type" in group.attrs and not _has_named_fields(group.get("table")):
            self.advice += _PANDAS * (_PANDAS not in self.advice)
            return
        for key, item in group.items():
            name = f"{prefix}/{key}"
            if isinstance(item, h5py.Group) and item not in ancestors and not key.startswith("_i_"):
                self._walk(item, name, (*ancestors, group))
            elif isinstance(item, h5py.Dataset) and item.ndim and not key.endswith(_ASTROPY_META):
                described = group.get(key + _ASTROPY_META)
                units = yaml_columns([line.decode() for line in described])[0] if described else {}
                if (unit := item.attrs.get("unit", item.attrs.get("units"))) is not None:
                    unit = unit.decode() if isinstance(unit, bytes) else str(unit)
                for field in item.dtype.names or [None]:
                    kind = item.dtype[field] if field else item.dtype
                    shape = item.shape[1:] + kind.shape + (2,) * (kind.base.kind == "c")
                    column = _Column(name, field, len(item), shape, units.get(field) if field else unit)
                    self._columns[f"{name}/{field}" if field else name] = column
                    self.advice += _PANDAS * (field == "values_block_0" and _PANDAS not in self.advice)
            elif item is None and isinstance(link := group.get(key, getlink=True), h5py.ExternalLink):
                self.advice += f" Its {name} is a link to {link.filename}, which is not beside it."
        self._transpose([name for name in (f"{prefix}/{key}" for key in group) if name in self._columns])

    def _transpose(self, names: Sequence[str]) -> None:
        """Read an array as [element, row], if only that fits the length of the plain columns beside it."""
        lengths = {self._columns[name].length for name in names if not self._columns[name].shape}
        for name in names:
            column = self._columns[name]
            if len(column.shape) == 1 and column.shape[0] in lengths and column.length not in lengths:
                self._columns[name] = column._replace(
                    length=column.shape[0], shape=(column.length,), transposed=True
                )

    def _column(self, name: str) -> _Column:
        return self._columns[name if name.startswith("/") else self._prefix + name]

    def _named(self, name: str) -> list[str]:
        if name in self._columns:
            return [name.removeprefix(self._prefix)]
        return super()._named(name) or ([f"/{name}"] if f"/{name}" in self._columns else [])

    def home(self, name: str) -> str:
        column = self._column(self._element(name)[0])
        return column.dataset if column.field else column.dataset.rpartition("/")[0]

    def beside(self, home: str) -> list[str]:
        return [name.removeprefix(self._prefix) for name in self._columns if self.home(name) == home]

    def full_names(self) -> dict[str, str]:
        return {name.removeprefix(self._prefix): name for name in self._columns}

    def attributes(self, name: str) -> dict[str, Any]:
        """Return the attributes of a column's dataset and of the groups above it, named in upper case."""
        parts = self._column(self._element(name)[0]).dataset.split("/")
        with open_for_reading(self.path) as file:
            return hdf5_attributes(*(file["/".join(parts[:n]) or "/"] for n in range(1, len(parts) + 1)))

    def _length(self, names: Sequence[str]) -> int:
        lengths = {name: self._column(name).length for name in names}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
            raise InputError(f"{self.path}: the columns differ in length ({listed}). Set group to one table.")
        return lengths[names[0]]

    def _blocks(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Block]:
        stop = self._length(names) if stop is None else stop
        columns = {name: self._column(name) for name in names}
        constants = {name: column.constant for name, column in columns.items() if column.constant is not None}
        columns = {name: column for name, column in columns.items() if name not in constants}
        turned = {column.dataset for column in columns.values() if column.transposed}
        # The cache holds a large compressed chunk, which would otherwise be unpacked once per block.
        with open_for_reading(self.path, rdcc_nbytes=2**25) as file:
            datasets = {column.dataset: file[column.dataset] for column in columns.values()}
            attributes = {key: hdf5_attributes(data) for key, data in datasets.items()}
            for first in range(start, stop, BLOCK_ROWS):
                part = slice(first, min(first + BLOCK_ROWS, stop))
                rows = {
                    key: data[:, part].T if key in turned else data[part] for key, data in datasets.items()
                }
                yield {
                    name: _decode(rows[key][field] if field else rows[key], attributes[key])
                    for name, (key, field, *_) in columns.items()
                } | {name: np.full(part.stop - first, value) for name, value in constants.items()}


def hdf5_attributes(*items: Any) -> dict[str, Any]:
    """The single-valued attributes of groups or datasets, named in upper case. The last item's prevail."""
    found = {}
    for item in items:
        for key in item.attrs:
            if item.attrs.get_id(key).shape in ((), (1,)):
                value = np.ravel(item.attrs[key])[0]
                found[key.upper()] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return found


def _decode(stored: np.ndarray, attributes: dict[str, Any]) -> np.ndarray:
    """Text as strings, and numbers as netCDF packs them."""
    if h5py.check_string_dtype(stored.dtype):
        return decoded(stored.astype(bytes))
    values = stored
    if "SCALE_FACTOR" in attributes or "ADD_OFFSET" in attributes:
        values = stored * np.float64(attributes.get("SCALE_FACTOR", 1)) + attributes.get("ADD_OFFSET", 0)
    null = attributes.get("_FILLVALUE", attributes.get("MISSING_VALUE"))
    return values if null is None else blanked(values, stored == null)


def _as_prefix(group: str | None) -> str:
    return f"/{group or ''}/".replace("//", "/").replace("//", "/")


def _has_named_fields(table: Any) -> bool:
    """Whether pandas stored some columns under their own names, as it does with `data_columns`."""
    fields = getattr(getattr(table, "dtype", None), "names", None) or ()
    return any(field != "index" and not field.startswith("values_block_") for field in fields)
