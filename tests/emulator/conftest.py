import sys
from pathlib import Path

import pytest
import yaml

sys.path.insert(0, str(Path(__file__).parent))  # for toy.py, which Cobaya also imports by that name

import toy

from cobaya_flaglet import emulate


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The folder of the toy run, its emulator and the emulated run file."""
    folder = tmp_path_factory.mktemp("toy")
    (folder / "run.yaml").write_text(yaml.safe_dump(toy.run()))
    emulate(folder / "run.yaml", workers=1)
    return folder


@pytest.fixture
def ready(trained):
    return yaml.safe_load((trained / "run.emulated.yaml").read_text())
