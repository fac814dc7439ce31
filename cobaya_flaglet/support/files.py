"""Writing files so that a failure leaves nothing half-written and nothing lost."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cobaya_flaglet.support.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, overwrite: bool = False) -> Path:
    """Refuse, before any long work, an output that exists or cannot be written. Makes its folder."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass --force (overwrite=True in Python).")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder of {path}: {error.strerror}. Choose another.") from error
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write in {path.parent}. Choose another folder for {path.name}.")
    return path


@contextmanager
def atomic_path(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a hidden name, with the same ending, that becomes `path` once the block succeeds."""
    path = check_writable(path, overwrite)
    partial = path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")
    try:
        yield partial
        check_writable(path, overwrite)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
