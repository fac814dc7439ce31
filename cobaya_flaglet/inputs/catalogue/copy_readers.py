"""Opening the sheared copies of a catalogue, and checking that they can give a response."""

import logging

from cobaya_flaglet.inputs.catalogue.columns import CatalogueFile
from cobaya_flaglet.inputs.catalogue.reader import Catalogue
from cobaya_flaglet.inputs.catalogue.row_lists import RowList
from cobaya_flaglet.inputs.catalogue.sheared_copies import ALL_SHEARED, STEPS

logger = logging.getLogger(__name__)


def has_named_copies(catalogue: Catalogue) -> bool:
    """Whether e1 has a sheared copy under another name: in a column, a group, an HDU or a file."""
    source, section = catalogue.sources[0], catalogue.rules.section
    table, column = source.origins[source.columns["e1"]][0]
    if source.copies.column_of(table, column, "1p") not in (None, column):
        return True
    return (
        "data" not in section
        and source.copies.section_of(section, "1p", ("path", "hdu"), None) is not section
    )


def copy_readers(catalogue: Catalogue, quiet: bool = False) -> list[Catalogue]:
    """Readers that together give every sheared copy, with the catalogue's own selection applied to each.

    Copies in rows need one reader, and those under other names one each. One component may have none.
    """
    calibration, unsheared = catalogue.rules.calibration, catalogue.sources[0]
    section = calibration.copies.section
    named = has_named_copies(catalogue)
    if calibration.has_response and (named or unsheared.step_column):
        raise section.error(
            "", "gives the whole response, so R, R11 and R22 would count it twice. Remove them."
        )
    if unsheared.step_column and not named:
        return [catalogue.of_step(ALL_SHEARED)]
    readers = [catalogue.of_step(step) for step in STEPS[1:]]
    readers = [reader for reader in readers if _is_sheared(reader, calibration.has_response)]
    if not readers:
        raise section.error(
            "",
            f"finds no sheared copies in {unsheared.table.path}. It looked for a column of steps such as "
            f"mdet_step, and for a column or group named like '{unsheared.columns['e1']}' with 1p, 1m, 2p or "
            f"2m. Give {section.prefix}column or {section.prefix}labels if yours are named otherwise.",
        )
    for reader in readers:
        for source, own in zip(reader.sources, catalogue.sources, strict=False):
            if not source.unsheared or _length(source) == _length(own):
                continue
            if source.columns.get("z") in source.unsheared:
                raise section.error(
                    "",
                    f"finds no redshifts for the copy {reader.step}, whose galaxies are other detections "
                    f"than the unsheared ones. Give it its own '{source.columns['z']}'.",
                )
            if RowList.flag in source.unsheared:
                raise catalogue.rules.section.error(
                    "rows",
                    f"has no list for the copy {reader.step}, whose rows are others. Use select instead.",
                )
    if not quiet and (cuts := _unsheared_cuts(readers[0].sources[0])):
        logger.warning(
            f"{unsheared.table.path} has no sheared copy of {', '.join(cuts)}, so the response leaves out "
            "how that selection depends on the shear."
        )
    return readers


def _is_sheared(reader: Catalogue, selection_only: bool) -> bool:
    """Whether every file has this copy of the shape or, for `selection_only`, of any column."""
    found = []
    for source in reader.sources:
        keys = list(source.origins) if selection_only else [source.columns[f"e{str(reader.step)[0]}"]]
        keys += source.filters[:1] * (selection_only and RowList.flag in source.filters)
        found.append(any(key not in source.unsheared for key in keys))
    if any(found) and not all(found):
        path = reader.sources[found.index(False)].table.path
        raise reader.rules.calibration.copies.section.error(
            "", f"finds the copy {reader.step} in some files, but not in {path}. Check that file."
        )
    return all(found)


def _length(source: CatalogueFile) -> int:
    return source.table.length(source.own)


def _unsheared_cuts(source: CatalogueFile) -> list[str]:
    """The ranges in `select` whose columns have no copies. Flags, positions and redshifts often have none."""
    exempt = [source.columns.get(role) for role in ("ra", "dec", "z")]
    ranges = [key for test, key in source.tested if test.test not in ("one_of", "bits_clear")]
    cuts = [f"'{key}'" for key in dict.fromkeys(ranges) if key in source.unsheared and key not in exempt]
    return cuts + ["the list of rows"] * (RowList.flag in source.unsheared)
