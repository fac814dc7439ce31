import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cobaya_flaglet.cli import main
from cobaya_flaglet.fisher.evaluation import RunEvaluator

COVARIANCE = [[0.05, -0.04], [-0.04, 0.04]]
FISHER = ["fisher", "run.yaml", "-o", "out/toy", "--workers", "1"]


@pytest.mark.slow
def test_the_outputs_are_written_and_never_overwritten_unasked(toy_file, capsys):
    assert main(FISHER) == 0
    table = Path("out/toy.errors.txt").read_text()
    assert table.strip() in capsys.readouterr().out and "0.2236" in table
    assert Path("out/toy.triangle.pdf").read_bytes().startswith(b"%PDF")
    assert Path("out/toy.covmat").read_text().startswith("# a b\n")
    np.testing.assert_allclose(np.loadtxt("out/toy.covmat"), COVARIANCE)

    Path("out/toy.covmat").write_text("a chain's own")
    assert main(FISHER) == 1 and "--force" in capsys.readouterr().err
    assert Path("out/toy.covmat").read_text() == "a chain's own"
    assert main([*FISHER, "--force", "--plot", "a", "--step", "a=1e-2"]) == 0
    assert len(list(Path("out").iterdir())) == 3


@pytest.mark.parametrize(
    ("old", "new", "more", "message"),
    [
        ("ref:", "rev:", [], "Did you mean 'ref'"),
        ("total:", "totals:", [], "totals"),
        ("", "", ["--plot", "totl"], "Did you mean 'total'"),
        ("", "", ["-o", "out/"], "is a folder"),
    ],
)
def test_a_mistake_gives_one_line_and_no_file(toy_file, capfd, old, new, more, message):
    toy_file.write_text(toy_file.read_text().replace(old, new))
    assert main([*FISHER, *more]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith("error: ") and message in line
    assert not list(Path().glob("out/*"))


@pytest.mark.slow
def test_other_processes_share_the_slow_points(toy_run):
    toy_run["params"]["process"] = None
    values = RunEvaluator(toy_run, "run").around({"a": 1.0, "b": 2.0}, [{"a": 0.1}, {"b": 0.2}], workers=2)
    assert [value.others for value in values] == pytest.approx([0.5, 2])
    assert os.getpid() not in [value.derived["process"] for value in values]


@pytest.mark.slow
def test_two_mpi_ranks_give_the_result_of_one(toy_file):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or pytest.skip("no mpiexec")
    command = [mpiexec, "-n", "2", sys.executable, "-m", "cobaya_flaglet", *FISHER]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and done.stdout.count("parameter") == 1, done.stderr
    np.testing.assert_allclose(np.loadtxt("out/toy.covmat"), COVARIANCE)
