import json
import signal
import subprocess
import sys

import pytest
from samples import small_survey

from cobaya_flaglet import DataVector
from cobaya_flaglet.cli import main


@pytest.fixture(autouse=True)
def survey_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plan").mkdir()
    (tmp_path / "plan" / "survey.yaml").write_text(json.dumps(small_survey(catalogue={"path": "cat.fits"})))


def test_from_a_survey_file_to_a_described_data_file(capsys, tmp_path):
    assert main(["simulate", "plan/survey.yaml", "-o", "plan/cat.fits"]) == 0
    assert main(["measure", "plan/survey.yaml", "-o", "data.h5"]) == 0
    assert "BB null test" in capsys.readouterr().out
    assert main(["info", "data.h5"]) == 0
    assert "20,000 read" in capsys.readouterr().out
    assert main(["mocks", "plan/survey.yaml", "--like", "data.h5", "-n", "2", "-o", "mocks"]) == 0
    assert len(list((tmp_path / "mocks").iterdir())) == 2
    assert main(["forecast", "plan/survey.yaml", "-o", "data.h5"]) == 1
    assert DataVector.load("data.h5").record["origin"] == "catalogue"
    assert main(["forecast", "plan/survey.yaml", "-o", "data.h5", "--force"]) == 0
    assert DataVector.load("data.h5").record["origin"] == "forecast"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("measure none.yaml -o a.h5", "Cannot read none.yaml"),
        ("measure plan/survey.yaml -o a.h5", "no such file"),
        ("measure plan -o a.h5", "Cannot read plan"),
        ("forecast plan/survey.yaml -o plan", "is a folder"),
        ("forecast plan/survey.yaml -o plan/survey.yaml/a.h5", "Cannot make the folder"),
        ("simulate plan/survey.yaml -o a.fits --seed -1", "seed"),
        ("info plan/survey.yaml", "not an HDF5 file"),
        ("info none.h5", "no data file none.h5"),
    ],
)
def test_a_mistake_gives_one_plain_message(words, message, capsys):
    assert main(words.split()) == 1
    error = capsys.readouterr().err
    assert error.startswith("error: ") and message in error and error.count("\n") == 1


def test_the_example_is_not_overwritten_unasked(tmp_path):
    assert main(["example", "new"]) == 0
    edited = tmp_path / "new" / "yaml_examples" / "evaluate.yaml"
    edited.write_text("mine")
    assert main(["example", "new"]) == 1 and edited.read_text() == "mine"


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_command_killed_while_writing_leaves_no_data_file(how, tmp_path):
    program = (
        "import os, cobaya_flaglet.cli as cli, cobaya_flaglet.datafile.storage as module\n"
        f"module._write = lambda *_: os.kill(os.getpid(), {int(how)})\n"
        "cli.main('forecast plan/survey.yaml -o out/data.h5'.split())"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode in (
        -how,
        128 + how,
    )
    left = [path.name for path in (tmp_path / "out").iterdir()]
    assert len(left) == (how == signal.SIGKILL) and all(name.startswith(".partial") for name in left)
