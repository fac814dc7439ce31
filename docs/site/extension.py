"""Turns the repository's plain Markdown into what Sphinx needs, so that no page holds a directive."""

import re

from docs.site.reference import GENERATORS

_ENTRY = re.compile(r"^- \[(.+?)\]\((\S+)\.md\)", re.MULTILINE)
_EQUATION = re.compile(r"^\$\$\n(.*?)\n\$\$$", re.MULTILINE | re.DOTALL)
_GENERATED = re.compile(r"^<!-- generated: (\w+) -->$", re.MULTILINE)


def with_navigation(index: str) -> str:
    """The index, with a group in the sidebar for each of its sections, and an entry for each listed page."""
    trees = []
    for section in index.split("\n## ")[1:]:
        entries = [f"{title} <{page}>" for title, page in _ENTRY.findall(section)]
        caption = section.partition("\n")[0]
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```"]))
    # A toctree belongs to the heading above it, so these go before the first section.
    title, _, rest = index.partition("\n")
    return "\n\n".join([title, *trees, rest])


def _prepare(app, name, source):
    text = _GENERATED.sub(lambda marker: GENERATORS[marker[1]](), source[0])
    text = _EQUATION.sub(r"```{math}\n\1\n```", text)  # Sphinx numbers only the directive's equations
    source[0] = with_navigation(text) if name == app.config.root_doc else text


def _keep_layout(app, what, name, item, options, lines):
    """A docstring that is laid out by hand, without numpydoc's sections, is shown just as it was typed."""
    by_hand = any(line.startswith(" ") or "|" in line for line in lines)
    if by_hand and not any(line.startswith("---") for line in lines):
        lines[:] = [".. code-block:: text", "", *(f"   {line}" for line in lines), ""]


def setup(app):
    app.connect("autodoc-process-docstring", _keep_layout, priority=400)  # before napoleon
    app.connect("source-read", _prepare)
    return {"parallel_read_safe": True}
