"""The sampler's work so far, on disk, so that a killed run resumes."""

from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints
from zipfile import BadZipFile

import numpy as np

from cobaya_flaglet.sampler.annealing import Search
from cobaya_flaglet.sampler.importance import WeightedDraws
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import atomic_path


@dataclass(frozen=True, eq=False)
class SamplerState:
    """The `search` after its latest round, of which there were `rounds`.

    Once its surrogate is good enough, `thin` is the number of steps between a walker's draws, and `draws`
    holds those that have been weighed. `restarts` counts the times that their weights sent it back.
    """

    search: Search
    rounds: int = 0
    restarts: int = 0
    thin: int = 0
    draws: WeightedDraws | None = None

    def save(self, path: Path, note: str) -> None:
        with atomic_path(path, overwrite=True) as partial:
            np.savez(partial, note=note, **_flattened(self, "state"))

    @classmethod
    def load(cls, path: Path) -> "SamplerState":
        try:
            with np.load(path) as file:
                return _rebuilt(cls, "state", dict(file))
        except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
            raise InputError(f"Cannot resume from {path} ({error}). Start again with --force.") from error


def _flattened(value: Any, name: str) -> dict[str, Any]:
    """The arrays and numbers in nested dataclasses, under names such as state.search.walkers."""
    if not is_dataclass(value):
        return {} if value is None else {name: value}
    parts = (_flattened(getattr(value, item.name), f"{name}.{item.name}") for item in fields(value))
    return {key: array for part in parts for key, array in part.items()}


def _rebuilt(kind: Any, name: str, arrays: dict[str, Any]) -> Any:
    if type(None) in get_args(kind):
        return _rebuilt(get_args(kind)[0], name, arrays) if any(x.startswith(name) for x in arrays) else None
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**{key: _rebuilt(x, f"{name}.{key}", arrays) for key, x in get_type_hints(kind).items()})
    return kind(arrays[name]) if kind in (int, float) else arrays[name]
