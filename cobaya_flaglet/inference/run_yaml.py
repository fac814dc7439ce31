"""The YAML of run files: ours, with the includes and the variables that Cobaya adds to it."""

import logging
import os
import re
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from cobaya.tools import recursive_update
from cobaya.typing import InputDict

from cobaya_flaglet.support.file_kinds import RUN_FILE
from cobaya_flaglet.support.yaml_reader import Loader, load_yaml, refusal

log = logging.getLogger(__name__)

_MOST_INCLUDES = 50
_VARIABLE = re.compile(r"\$\{([^{}^]+)\}")


class _RunLoader(Loader):
    """`included` lists the files that the whole run has read so far."""

    def __init__(self, content: bytes, path: Path, included: list[Path]) -> None:
        super().__init__(content, path)
        self._file, self._included = path, included
        self._aliased: list[yaml.Node] = []

    def compose_node(self, parent: Any, index: Any) -> Any:
        is_alias = self.check_event(yaml.AliasEvent)
        node = super().compose_node(parent, index)
        self._aliased += [node] * is_alias
        return node

    def construct_document(self, node: yaml.Node) -> Any:
        """Without the top-level blocks that are there only to define anchors, which Cobaya passes over."""
        if isinstance(node, yaml.MappingNode):
            node.value = [(key, value) for key, value in node.value if not self._only_anchors(key, value)]
        return super().construct_document(node)

    def _only_anchors(self, key: yaml.Node, value: yaml.Node) -> bool:
        if self._included[-1:] == [self._file] or key.value in (*InputDict.__annotations__, "<<"):
            return False  # the keys of an included file belong to the block that includes it
        inside = range(key.start_mark.index, value.end_mark.index)
        return any(node.start_mark.index in inside for node in self._aliased)

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        is_variable = kind is yaml.ScalarNode and implicit[0] and _VARIABLE.match(value)
        return "!path" if is_variable else super().resolve(kind, value, implicit)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        if node.tag == "!defaults":
            return self._defaults(node)
        if node.tag == "!path" and (variable := _VARIABLE.match(str(node.value))):
            fallback = self._file.stem if variable[1] == "YAML_ROOT" else ""
            return (os.environ.get(variable[1]) or fallback) + node.value[variable.end() :]
        value = super().construct_object(node, deep)
        octal = type(value) is int and re.fullmatch(r"[-+]?0[0-7]+", node.value)
        if octal and (theirs := int(node.value, 8)) != value:
            log.warning(
                f"{self.path}, line {node.start_mark.line + 1}: {node.value} is read as {value} here, but "
                f"cobaya-run would take it for {theirs}. Remove the leading zero."
            )
        return value

    def _defaults(self, node: yaml.Node) -> dict[str, Any]:
        merged: Any = {}
        for item in node.value if isinstance(node, yaml.SequenceNode) else [node]:
            names = (f"{self._file.parent / str(item.value)}{ending}" for ending in ("", ".yaml", ".yml"))
            if (name := next(filter(os.path.isfile, names), None)) is None:
                raise refusal(f"!defaults names {item.value}, which is not beside this file", item)
            if len(self._included) > _MOST_INCLUDES:
                raise refusal("the files of !defaults include each other without end", item)
            self._included.append(Path(name))
            merged = recursive_update(merged, _read(Path(name), self._included))
        return merged


def _read(path: Path, included: list[Path]) -> dict[str, Any]:
    return load_yaml(path, RUN_FILE, partial(_RunLoader, included=included))


def read_run_file(path: Path) -> dict[str, Any]:
    """The mapping in a run file, with `!defaults` and a leading `${VARIABLE}` expanded as Cobaya does."""
    return _read(path, [])
