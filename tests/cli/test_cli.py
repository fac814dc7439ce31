import json
import re
from dataclasses import replace

import pytest
from samples import ROOT, small_survey

from cobaya_flaglet import DataVector
from cobaya_flaglet.cli import main
from cobaya_flaglet.cli.summary import description_lines, sample_lines
from cobaya_flaglet.inputs.catalogue.row_filter import READ


@pytest.fixture(autouse=True)
def survey_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plan").mkdir()
    (tmp_path / "plan" / "survey.yaml").write_text(json.dumps(small_survey(catalogue={"path": "cat.fits"})))


@pytest.mark.slow
def test_from_a_survey_file_to_a_described_data_file(capsys, tmp_path):
    assert main(["simulate", "plan/survey.yaml", "-o", "plan/cat.fits"]) == 0
    assert main(["measure", "plan/survey.yaml", "-o", "data.h5"]) == 0
    said = capsys.readouterr().out
    area = re.search(r"Galaxies: 20,000, over ([\d,]+) square degrees", said)[1]
    assert "BB null test" in said and float(area.replace(",", "")) == pytest.approx(41253 / 4, rel=0.05)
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


def test_the_help_says_where_to_start_and_describes_every_positional_argument(capsys):
    with pytest.raises(SystemExit):
        main([])
    text = capsys.readouterr().err
    commands = re.findall(r"(?m)^    (\w+) ", text)
    assert "cobaya-flaglet example work" in text and {"measure", "contours"} < set(commands)
    for command in commands:
        with pytest.raises(SystemExit):
            main([command, "--help"])
        positional = capsys.readouterr().out.split("positional arguments:\n")[1].split("\n\n")[0]
        assert all(len(line.split()) > 3 for line in re.findall(r"(?m)^  \S.*", positional))


def test_info_explains_each_column_and_gives_the_sample():
    data = DataVector.load(ROOT / "tests" / "files" / "flaglets-v1.h5")
    text = "\n".join(description_lines(data))
    assert all(f"\n  {name}: " in text for name in ("i, i'", "multipoles", "dtheta", "modes"))
    assert "Galaxies" not in text
    sample = {"galaxies": 9000, "effective_galaxies": 7200.0, "area_deg2": 0.5, "counts": {READ: 10_000}}
    assert sample_lines(replace(data, record=sample)) == [
        "Galaxies: 9,000 of the 10,000 rows, over 0.50 square degrees; "
        "with their weights they count as 7,200, or 4 per square arcminute."
    ]


def test_the_example_is_not_overwritten_unasked(tmp_path):
    assert main(["example", "new"]) == 0
    edited = tmp_path / "new" / "yaml_examples" / "evaluate.yaml"
    edited.write_text("mine")
    assert main(["example", "new"]) == 1 and edited.read_text() == "mine"
