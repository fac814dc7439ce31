"""Reading YAML settings: safely, with types checked and misspelt keys refused."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.files import PathLike

REQUIRED: Any = object()


class _Loader(yaml.SafeLoader):
    """The safe loader, except that `2e-9` is a number and a repeated key is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key '{key.value}' appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+0123456789.")
)


def load_yaml(path: PathLike) -> dict[str, Any]:
    """The mapping in a YAML file, which may be UTF-8 or, with a byte-order mark, UTF-16."""
    try:
        content = yaml.load(Path(path).read_bytes(), _Loader)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}. Correct the YAML there.") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not YAML text. Give a YAML file, saved as UTF-8.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings. It needs lines of the form 'key: value'.")
    return content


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
        """The top level of a YAML file. Paths in it are relative to the file."""
        return cls(load_yaml(path), str(path), Path(path).parent)

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    def error(self, key: str, message: str) -> InputError:
        """An error about `key`, or about the whole section if `key` is empty."""
        name = f"{self.prefix}{key}".rstrip(".")
        return InputError(f"{self.source}: {name} {message}" if name else f"{self.source} {message}")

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
            raise self.error(key, f"is {values!r}, but must be a mapping such as {{key: value}}.")
        return Section(values, self.source, self.folder, f"{self.prefix}{key}.")

    def number(self, key: str, default: Any = REQUIRED, **bounds: float) -> Any:
        """A finite float. `bounds` are any of above, at_least, below and at_most."""
        return self._number(key, self.values[key], **bounds) if key in self else self.get(key, default)

    def integer(self, key: str, default: Any = REQUIRED, **bounds: float) -> Any:
        if key not in self:
            return self.get(key, default)
        if not self.number(key, **bounds).is_integer():
            raise self.error(key, f"is {self.values[key]!r}, but must be a whole number.")
        return int(self.values[key])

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
            raise self.error(key, f"is {value!r}, but must be true or false.")
        return value

    def text(self, key: str, default: Any = REQUIRED) -> Any:
        if key in self and not isinstance(self.values[key], str):
            raise self.error(key, f"is {self.values[key]!r}, but must be text. Put it in quotes.")
        return self.get(key, default)

    def choice(self, key: str, choices: Collection[str], default: Any = REQUIRED) -> Any:
        value = self.get(key, default)
        if key in self and (not isinstance(value, str) or value not in choices):
            raise self.error(key, f"cannot be {value!r}. {suggestion(value, choices)}")
        return value

    def path(self, key: str) -> Path:
        """An existing file, relative to the settings file."""
        value = self.get(key)
        path = self.folder / Path(value if isinstance(value, Path) else self.text(key)).expanduser()
        if not path.is_file():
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
        if isinstance(value, bool | str) or not hasattr(value, "__float__") or not math.isfinite(value):
            raise self.error(key, f"is {value!r}, but must be a finite number.")
        for holds, rule in (
            (value > above, f"above {above:g}"),
            (value >= at_least, f"at least {at_least:g}"),
            (value < below, f"below {below:g}"),
            (value <= at_most, f"at most {at_most:g}"),
        ):
            if not holds:
                raise self.error(key, f"is {value:g}, but must be {rule}.")
        return float(value)
