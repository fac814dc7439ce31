"""Runs the manual: each page's `python` and `sh` blocks, in order, in a folder that holds the example.

A `yaml` block whose first line is `# NAME.yaml` is first written to that file. Blocks fenced as `console` or
`text` are too slow to run here, or are output.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from samples import ROOT

import cobaya_flaglet
from cobaya_flaglet.cli import main
from cobaya_flaglet.statistic.options import FlagletOptions

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("theory/*.md"))]


def program(page):
    steps = ["import pathlib as _pathlib, subprocess as _subprocess"]
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL):
        if language == "python":
            steps.append(text)
        elif language == "sh":
            steps.append(f"_subprocess.run(['bash', '-euc', {text!r}], check=True)")
        elif language == "yaml":
            yaml.safe_load(text)
            if name := re.match(r"# (\S+\.yaml)\s*\n", text):
                steps.append(f"_pathlib.Path({name[1]!r}).write_text({text!r})")
    return "\n".join(steps) if len(steps) > 1 else None


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if program(page)], ids=lambda page: page.name)
def test_snippets_run(page, tmp_path):
    assert main(["example", str(tmp_path)]) == 0
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, "-c", program(page)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_page_public_name_and_option_is_documented():
    manual, readme = " ".join(page.read_text() for page in PAGES), PAGES[0].read_text()
    defaults = yaml.safe_load((ROOT / "cobaya_flaglet/inference/FlagletLikelihood.yaml").read_text())
    options = [*FlagletOptions.__dataclass_fields__, *defaults.keys() - {"type", "speed"}]
    assert not [name for name in options if f"`{name}`" not in manual]
    assert not [name for name in cobaya_flaglet.__all__ if name not in manual]
    assert not [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme]
