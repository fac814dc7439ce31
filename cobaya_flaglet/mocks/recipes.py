"""What a mock was made from, so that a resumed batch can tell which of its files are still valid.

Each mock's file stores a recipe, which is a digest of the settings, a colon, and a digest of the files that
the settings name.
"""

import glob
import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from cobaya_flaglet.datafile.storage import read_mock
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

_LARGEST_READ = 2**24  # bytes; a larger file is known by its size and its time


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def _stamps(path: Path) -> Iterator[object]:
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            status = file.stat()
            small = status.st_size <= _LARGEST_READ
            yield (
                hashlib.sha256(file.read_bytes()).hexdigest()
                if small
                else (status.st_size, status.st_mtime_ns)
            )


def _named_files(value: object, folder: Path, key: str = "") -> Iterator[Path]:
    """Yield the files that any text in the settings names. Under `path`, patterns and folders count too."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _named_files(item, folder, name)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _named_files(item, folder, key)
    elif isinstance(value, str | os.PathLike):
        name = os.path.expanduser(value)
        if os.path.isfile(folder / name):
            yield folder / name
        elif key == "path":
            yield from (folder / found for found in sorted(glob.glob(name, root_dir=folder, recursive=True)))


def files_digest(settings: Section, reads_catalogue: bool, tables: object = None) -> str:
    """Return a digest of the files that the settings name.

    The survey's own catalogue counts only if the mocks read it. `tables` holds the fingerprints of any tables
    in memory that they read.
    """
    values = {**settings.values, "blind": None}
    if not reads_catalogue:
        values["catalogue"] = {**settings.section("catalogue").values, "path": None}
    stamps = [stamp for path in _named_files(values, settings.folder) for stamp in _stamps(path)]
    return digest([*stamps, tables] if tables else stamps)


def recipe_of(settings: Section, task: int | Path, files: str) -> str:
    """Return the recipe of `task`, a universe's number or a catalogue. `files` comes from `files_digest`."""
    own = [] if isinstance(task, int) else list(_stamps(task))
    return f"{digest([settings.values, task])}:{digest([files, own])}"


def is_current(task: int | Path, path: Path, recipe: str, fingerprint: str) -> bool:
    """Tell whether the file `path` already holds this mock, made from the present input files.

    A mock that was made with other settings raises an error, so that it is never overwritten.
    """
    if not path.exists():
        return False
    stored = read_mock(path, fingerprint)[1]
    if stored.partition(":")[0] != recipe.partition(":")[0]:
        raise InputError(f"{path} was made from other settings or another catalogue. Choose a new folder.")
    if ":" in stored:
        return stored == recipe
    # A recipe may say nothing of the files.
    return isinstance(task, int) or not task.exists() or task.stat().st_mtime_ns <= path.stat().st_mtime_ns
