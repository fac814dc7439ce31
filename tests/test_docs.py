"""The manual: its code runs, its links hold, and its index and its reference leave nothing out."""

import re

import pytest
import yaml
from samples import ROOT

from benchmarks.pictures import PICTURES
from cobaya_flaglet.cli import main
from cobaya_flaglet.statistic.options import FlagletOptions
from docs.site import reference
from docs.site.extension import with_navigation
from docs.site.public_names import is_cobaya_class, names_in
from docs.site.snippets import program, run_page

INDEX = ROOT / "docs/index.md"
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    *sorted(ROOT.glob("theory/*.md")),
]
COBAYA_CLASSES = {name: item for name, item in names_in("cobaya_flaglet").items() if is_cobaya_class(item)}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if program(page)], ids=lambda page: page.name)
def test_snippets_run(page, tmp_path):
    run_page(page, tmp_path)
    if page.parent.name == "gallery":
        pictures = re.findall(r"\]\(\.\./images/(\S+)\)", page.read_text())
        assert pictures and all((tmp_path / name).exists() for name in pictures)


def test_a_failing_snippet_is_noticed(tmp_path):
    (page := tmp_path / "page.md").write_text("```python\nprint('begun')\n```\n\n```sh\nfalse\n```\n")
    with pytest.raises(RuntimeError, match="page.md failed:\nbegun"):
        run_page(page, tmp_path / "work")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_index_lists_every_page_once():
    entries = re.findall(r"^.+ <(\S+)>$", with_navigation(INDEX.read_text()), re.MULTILINE)
    listed = [(INDEX.parent / f"{entry}.md").resolve() for entry in entries]
    assert sorted([*listed, INDEX]) == sorted(PAGES)


def test_every_picture_is_shown_and_can_be_redrawn():
    shown = re.findall(r"images/(\w+)\.png", " ".join(page.read_text() for page in PAGES))
    assert {path.stem for path in ROOT.glob("docs/images/*")} == set(shown) == set(PICTURES)


def test_every_public_name_and_option_is_explained_in_the_manual():
    manual = " ".join(page.read_text() for page in PAGES)
    defaults = yaml.safe_load(COBAYA_CLASSES["FlagletLikelihood"].get_associated_file_content(".yaml"))
    options = [*FlagletOptions.__dataclass_fields__, *defaults.keys() - reference.FOR_COBAYA]
    assert not [name for name in options if f"`{name}`" not in manual]
    assert not [name for name in names_in("cobaya_flaglet") if name not in manual]


@pytest.mark.parametrize("name", COBAYA_CLASSES)
def test_the_reference_describes_every_option(name):
    text = COBAYA_CLASSES[name].get_associated_file_content(".yaml")
    described = {key for group, comment in reference.described_options(text) if comment for key in group}
    assert described == yaml.safe_load(text).keys() - reference.FOR_COBAYA


def test_an_option_gets_the_comment_above_it():
    text = "# A title.\n\n# Two\n# lines.\na:\nb: 1\n# Nested.\nc:\n  d: 2\n\nspeed: 5\n"
    assert reference.described_options(text) == [
        ({"a": None, "b": 1}, "Two lines."),
        ({"c": {"d": 2}}, "Nested."),
    ]


def test_the_reference_has_every_flag_of_every_command(capsys):
    def help_of(*words):
        with pytest.raises(SystemExit):
            main([*words, "--help"])
        return capsys.readouterr().out

    sections = dict(part.split("\n", 1) for part in reference.commands().split("\n## ")[1:])
    assert list(sections) == re.findall(r"^    (\w+)", help_of(), re.MULTILINE)
    for command, section in sections.items():
        flags = set(re.findall(r"--[\w-]+", help_of(command).partition("\n\n")[0]))
        assert flags <= set(re.findall(r"--[\w-]+", section.partition("| argument")[2]))
