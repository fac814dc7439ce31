"""Reading YAML safely and at a bounded cost, with numbers and words meaning what they seem to.

This departs from PyYAML's YAML 1.1, where 045 is 37, 12:30:00 is 45000, and 2e-9 and -.5 are text.
"""

import re
from typing import Any

import yaml

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.file_kinds import HEAD_BYTES, kind_unless_yaml
from cobaya_flaglet.support.files import PathLike

_TAG = "tag:yaml.org,2002:"
_DEEPEST, _LONGEST_NUMBER, _MOST_REPEATED, _MOST_BYTES = 40, 100, 200_000, 2**24
_MEANINGS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE|yes|Yes|YES|no|No|NO|on|On|ON|off|Off|OFF",
    "int": r"[-+]?([0-9][0-9_]*|0x[0-9a-fA-F][0-9a-fA-F_]*|0o[0-7]+|0b[01][01_]*)",
    "float": r"[-+]?(([0-9][0-9_]*(\.[0-9_]*)?|\.[0-9][0-9_]*)([eE][-+]?[0-9]+)?|\.(inf|Inf|INF))"
    r"|\.(nan|NaN|NAN)",
    "merge": r"<<",
}


def refusal(problem: str, where: Any) -> yaml.MarkedYAMLError:
    """An error at the line of a node or an event."""
    return yaml.MarkedYAMLError(problem=problem, problem_mark=where.start_mark)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [part for pair in node.value for part in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


class Loader(yaml.SafeLoader):
    """Gives mappings, lists, text, numbers, flags and None, and nothing else. A repeated key is an error."""

    def __init__(self, content: bytes, path: PathLike) -> None:
        super().__init__(content)
        self.path = path
        self._depth, self._repeats_left = 0, _MOST_REPEATED + 10 * len(content)
        self._extents: dict[yaml.Node, tuple[int, int]] = {}  # size and depth, with aliases written out

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        if kind is not yaml.ScalarNode or not implicit[0]:
            return super().resolve(kind, value, implicit)
        return _TAG + next((name for name, form in _MEANINGS.items() if re.fullmatch(form, value)), "str")

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        self._depth += 1
        if self._depth > _DEEPEST:
            raise refusal("the settings are nested too deeply", event)
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(event, yaml.AliasEvent):
            if node not in self._extents:
                raise refusal("an alias refers to the block that holds it", event)
            size, depth = self._extents[node]
            self._repeats_left -= size
            if self._repeats_left < 0 or self._depth + depth > _DEEPEST:
                raise refusal("the aliases expand to more than any settings could need", event)
            return node
        own = len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        sizes, depths = zip((own, 0), *(self._extents[child] for child in _children(node)), strict=True)
        self._extents[node] = 1 + sum(sizes), 1 + max(depths)
        if isinstance(node, yaml.MappingNode):
            _check_keys(node)
        return node

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        kind = node.tag.removeprefix(_TAG)
        if kind in ("binary", "timestamp", "set", "omap", "pairs"):
            raise refusal(f"the tag !!{kind} has no use here", node)
        if isinstance(node, yaml.ScalarNode) and not node.style and ":\xa0" in node.value:
            raise refusal("a colon needs a space after it", node)
        if kind not in ("int", "float", "bool") or not isinstance(node, yaml.ScalarNode):
            return super().construct_object(node, deep)
        if len(node.value) > _LONGEST_NUMBER:
            raise refusal(f"{node.value[:12]}... has {len(node.value)} digits, too many for a number", node)
        if not re.fullmatch(_MEANINGS[kind], node.value):
            raise refusal(f"{node.value!r} is no {kind}", node)
        if kind == "int":
            digits = node.value.replace("_", "")
            return int(digits, 10 if digits.lstrip("+-").isdigit() else 0)
        return super().construct_object(node, deep)


def _check_keys(mapping: yaml.MappingNode) -> None:
    seen = set()
    for key, _ in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise refusal("a key must be a name, not a list or a mapping", key)
        if key.value in seen:
            raise refusal(f"the key {key.value[:60]!r} appears twice", key)
        seen.add(key.value)
        if key.tag in (_TAG + "bool", _TAG + "null"):  # a column may be called NO or ON
            key.tag = _TAG + "str"


def _content(path: PathLike, wanted: str) -> bytes:
    """The file's bytes. A catalogue is refused before it is read whole."""
    try:
        with open(path, "rb") as file:
            head = file.read(HEAD_BYTES)
            if kind := kind_unless_yaml(head):
                raise InputError(f"{path} is {kind}. Give {wanted} here, which is YAML text.")
            if len(head := head + file.read(_MOST_BYTES)) > _MOST_BYTES:
                raise InputError(f"{path} is far too large to be {wanted}. Check the path.")
            return head
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def load_yaml(path: PathLike, wanted: str = "a settings file", reader: Any = Loader) -> dict[str, Any]:
    """The mapping in a YAML file, which may be UTF-8 or, with a byte-order mark, UTF-16.

    `reader` makes a `Loader` from the content and the path.
    """
    text = _content(path, wanted)
    try:
        content = reader(text, path).get_single_data()
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = (error.problem or "")[:200].removeprefix("but ")
        remedy = "Use spaces, not tabs." if "'\\t'" in problem else "Correct the YAML there."
        if "\xa0".encode() in text:
            remedy += " The file holds no-break spaces, which YAML does not take for spaces."
        raise InputError(f"{path}{line}: {problem}. {remedy}") from error
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} holds an impossible value ({error}). Correct the YAML.") from error
    except yaml.reader.ReaderError as error:
        number = 1 + text.count(b"\n", 0, error.position)
        raise InputError(
            f"{path} is not YAML text in UTF-8, near line {number}. Give {wanted}, saved as UTF-8."
        ) from error
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings. It needs lines of the form 'key: value'.")
    return content


def meaning_of(label: str) -> Any:
    """The number or the flag that a label of `select` stands for, in a column of those; or else itself."""
    kind = next((kind for kind in ("bool", "int", "float") if re.fullmatch(_MEANINGS[kind], label)), None)
    return (
        Loader(label.encode(), label).get_single_data() if kind and len(label) <= _LONGEST_NUMBER else label
    )


class SurveyLoader(Loader):
    """Keys are names, so they are text. So are the labels of a `select`, if YAML would respell them.

    Only a column's type can tell whether 007 or NO stands for those letters, or for a number or a flag.
    """

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        if not isinstance(node, yaml.MappingNode):
            raise refusal("only a mapping can have the tag !!map", node)
        self.flatten_mapping(node)
        for key, value in node.value:
            key.tag = _TAG + "str"
            if key.value == "select" and isinstance(value, yaml.MappingNode):
                self.flatten_mapping(value)
                value.value = [(column, self._as_typed(rule)) for column, rule in value.value]
        return super().construct_mapping(node, deep)

    def _as_typed(self, node: yaml.Node) -> yaml.Node:
        """A copy, since an alias may use the node elsewhere."""
        if isinstance(node, yaml.SequenceNode):
            return yaml.SequenceNode(node.tag, [self._as_typed(item) for item in node.value], node.start_mark)
        if isinstance(node, yaml.MappingNode):
            pairs = [
                (key, self._as_typed(item) if key.value == "one_of" else item) for key, item in node.value
            ]
            return yaml.MappingNode(node.tag, pairs, node.start_mark)
        respelt = re.fullmatch(r"(?i)yes|no|on|off|0[0-9]+|[0-9]+[_e][0-9_]+", node.value)
        return yaml.ScalarNode(_TAG + "str", node.value, node.start_mark) if respelt else node
