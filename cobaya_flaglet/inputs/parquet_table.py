"""Parquet tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from cobaya_flaglet.inputs.table import BLOCK_ROWS, Block, Table, trim, yaml_units


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        self.path = path
        with pq.ParquetFile(path) as file:
            schema = file.schema_arrow
            sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
        self._starts = np.cumsum([0, *sizes])
        self.names = list(schema.names)
        described = (schema.metadata or {}).get(b"table_meta_yaml")
        self.units = yaml_units(described.decode().splitlines()) if described else {}
        for field in schema:
            if unit := (field.metadata or {}).get(b"unit"):
                self.units[field.name] = unit.decode()

    def length(self, names: Sequence[str]) -> int:
        return int(self._starts[-1])

    def _blocks(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Block]:
        stop = self.length(names) if stop is None else stop
        with pq.ParquetFile(self.path, buffer_size=2**20, pre_buffer=False) as file:
            for group in np.flatnonzero((self._starts[:-1] < stop) & (self._starts[1:] > start)):
                batches = file.iter_batches(BLOCK_ROWS, [int(group)], names, use_threads=False)
                blocks = ({name: b[name].to_numpy(zero_copy_only=False) for name in names} for b in batches)
                yield from trim(blocks, start - self._starts[group], stop - self._starts[group])
