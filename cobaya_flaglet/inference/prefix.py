"""The `prefix` that gives each survey of a run its own nuisance parameters."""

import os
import re
from collections.abc import Mapping
from typing import Any

from cobaya_flaglet.lensing.nuisance import is_nuisance
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.settings import Section


def read_prefix(options: Section) -> str:
    prefix = options.text("prefix", "")
    if prefix and not re.fullmatch(r"[A-Za-z]\w*_", prefix, re.ASCII):
        raise options.error(
            "prefix", f"is {prefix!r}, but must be a name that ends in an underscore, such as kids_."
        )
    return prefix


def as_in_run(params: Mapping[str, float], run: Mapping[str, Any], path: PathLike) -> dict[str, float]:
    """Rename the nuisance parameters of a survey or data file to the names that a run gives them.

    `params` come from the file at `path`. The nuisance parameters take the prefix of each component of `run`
    that reads that file. If none reads it, they take the run's only prefix. If the run then has several
    prefixes, there is no telling which survey they belong to, and they are left out.
    """
    blocks = [block for kind in ("likelihood", "theory") for block in (run.get(kind) or {}).values()]
    readers = [
        (block.get("prefix") or "", os.path.realpath(os.path.expanduser(str(block["data_file"]))))
        for block in blocks
        if isinstance(block, Mapping) and "data_file" in block and "theory_k_max" in block
    ]
    prefixes = {prefix for prefix, file in readers if file == os.path.realpath(path)}
    if not prefixes and len(used := {prefix for prefix, _ in readers} or {""}) == 1:
        prefixes = used
    return {
        prefix + name: value
        for name, value in params.items()
        for prefix in (prefixes if is_nuisance(name) else [""])
    }
