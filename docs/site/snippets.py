"""Runs the code on a page of the manual, for the tests and for the pictures that the pages draw.

The `python` and `sh` blocks of a page run in order, as one program, in a folder that holds the example. A
`yaml` block whose first line is `# NAME.yaml` is written to that file. Blocks fenced as `console` or `text`
are not run, because they are slow or because they are output.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import yaml

from cobaya_flaglet.cli import main


def program(page: Path) -> str | None:
    """The page's blocks as one Python program, or None if it has nothing to run."""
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


def run_page(page: Path, folder: Path) -> str:
    """Run the page's program in an empty folder, and return what it prints."""
    if main(["example", str(folder)]):
        raise RuntimeError(f"Could not copy the example to {folder}.")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "-u", "-c", program(page) or ""],
        cwd=folder,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"The code of {page.name} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return done.stdout
