"""How a chain records that its data were blinded: in the `version` that Cobaya keeps for each likelihood."""

import json
from collections.abc import Mapping
from typing import Any

from cobaya_flaglet import __version__
from cobaya_flaglet.datafile.data_vector import BLINDING
from cobaya_flaglet.datafile.storage import DATA
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

_SUFFIX = "+blinded"


def version_for(blinded: bool, options: Mapping[str, Any]) -> str | None:
    """The version of a likelihood with these options.

    Cobaya resumes a class given as `external` only if its version is unchanged, so an open one has none.
    """
    if blinded:
        return __version__ + _SUFFIX
    return None if options.get("external") else __version__


def is_marked(version: object) -> bool:
    return str(version).endswith(_SUFFIX)


def names_blinded_data(options: Mapping[str, Any]) -> bool:
    """Whether the likelihood's `data_file` is blinded. A bad file is reported later, when it is loaded."""
    try:
        with DATA.reading(Section(options).path("data_file")) as file:
            return BLINDING in json.loads(file.attrs["record"])
    except InputError:
        return False


def is_blinded_chain(info: Mapping[str, Any]) -> bool:
    """Whether any likelihood in a chain's updated.yaml had blinded data, whatever its file holds now."""
    return any(is_marked((block or {}).get("version")) for block in (info.get("likelihood") or {}).values())
