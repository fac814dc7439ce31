from pathlib import Path

import numpy as np
import pytest
import yaml
from matplotlib.image import imread

from cobaya_flaglet.cli import main
from cobaya_flaglet.plots.contours import constraint_lines, load_chain, true_values

DATA = Path(__file__).parents[2] / "data"
MEANS, ERRORS = {"omegam": 0.33, "sigma8": 0.8, "A_IA": 0.3}, np.array([0.02, 0.03, 0.1])


@pytest.fixture
def chain(tmp_path):
    """Two chains in Cobaya's format, whose first fifth is far from the rest."""
    params = {name: {"prior": {"min": -5, "max": 5}} for name in MEANS}
    info = {"params": params, "likelihood": {"like": {}}, "sampler": {"mcmc": {}}}
    (tmp_path / "c.updated.yaml").write_text(yaml.safe_dump(info, sort_keys=False))
    header = " ".join(
        ["weight", "minuslogpost", *MEANS, "minuslogprior", "minuslogprior__0", "chi2", "chi2__like"]
    )
    for number in (1, 2):
        draws = np.random.default_rng(number).normal(size=(2000, 3))
        draws[:400] += 20
        chi2, one = (draws**2).sum(axis=1), np.ones(2000)
        rows = [one, chi2 / 2, list(MEANS.values()) + ERRORS * draws, one, one, chi2, chi2]
        np.savetxt(tmp_path / f"c.{number}.txt", np.column_stack(rows), header=header)
    return tmp_path / "c"


def test_the_table_gives_means_errors_and_offsets_after_burn_in(chain):
    lines = constraint_lines(load_chain(f"{chain}.1.txt"), {"A_IA": 0.5})
    assert [line.split()[0] for line in lines] == ["parameter", *MEANS]
    _, mean, _, error, truth, offset, _ = lines[3].split()
    assert np.allclose([float(mean), float(error), float(truth)], [0.3, 0.1, 0.5], atol=0.011)
    assert float(offset) == pytest.approx(-2, abs=0.15)
    assert load_chain(chain, burn_in=0).mean("A_IA") > 0.6


def test_a_prefixed_parameter_is_drawn_with_its_truth(chain, capsys):
    for path in chain.parent.iterdir():
        path.write_text(path.read_text().replace("A_IA", "kids_A_IA"))
    info = yaml.safe_load((updated := chain.with_suffix(".updated.yaml")).read_text())
    info["likelihood"]["like"] = {"data_file": "kids.h5", "prefix": "kids_", "theory_k_max": None}
    updated.write_text(yaml.safe_dump(info, sort_keys=False))
    options = ["-p", "kids_A_IA", "--truth", str(DATA / "example.h5"), "-o", f"{chain}.png"]
    assert main(["contours", str(chain), *options]) == 0
    assert capsys.readouterr().out.split("kids_A_IA")[1].split()[3] == "0.50"


def test_the_truth_of_a_data_file_and_of_a_survey_file(tmp_path):
    truth = true_values(DATA / "example.h5")
    omegam = (0.12 + 0.0224 + 0.06 / 93.14) / 0.675**2
    expected = {"omegam": omegam, "S8": 0.81 * (omegam / 0.3) ** 0.5, "A_IA": 0.5, "dz_3": 0, "H0": 67.5}
    expected |= {"w": -1, "wa": 0, "mnu": 0.06}  # which the file leaves at their defaults
    assert {name: truth[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    survey = tmp_path / "survey.yaml"
    survey.write_text((DATA / "survey.yaml").read_text() + "\ntruth: {sigma8: 0.7, m_1: 0.02}\n")
    assert true_values(survey) == pytest.approx(
        truth | {"sigma8": 0.7, "m_1": 0.02, "S8": truth["S8"] * 0.7 / 0.81}
    )


def gold_pixels(path):
    return (np.abs(imread(path)[..., :3] - [1, 0.843, 0]).max(axis=-1) < 0.01).sum()


@pytest.mark.slow
def test_the_truth_is_marked_even_where_the_chain_is_not(chain, tmp_path, capsys):
    survey, picture = tmp_path / "survey.yaml", tmp_path / "plot.png"
    survey.write_text((DATA / "survey.yaml").read_text() + "\ntruth: {sigma8: 1.3}\n")
    assert main(["contours", str(chain), "-o", str(picture)]) == 0
    assert gold_pixels(picture) == 0
    assert main(["contours", str(chain), "-o", str(picture), "-f", "--truth", str(survey)]) == 0
    assert gold_pixels(picture) > 50
    assert "1.300" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("names", [["A_IA"], list(MEANS)])
def test_one_parameter_or_many(chain, tmp_path, names):
    picture = tmp_path / "plot.png"
    assert (
        main(["contours", str(chain), "-o", str(picture), "--truth", str(DATA / "example.h5"), "-p", *names])
        == 0
    )
    assert imread(picture).std() > 0.05


def test_an_unfinished_chain_gets_a_warning(chain, caplog):
    Path(f"{chain}.checkpoint").write_text("sampler: {mcmc: {converged: false}}")
    load_chain(chain)
    assert "has not converged" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent", "-o", "plot.png"], "There is no chain absent"),
        (["c", "-o", "plot.png", "-p", "sigma_8"], "Did you mean 'sigma8'"),
        (["c", "-o", "plot.picture"], "End it in .png"),
        (["c", "-o", "c.1.txt"], "exists"),
        (["c", "-o", "plot.png", "--burn-in", "30"], "must be below 1"),
        (["c", "-o", "plot.png", "--truth", "absent.h5"], "Cannot read absent.h5"),
    ],
)
def test_mistakes(chain, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(chain.parent)
    assert main(["contours", *arguments]) == 1
    assert message in capsys.readouterr().err
    assert not list(chain.parent.glob("*plot*"))
