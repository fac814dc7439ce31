"""Every public name has a numpydoc docstring that matches its signature, and its examples run."""

import doctest
import inspect
from functools import cached_property

import pytest
from numpydoc.docscrape import NumpyDocString

from cobaya_flaglet.cli import main
from docs.site.public_names import everything, is_cobaya_class

PUBLIC = dict(everything())
EXAMPLES = {name: item.__doc__ for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")}


def arguments(item):
    """What a user passes. Cobaya builds its own classes, and we build those with private fields."""
    if inspect.isclass(item) and (is_cobaya_class(item) or issubclass(item, Exception)):
        return []
    names = [name for name in inspect.signature(item).parameters if name != "self"]
    return [] if any(name.startswith("_") for name in names) else names


def faults(item):
    text = inspect.cleandoc(item.__doc__ or "")
    if not text.partition("\n\n")[0].endswith(".") or "\n" in text.partition("\n\n")[0]:
        return ["it must open with a sentence on one line"]
    if isinstance(item, property | cached_property):
        return []
    doc, found = NumpyDocString(text), []
    entries = doc["Parameters"] + doc["Other Parameters"]
    named = [name.strip(" *\\") for entry in entries for name in entry.name.split(",")]
    # A class that users receive and never build describes its Attributes alone.
    received = inspect.isclass(item) and doc["Attributes"] and not entries
    if named != arguments(item) and not received:
        found.append(f"Parameters names {named}, but the signature has {arguments(item)}")
    results = doc["Returns"] + doc["Yields"]
    if not inspect.isclass(item) and inspect.signature(item).return_annotation not in (None, "None"):
        found += [] if results else ["Returns is missing"]
    return found + [
        f"{entry.name or entry.type} needs a type and a description"
        for entry in entries + results
        if not (entry.type and entry.desc)
    ]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    assert not faults(PUBLIC[name])


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("", "", None),
        ("x : float", "y : float", "Parameters names"),
        ("x : float", "x", "needs a type"),
        ("\n    Its double.", "", "needs a type and a description"),
        ("Returns\n-------", "Notes\n-----", "Returns is missing"),
        ("Double it.", "Double\nit.", "one line"),
    ],
)
def test_faults_are_found(old, new, fault):
    def double(x) -> float:
        return 2 * x

    text = "Double it.\n\nParameters\n----------\nx : float\n    Any.\n\n"
    text += "Returns\n-------\nfloat\n    Its double."
    double.__doc__ = text.replace(old, new)
    assert [fault in found for found in faults(double)] == ([True] if fault else [])


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    assert main(["example", str(tmp_path)]) == 0
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)
