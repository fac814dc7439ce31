"""The user's own CAMB, which Cobaya finds under `camb: {path: ...}` or in its `packages_path`.

A process can load only one CAMB. If pip's came first, Cobaya would go on with that one in silence.
"""

import hashlib
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobaya.theories.camb import CAMB
from cobaya.tools import PythonPath, resolve_packages_path

from cobaya_flaglet.support.errors import InputError

INSTALLED = "installed"


def _own_folder(path: Any, packages_path: Any) -> Path | None:
    """The folder that holds the compiled package which Cobaya would take, or None for the installed one."""
    if not isinstance(path, str):
        packages_path = packages_path or resolve_packages_path()
        path = CAMB.get_path(packages_path) if packages_path else "global"
    try:
        return None if path.lower() == "global" else Path(CAMB.get_import_path(path)).resolve()
    except FileNotFoundError:  # Cobaya reports a `path` that is wrong, and passes over a `packages_path`
        return None


def camb_conflict(path: Any, packages_path: Any) -> str | None:
    """What to tell the user if these options ask for one CAMB, and the process has loaded another."""
    folder, loaded = _own_folder(path, packages_path), getattr(sys.modules.get("camb"), "__file__", None)
    if folder is None or loaded is None or os.path.samefile(folder / "camb", Path(loaded).parent):
        return None
    return (
        f"This run asks for the CAMB in {folder}, but Python has already loaded the one in "
        f"{Path(loaded).parent}. Start Python again with PYTHONPATH={folder}; or, to use the loaded one, "
        "give camb the option `path: global`."
    )


def load_camb(info: Mapping[str, Any], source: str) -> None:
    """Import the run's own CAMB, if it has one, before anything of ours can import another."""
    for name, options in (info.get("theory") or {}).items():
        options = options if isinstance(options, Mapping) else {}
        if isinstance(replaced := options.get("replaces"), Mapping):  # an emulator
            load_camb({**info, "theory": replaced}, source)
        elif str(options.get("class") or name).lower() == "camb" or name == "cobaya_flaglet.Emulator":
            where = options.get("path"), info.get("packages_path")
            if conflict := camb_conflict(*where):
                raise InputError(f"{source}: {conflict}")
            if folder := _own_folder(*where):
                with PythonPath(str(folder)):
                    import camb  # noqa: F401


def build_of(code: Any) -> str:
    """INSTALLED if Cobaya's theory `code` runs a CAMB from pip or conda, and else a digest of that CAMB."""
    if not hasattr(code, "camb"):
        return INSTALLED
    folder = Path(code.camb.__file__).parent
    if folder.parent.name in ("site-packages", "dist-packages"):
        return INSTALLED
    files = sorted(path for path in folder.iterdir() if path.suffix in (".py", ".so", ".dll"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]
