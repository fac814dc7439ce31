"""Warnings about columns that look as if they should change the result, but that the settings leave out."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from cobaya_flaglet.inputs.catalogue.catalogue_settings import CatalogueSettings
from cobaya_flaglet.inputs.catalogue.columns import CatalogueFile
from cobaya_flaglet.inputs.catalogue.sheared_copies import KEY
from cobaya_flaglet.inputs.tables.entries import as_numbers
from cobaya_flaglet.inputs.tables.table import Table, leaf
from cobaya_flaglet.support.errors import InputError

logger = logging.getLogger(__name__)

_RESPONSE_KEYS = ("R", "R11", "R22", KEY)
_RESPONSE = "a shear response", _RESPONSE_KEYS
_BIAS_NAMES = r"m|(.*_)?(bias_m|m_?bias|m_?corr|mult(iplicative)?_bias)"
# The term, its usual names, the range of its typical value, what it is, and the keys that settle it. A range
# is given where the name could also mean something else, as R may be a magnitude.
_TERMS = (
    ("R11", r"(mcal_|metacal_)?r_?(gamma_?|g_?)?1_?1", None, *_RESPONSE),
    ("R11", r"(.*_)?r_?1_?1(_.*)?|(mcal_|metacal_)?r_?1", (0.2, 1.3), *_RESPONSE),
    ("R", r"(mcal_|metacal_)?r(_?gamma|_?g|_mean)?|(.*_)?resp(onse)?", (0.2, 1.3), *_RESPONSE),
    ("m", _BIAS_NAMES, (-0.5, 0.3), "a multiplicative bias", ("m",)),
    ("e_rms", r"(.*_)?(e_?rms|rms_e)", (0.3, 0.5), "the r.m.s. of distortions", ("e_rms", *_RESPONSE_KEYS)),
)


def warn_of_unused(rules: CatalogueSettings, source: CatalogueFile) -> None:
    """Warn of a weight, a mask or a calibration that the catalogue has and the settings do not use."""
    table, section = source.table, rules.section
    unused = [name for guess in ("W", "weight", "weights") for name in table.matches(guess)]
    unused += [guess for guess in ("W", "weight", "weights") if source.has(guess)]
    if unused and "weight" not in source.columns and "weight" not in section.section("columns").values:
        logger.warning(
            f"{table.path} has a column '{unused[0]}', but the galaxies are read with equal weights. "
            f"Add 'weight: {unused[0]}' to columns, or 'weight: null' if that is meant."
        )
    ends = ("_mask", "_masked", "_flag", "_flags", "_valid")
    guesses = ["mask", "masked", *(name + end for name in source.columns.values() for end in ends)]
    known = [column for name in section.section("select").values for column in table.matches(str(name))]
    for mask in dict.fromkeys(name for guess in guesses for name in table.matches(guess)):
        if mask not in known:
            logger.warning(
                f"{table.path} has a column '{mask}', which is not applied. Give it a condition in "
                f"{section.prefix}select, or '{mask}: null' there if every row is meant."
            )
    if "shear" in rules.observables and section.values.get("calibration", {}) is not None:
        _warn_of_calibration(rules, source)


def _warn_of_calibration(rules: CatalogueSettings, source: CatalogueFile) -> None:
    settled = set(rules.section.section("calibration").values)
    for term, pattern, typical, meaning, keys in _TERMS:
        for table, name in _unread(source, pattern):
            if settled.isdisjoint(keys) and (typical is None or _lies_in(table, name, *typical)):
                settled.add(term)
                both = " and R22" * (term == "R11" or name in table.shapes)
                logger.warning(
                    f"{table.path} has a column '{name}', which looks like {meaning}, but the shapes are not "
                    f"calibrated with it. Give {'R11' if both else term}{both} in {rules.section.prefix}"
                    f"calibration, or '{keys[0]}: null' there if that is meant."
                )


def _unread(source: CatalogueFile, pattern: str) -> Iterator[tuple[Table, str]]:
    read = {(table, name.strip('"')) for origins in source.origins.values() for table, name in origins}
    for table in [source.table, *(join.tables[0] for join in source.joins)]:
        for name in table.names:
            if re.fullmatch(pattern, leaf(name)) and (table, name) not in read and not table.units.get(name):
                yield table, name


def _lies_in(table: Table, name: str, low: float, high: float) -> bool:
    """Whether the median of the first rows is in this range, and is not the neutral 0 or 1."""
    with suppress(InputError):
        values = as_numbers(table.head(table.elements(name)[0]))
        if (values := values[np.abs(values) < 90]).size:
            return bool(low < np.median(values) < high) and not np.isin(values, (0, 1)).all()
    return False
