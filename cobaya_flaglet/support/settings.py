"""Settings, with their types checked and misspelt keys refused."""

import math
import os
import re
import reprlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.file_kinds import RUN_FILE, SURVEY_FILE, kind_by_keys
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.yaml_reader import SurveyLoader, load_yaml

REQUIRED: Any = object()

_LONGEST_MESSAGE = 600
_HINTS = {  # for text in place of a number
    r"[-+]?\d+[:hd ]\d.*": " Give an angle in decimal degrees: 12h30m is 187.5.",
    r"[-+]?\d+,\d+": " Use a decimal point, and no other separator.",
    r"[-+]?[\d.]+(e[-+]?\d+)?": " Write it without quotes.",
}
_brief = reprlib.Repr()
_brief.maxlevel, _brief.maxstring, _brief.maxother = 2, 80, 80


def _is_number(value: Any) -> bool:
    try:
        return not isinstance(value, bool) and math.isfinite(value)
    except (TypeError, OverflowError):
        return False


@dataclass(frozen=True)
class Section:
    """One mapping of a settings file. Its getters check values, and its errors say where they stand.

    A key that is absent or null gives `default`; without a default it is an error.
    """

    values: Mapping[str, Any]
    source: str = "settings"
    folder: Path = Path()
    prefix: str = ""

    @classmethod
    def load(cls, path: PathLike) -> "Section":
        """The top level of a survey file. Paths in it are relative to the file."""
        values = load_yaml(path, SURVEY_FILE, SurveyLoader)
        if kind_by_keys(values) == RUN_FILE:
            raise InputError(
                f"{path} is {RUN_FILE}. Give {SURVEY_FILE} here, with the sections flaglets, redshifts and "
                "fiducial; 'cobaya-flaglet example DIR' writes one."
            )
        return cls(values, str(path), Path(path).parent)

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    def error(self, key: str, message: str) -> InputError:
        """An error about `key`, or about the whole section if `key` is empty."""
        name = f"{self.prefix}{key}".rstrip(".")
        text = f": {name} {message}" if name else f" {message}"
        if len(text) > _LONGEST_MESSAGE:
            text = f"{text[: _LONGEST_MESSAGE // 2]} ... {text[-_LONGEST_MESSAGE // 2 :]}"
        return InputError(self.source + re.sub(r"[\0-\x1f]", lambda found: repr(found[0])[1:-1], text))

    def allow(self, *keys: str) -> "Section":
        """Refuse any key but these."""
        for key in self.values:
            if key not in keys:
                raise self.error(key, f"is not a known key. {suggestion(key, keys)}")
        return self

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        if key in self:
            return self.values[key]
        if default is REQUIRED:
            raise self.error(key, "is missing. Add it.")
        return default

    def section(self, key: str, required: bool = False) -> "Section":
        values = self.get(key, REQUIRED if required else {})
        if not isinstance(values, Mapping):
            raise self.error(key, f"is {_brief.repr(values)}, but must be a mapping such as {{key: value}}.")
        return Section(values, self.source, self.folder, f"{self.prefix}{key}.")

    def number(self, key: str, default: Any = REQUIRED, **bounds: float) -> Any:
        """A finite float. `bounds` are any of above, at_least, below and at_most."""
        return self._number(key, self.values[key], **bounds) if key in self else self.get(key, default)

    def integer(self, key: str, default: Any = REQUIRED, **bounds: float) -> Any:
        if key not in self:
            return self.get(key, default)
        if not self.number(key, **bounds).is_integer():
            raise self.error(key, f"is {_brief.repr(self.values[key])}, but must be a whole number.")
        if abs(value := int(self.values[key])) > 2**128:  # the longest of seeds
            raise self.error(key, f"is {value:.3g}, which is far too large. Lower it.")
        return value

    def numbers(self, key: str, default: Any = REQUIRED, **bounds: float) -> Any:
        """A list of finite floats; a lone number counts as a list of one."""
        if key not in self:
            return self.get(key, default)
        values = self.values[key] if isinstance(self.values[key], list | tuple) else [self.values[key]]
        if not values:
            raise self.error(key, "is an empty list. Give at least one number, or remove it.")
        return [self._number(key, value, **bounds) for value in values]

    def edges(self, key: str) -> list[float]:
        """Two or more increasing numbers."""
        values = self.numbers(key)
        if len(values) < 2 or values != sorted(set(values)):
            raise self.error(key, f"is {values}, but must be two or more increasing numbers.")
        return values

    def flag(self, key: str, default: bool = False) -> bool:
        value = self.get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"is {_brief.repr(value)}, but must be true or false.")
        return value

    def text(self, key: str, default: Any = REQUIRED) -> Any:
        if key in self and not isinstance(self.values[key], str):
            raise self.error(key, f"is {_brief.repr(self.values[key])}, but must be text. Put it in quotes.")
        return self.get(key, default)

    def choice(self, key: str, choices: Collection[str], default: Any = REQUIRED) -> Any:
        value = self.get(key, default)
        if key in self and (not isinstance(value, str) or value not in choices):
            raise self.error(key, f"cannot be {_brief.repr(value)}. {suggestion(value, choices)}")
        return value

    def path(self, key: str) -> Path:
        """An existing file, relative to the settings file."""
        value = self.get(key)
        path = self.folder / os.path.expanduser(value if isinstance(value, Path) else self.text(key))
        if not os.path.isfile(path):
            raise self.error(key, f"names {path}, which is not a file. Check the path.")
        return path

    def _number(
        self,
        key: str,
        value: Any,
        above: float = -math.inf,
        at_least: float = -math.inf,
        below: float = math.inf,
        at_most: float = math.inf,
    ) -> float:
        if not _is_number(value):
            hint = next(
                (
                    hint
                    for form, hint in _HINTS.items()
                    if isinstance(value, str) and re.fullmatch(form, value)
                ),
                "",
            )
            raise self.error(key, f"is {_brief.repr(value)}, but must be a finite number.{hint}")
        for holds, rule in (
            (value > above, f"above {above:g}"),
            (value >= at_least, f"at least {at_least:g}"),
            (value < below, f"below {below:g}"),
            (value <= at_most, f"at most {at_most:g}"),
        ):
            if not holds:
                raise self.error(key, f"is {value:g}, but must be {rule}.")
        return float(value)
