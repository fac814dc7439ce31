"""The units of RA and Dec: what the settings declare, or else what the file states."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from cobaya_flaglet.inputs.tables.entries import DEGREES, sexagesimal
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

HOURS_END = 24.0
_LATE_HOUR = 23.9  # which RA in hours passes, in a survey that crosses zero


def degrees_per_unit(section: Section, path: Path, stated: Mapping[str, tuple[str, str]]) -> dict[str, float]:
    """The degrees in one unit of ra and of dec. `stated` holds the column of each, and its unit in the file.

    The further keys `ra:` and `dec:` apply to sexagesimal text such as 12:30:00.
    """
    units = section.choice("units", ("deg", "degrees", "rad", "radians", "hours"), None)
    degrees = {}
    for role, (column, unit) in stated.items():
        if units:
            degrees[role] = DEGREES["deg" if (units, role) == ("hours", "dec") else units]
            if DEGREES.get(unit, degrees[role]) != degrees[role]:
                logger.warning(f"{path} gives '{column}' in {unit}, but units says {units}.")
        elif unit and unit not in DEGREES:
            raise section.error(
                "units", f"is needed, as {path} gives '{column}' in '{unit}'. Set deg or rad."
            )
        else:
            degrees[role] = DEGREES[unit or "deg"]
    if (degrees["ra"] == DEGREES["rad"]) != (degrees["dec"] == DEGREES["rad"]):
        raise section.error(
            "units", f"is needed, as {path} marks only one of RA and Dec as radians. Set deg or rad."
        )
    return degrees | {"ra:": degrees["ra"] if units or stated["ra"][1] else DEGREES["hours"], "dec:": 1.0}


def warn_of_undeclared(section: Section, label: str, ra: float, dec: float) -> None:
    """Warn if positions without units could be radians or hours. `ra` and `dec` are their largest sizes."""
    if ra < 6.29 and dec < 1.58:
        doubt = "radians: |RA| stays below 6.29 and |Dec| below 1.58"
    elif _LATE_HOUR < ra <= HOURS_END:
        doubt = "hours of RA, which stops just short of 24"
    else:
        return
    logger.warning(
        f"The positions in {label} are read as degrees, but could be {doubt}. "
        f"Settle it by setting {section.prefix}units to deg, rad or hours."
    )


def section_angle(section: Section, key: str, in_hours: bool = False, **bounds: float) -> float:
    """Degrees from a number, or from text such as 12h30m, -5d30m or 12:30:00, which may be `in_hours`."""
    if isinstance(text := section.get(key), str):
        if math.isnan(degrees := sexagesimal(text, DEGREES["hours" if in_hours else "deg"])):
            example = "12:30:00 (hours)" if in_hours else "-05:30:00"
            raise section.error(
                key, f"is {text!r}, but must be a finite number of degrees, or like {example}."
            )
        section = replace(section, values={key: degrees})
    return section.number(key, **bounds)
