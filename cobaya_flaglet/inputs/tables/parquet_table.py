"""Parquet tables."""

import json
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cobaya_flaglet.inputs.tables.entries import decoded
from cobaya_flaglet.inputs.tables.opening import yaml_columns
from cobaya_flaglet.inputs.tables.table import BLOCK_ROWS, Block, Table, trim


class ParquetTable(Table):
    """A Parquet file. If it is part of a partitioned table, folders such as bin=2/ add columns to it."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with pq.ParquetFile(path) as file:
            schema = file.schema_arrow
            sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            lists = [field.name for field in schema if _is_list(field.type)]
            if lists and sum(sizes):
                first = next(file.iter_batches(2**8, columns=lists, use_threads=False))
                self.shapes = {name: _rows_of(first[name]).shape[1:] for name in lists}
        self._starts = np.cumsum([0, *sizes])
        folders = takewhile(lambda folder: "=" in folder, reversed(path.parent.parts))
        self._partition = dict(unquote(folder).split("=", 1) for folder in folders)
        self._partition = {name: value for name, value in self._partition.items() if name not in schema.names}
        self._fields = {f.name: [f.name] for f in schema} | {
            f"{f.name}.{part.name}": [f.name, part.name]
            for f in schema
            if pa.types.is_struct(f.type)
            for part in f.type
        }
        self.names = [
            *schema.names,
            *(n for n, path in self._fields.items() if len(path) > 1),
            *self._partition,
        ]
        metadata = schema.metadata or {}
        if described := metadata.get(b"table_meta_yaml"):
            self.units, _ = yaml_columns(described.decode().splitlines())
        for field in schema:
            if unit := (field.metadata or {}).get(b"unit"):
                self.units[field.name] = unit.decode()
        if "__index_level_0__" in json.loads(metadata.get(b"pandas", "{}")).get("index_columns", []):
            self.row_labels = "__index_level_0__"

    def _length(self, names: Sequence[str]) -> int:
        return int(self._starts[-1])

    def _blocks(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Block]:
        stop = self._length(names) if stop is None else stop
        stored = sorted({self._fields[name][0] for name in names if name in self._fields}) or self.names[:1]
        with pq.ParquetFile(self.path, buffer_size=2**20, pre_buffer=False) as file:
            for group in np.flatnonzero((self._starts[:-1] < stop) & (self._starts[1:] > start)):
                batches = file.iter_batches(BLOCK_ROWS, [int(group)], stored, use_threads=False)
                blocks = ({name: self._column(batch, name) for name in names} for batch in batches)
                yield from trim(blocks, start - self._starts[group], stop - self._starts[group])

    def _column(self, batch: Any, name: str) -> np.ndarray:
        if name in self._partition:
            text = self._partition[name]
            return np.full(len(batch), int(text) if text.isdecimal() and str(int(text)) == text else text)
        outer, *inner = self._fields[name]
        column = pc.struct_field(batch[outer], inner) if inner else batch[outer]
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_binary(column.type) or pa.types.is_fixed_size_binary(column.type):
            return decoded(np.array([entry or b"" for entry in column.to_pylist()], bytes))
        return _rows_of(column) if _is_list(column.type) else column.to_numpy(zero_copy_only=False)


def _is_list(kind: Any) -> bool:
    is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    return is_list and (pa.types.is_floating(kind.value_type) or pa.types.is_integer(kind.value_type))


def _rows_of(lists: Any) -> np.ndarray:
    """Turn lists into an array [row, element], with NaN where a list is missing or is too short."""
    lengths = np.nan_to_num(lists.value_lengths().to_numpy(zero_copy_only=False))
    rows = np.full((len(lists), int(max(lengths.max(), 1))), np.nan)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = lists.flatten().to_numpy(zero_copy_only=False)
    return rows
