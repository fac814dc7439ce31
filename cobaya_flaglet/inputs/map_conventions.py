"""What a HEALPix map's header says of its ordering, its frame and its sign of polarisation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobaya_flaglet.support.settings import Section

_MEANINGS = {
    "ordering": {"RING": "ring", "NEST": "nested", "NESTED": "nested"},
    "frame": {
        **dict.fromkeys(("", "C", "Q", "CELESTIAL", "EQUATORIAL", "EQU", "ICRS", "FK5"), "equatorial"),
        **dict.fromkeys(("G", "GAL", "GALACTIC"), "galactic"),
        **dict.fromkeys(("E", "ECL", "ECLIPTIC"), "ecliptic"),
    },
}


def stated_ordering(header: Mapping[str, Any]) -> str:
    """Return the ordering that the keyword ORDERING or NEST states, or empty text if there is none."""
    nest = str(header.get("NEST", header.get("NESTED"))).lower()
    flagged = {"true": "NESTED", "1": "NESTED", "false": "RING", "0": "RING"}.get(nest, "")
    return str(header.get("ORDERING", flagged)).strip().upper()


def convention(options: Section, key: str, header: Mapping[str, Any], path: Path) -> str:
    """The `ordering` or the `frame`: what the settings say, or else the header."""
    meanings = _MEANINGS[key]
    frame = next((header[card] for card in ("COORDSYS", "COORDTYP", "COORD") if card in header), "")
    stated = stated_ordering(header) if key == "ordering" else str(frame).strip()
    choices = list(dict.fromkeys(meanings.values()))
    meaning = options.choice(key, choices, meanings.get(stated.upper()))
    if meaning is None:
        found, name = f"says '{stated}'" if stated else "does not say", options.prefix.split(".")[-2:][0]
        raise options.error(
            key, f"is needed, as {path} {found}. Write {name}: {{..., {key}: {' or '.join(choices)}}}."
        )
    return meaning
