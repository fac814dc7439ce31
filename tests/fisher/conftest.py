from pathlib import Path

import pytest
import yaml

HERE = Path(__file__).parent


@pytest.fixture
def toy_run():
    """a + b is measured to 0.1, and b has a prior of 0.2."""
    return {
        "theory": {"linear_toy.Sums": {"python_path": str(HERE)}},
        "likelihood": {"linear_toy.Total": {"python_path": str(HERE)}},
        "params": {
            "a": {"prior": {"min": -10, "max": 10}, "ref": 1},
            "b": {"prior": {"dist": "norm", "loc": 2, "scale": 0.2}},
            "total": None,
        },
    }


@pytest.fixture
def toy_file(toy_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run.yaml").write_text(yaml.safe_dump(toy_run))
    return Path("run.yaml")
