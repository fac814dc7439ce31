"""Writes the reference of the Python names, the commands and the Cobaya options, from the code itself."""

import argparse
import inspect
import re
from importlib import import_module

import yaml

from cobaya_flaglet.cli import _parser
from docs.site.public_names import MODULES, is_cobaya_class, members_of, names_in

FOR_COBAYA = {"sampler_type", "speed", "type"}  # defaults that are for Cobaya, and not for users


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = [header, ("---",) * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def _autodoc(name: str, item: object) -> str:
    if not inspect.isclass(item):
        return f".. autofunction:: {name}"
    members = ", ".join(members_of(item))
    # Cobaya or a function of ours builds these, so the arguments of their constructors are not for users.
    built_for_users = is_cobaya_class(item) or "\nParameters\n---" not in (inspect.getdoc(item) or "")
    directive = f".. autoclass:: {name}{'()' * built_for_users}"
    return f"{directive}\n   :members: {members}\n   :undoc-members:" if members else directive


def python() -> str:
    parts = []
    for module in MODULES:
        names = names_in(module)
        rows = [
            (f"{{py:obj}}`~{module}.{name}`", (inspect.getdoc(item) or "").partition("\n")[0])
            for name, item in names.items()
        ]
        directives = [f".. py:module:: {module}", *(_autodoc(*pair) for pair in names.items())]
        summary = import_module(module).__doc__.partition("\n")[0]
        parts += [f"## `{module}`", summary, _table(("name", "summary"), rows)]
        parts += ["```{eval-rst}", *directives, "```"]
    return "\n\n".join(parts)


def _argument(action: argparse.Action, formatter: argparse.HelpFormatter) -> tuple[str, str]:
    values = formatter._format_args(action, action.dest.upper())
    name = f"{', '.join(action.option_strings)} {values if action.nargs != 0 else ''}".strip()
    meaning = formatter._expand_help(action) if action.help else ""
    return f"`{name}`", re.sub(r"(?<!\S)--[\w-]+", r"`\g<0>`", meaning)  # or two hyphens would become a dash


def commands() -> str:
    (group,) = (action for action in _parser()._actions if isinstance(action, argparse._SubParsersAction))
    rows = [(f"[`{name}`](#{name})", parser.description) for name, parser in group.choices.items()]
    parts = [_table(("command", "what it does"), rows)]
    for name, parser in group.choices.items():
        usage = parser.format_usage().removeprefix("usage: ").replace("\n" + " " * len("usage: "), "\n")
        formatter = argparse.HelpFormatter(parser.prog)
        arguments = [_argument(action, formatter) for action in parser._actions if action.dest != "help"]
        parts += [f"## {name}", parser.description, f"```text\n{usage}```"]
        parts.append(_table(("argument", "meaning"), arguments))
    return "\n\n".join(parts)


def described_options(defaults: str) -> list[tuple[dict[str, object], str]]:
    """The options in a YAML file of defaults, in groups, each with the comment that stands above it."""
    values, groups = yaml.safe_load(defaults), []
    for comment, block in re.findall(r"((?:^#.*\n)*)((?:^[^#\n].*\n?)+)", defaults, re.MULTILINE):
        keys = [key for key in re.findall(r"^(\w+):", block, re.MULTILINE) if key not in FOR_COBAYA]
        if keys:
            text = " ".join(line.lstrip("# ") for line in comment.splitlines())
            groups.append(({key: values[key] for key in keys}, text))
    return groups


def _default(value: object) -> str:
    return (
        "not set" if value is None else f"`{yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]}`"
    )


def options() -> str:
    parts = []
    for name, item in names_in("cobaya_flaglet").items():
        if is_cobaya_class(item):
            rows = [
                ("<br>".join(f"`{key}`" for key in group), "<br>".join(map(_default, group.values())), text)
                for group, text in described_options(item.get_associated_file_content(".yaml"))
            ]
            summary = inspect.getdoc(item).partition("\n")[0]
            parts += [f"## {name}", f"{summary} Name it as {{py:class}}`cobaya_flaglet.{name}`."]
            parts.append(_table(("option", "default", "meaning"), rows))
    return "\n\n".join(parts)


# A page asks for one of these with a line such as <!-- generated: commands -->.
GENERATORS = {"python": python, "commands": commands, "options": options}
