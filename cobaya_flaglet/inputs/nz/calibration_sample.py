"""A calibration sample: galaxies whose observed and true redshifts are both known."""

import logging
from collections.abc import Sequence

import numpy as np

from cobaya_flaglet.conventions.slices import SENTINEL_REDSHIFT
from cobaya_flaglet.inputs.tables.formats import section_tables
from cobaya_flaglet.inputs.tables.identifiers import shared_ids
from cobaya_flaglet.inputs.tables.stack import name_files
from cobaya_flaglet.inputs.tables.table import Table
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)


def read_calibration_sample(section: Section) -> tuple[Real, Real, Real]:
    """Observed redshift, true redshift and weight of each calibrator, from one or more files."""
    tables = section_tables(section.allow("path", "hdu", "group", "comments", "columns"))
    columns = section.section("columns").allow("z_observed", "z_true", "weight")
    keys = ["z_observed", "z_true"]
    if "weight" in columns or ("columns" not in section and any(t.matches("weight") for t in tables)):
        keys.append("weight")
    observed, true, weight = np.concatenate([_read_pairs(table, columns, keys) for table in tables], axis=1)
    if not weight.size:
        raise InputError(f"{name_files([t.path for t in tables])}: every weight is zero. Check that column.")
    return observed, true, weight


def _read_pairs(table: Table, columns: Section, keys: Sequence[str]) -> tuple[Real, Real, Real]:
    names = [table.find(columns.text(key, key), f"{columns.prefix}{key}") for key in keys]
    unused = [name for guess in ("weight", "weights", "w") for name in table.matches(guess)]
    if unused and len(keys) == 2 and "weight" not in columns.values:
        logger.warning(
            f"{table.path} has a column '{unused[0]}', but the pairs are read with equal weights. Add "
            f"'weight: {unused[0]}' to {columns.prefix.rstrip('.')}, or 'weight: null' if that is meant."
        )
    if len({table.home(name) for name in names}) > 1:
        _refuse_other_ids(table, names)
    observed, true, *weights = table.read(names, ignore_zero=names[2] if len(names) == 3 else None)
    weight = weights[0] if weights else np.ones(len(true))
    limits = (SENTINEL_REDSHIFT, SENTINEL_REDSHIFT, np.inf)
    for name, values, limit in zip(names, (observed, true, weight), limits, strict=False):
        if (bad := (values < 0) | (values > limit)).any():
            raise InputError(
                f"{table.path}: column '{name}' has {bad.sum():,} negative or sentinel values, such as "
                f"{values[bad][0]:g}. Remove those rows, or give them zero weight."
            )
    return observed, true, weight


def _refuse_other_ids(table: Table, names: Sequence[str]) -> None:
    for name in names[1:]:
        for pair in shared_ids(*(table.beside(table.home(column)) for column in (names[0], name))):
            first, second = (table.whole([column])[column] for column in pair)
            if not np.array_equal(first, second):
                raise InputError(
                    f"{table.path}: {pair[0]} and {pair[1]} differ, so the rows of {names[0]} and {name} do "
                    "not correspond. Store the pairs in one table."
                )
