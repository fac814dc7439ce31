import io
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

from cobaya_flaglet import DataVector, InputError, forecast, null_tests, plots
from cobaya_flaglet.cli import main
from cobaya_flaglet.plots.residuals import _correlation
from cobaya_flaglet.statistic.radial import radial_bands
from cobaya_flaglet.transform.laguerre import laguerre_functions, laguerre_nodes

EXAMPLE = str(Path(__file__).resolve().parents[2] / "data" / "example.h5")


@pytest.fixture(scope="module")
def data():
    return DataVector.load(EXAMPLE)


def small_forecast(data, flaglets, **more):
    survey = {
        "flaglets": {"ell_min": 20, "ell_max": 100, "lam": 2} | flaglets,
        "redshifts": {"photoz_sigma": 0.05},
        "fiducial": data.record["fiducial"],
        "footprint": {"area": 5000},
        "galaxies": data.record["settings"]["galaxies"] | {"sigma_f": 1.0},
        "covariance": "fsky",
        "covariance_terms": ["gaussian"],
    }
    return forecast(survey | more)


@pytest.fixture(scope="module")
def mixed(data):
    flaglets = {"P": 2, "dtheta": [0, 5], "cross_scales": True}
    return small_forecast(data, flaglets, observables=["shear", "flexion_f"])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def words(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def drawn(axes, power):
    """The multipoles, values, errors and model of a panel's first series, in the units of its label."""
    scale = 10.0 ** int(re.search(r"10\^\{(-?\d+)\}", power)[1])
    points, _, (bars,) = axes.containers[0]
    errors = np.array([(top[1] - bottom[1]) / 2 for bottom, top in bars.get_segments()])
    values, model = (np.array(line.get_ydata(), float) for line in (points, axes.lines[1]))
    return np.array(points.get_xdata(), float), *(scale * y for y in (values, errors, model))


def assert_shows(data, panel, first, second, prediction):
    """The covariance of two features, named as in a title, from the spectra of the Laguerre modes."""
    statistic, rows = data.model.statistic, []
    basis, (left, right) = statistic.basis, statistic.pairs()
    for name in (first, second):
        j, r = map(int, re.search(r"(?s)j=(\d+).*r=(\d+)", name).groups())
        radii = laguerre_nodes(min(2 ** (j + 1), basis.P), basis.tau)
        feature = radial_bands(basis.P, 2, 1)[j] * laguerre_functions(
            basis.P, radii[np.abs(radii - r) < 1][0], basis.tau
        )
        rows.append(np.linalg.solve(statistic.features.matrix.T, feature))
        assert 700 < r < 5000
    pair = np.outer(*rows)
    ell = data.elements["ell"][:: left.size]
    factor = ell / statistic.windows.weights.sum(axis=1)
    weights = np.kron(np.diag(factor), (pair + pair.T)[left, right] / (1 + (left == right)))
    errors = np.sqrt(np.diag(weights @ data.covariance @ weights.T))
    wanted = np.array([weights @ data.values, errors, weights @ prediction])
    np.testing.assert_allclose(panel[0], ell)
    assert np.abs((panel[1:] - wanted) / errors).max() < 1e-3


def test_each_panel_shows_the_features_that_it_names_at_radii_among_the_galaxies(data):
    prediction, figure = data.predict(A_IA=0.5, m_1=0.1), plots.plot_data(data, {"m_1": 0.1})
    names = [axes.get_title() for axes in figure.axes]
    assert "model at m_1 = 0.1" in words(figure) and len(names) >= 4
    for axes, name in zip(figure.axes, names, strict=True):
        assert "Mpc$^{-4}$" in axes.get_ylabel()
        assert_shows(data, drawn(axes, axes.get_ylabel()), name, name, prediction)
    figure = plots.plot_pairs(data, prediction)
    for axes, row, column in zip(figure.axes, *np.tril_indices(len(names)), strict=True):
        assert_shows(data, drawn(axes, axes.texts[0].get_text()), names[column], names[row], prediction)


@pytest.mark.slow
def test_residuals_at_another_cosmology(data):
    truth = small_forecast(data, {"P": 2}, truth={"sigma8": 0.7})
    residual = truth.values - truth.measurements["EE"].expected
    axes = plots.plot_residuals(truth).axes[0]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), residual / np.sqrt(np.diag(truth.covariance)))
    assert f"={residual @ np.linalg.solve(truth.covariance, residual):.1f}$" in axes.get_title()
    assert np.abs(axes.lines[0].get_ydata()).max() > 1
    assert np.abs(plots.plot_residuals(truth, {"sigma8": 0.7}).axes[0].lines[0].get_ydata()).max() < 1e-6


def test_null_tests_give_their_p_values(data, mixed):
    figure = plots.plot_null_tests(data)
    for axes, mode in zip(figure.axes[::2], ("BB", "EB"), strict=True):
        assert axes.get_title().endswith(f"{null_tests(data)[mode].p_value:.2g}")
        assert axes.lines[0].get_ydata().size == data.measurements[mode].values.size
    with pytest.raises(InputError, match="no BB or EB"):
        plots.plot_null_tests(mixed)


def test_the_correlation_matrix(data):
    part = data.measurements["BB"]
    errors = np.sqrt(np.diag(part.covariance))
    expected = part.covariance / np.outer(errors, errors)
    np.testing.assert_allclose(plots.plot_correlation(data, "BB").axes[0].images[0].get_array(), expected)
    halved = expected.reshape(errors.size // 2, 2, -1, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(_correlation(part, errors.size // 2), halved, atol=1e-12)


@pytest.mark.slow
def test_cl_kk_is_framed_around_its_peak(data):
    axes, bar = plots.plot_cl_kk(data, ells=[50]).axes
    mesh = axes.collections[0]
    k, shown = mesh.get_coordinates()[0, :, 0], mesh.get_array()
    power = int(re.search(r"10\^\{(-?\d+)\}\$ Mpc", bar.get_xlabel())[1])
    np.testing.assert_allclose(shown * 10.0**power, data.cl_kk([50], k, A_IA=0.5)[0])
    assert np.abs(shown[[0, -1]]).max() < 0.05 * shown.max()


@pytest.mark.slow
def test_the_response_covers_all_the_signal_and_moves_up_with_ell(data):
    top, bottom = plots.plot_k_response(data).axes[:2]
    np.testing.assert_allclose(top.collections[0].get_array().max(axis=1), np.ones(data.values.size))
    shares = np.array([line.get_ydata() for line in bottom.lines])
    np.testing.assert_allclose(shares[:, [0, -1]], [[0, 1]] * len(shares), atol=0.01)
    assert np.all(np.diff((shares < 0.5).sum(axis=1)) > 0)


def test_tomographic_bins_have_no_unit(data):
    figure = plots.plot_data(small_forecast(data, {"bins": 2}))
    figure.savefig(io.BytesIO(), dpi=30)
    assert "bin 2" in words(figure) and "Mpc$^{-4}$" not in words(figure)


def test_observables_and_separations_are_named(mixed):
    before = dict(matplotlib.rcParams)
    figure = plots.plot_pairs(mixed, observables=("shear", "flexion_f"))
    assert len(figure.axes) == 4
    for text in ("[Mpc$^{-4}$ rad$^{-1}$]", r"\Delta\theta=5", "i'=i+1", r"\mathcal{F}", r"\gamma"):
        assert text in words(figure)
    assert dict(matplotlib.rcParams) == before
    with pytest.raises(InputError, match="has no 'convergence'"):
        plots.plot_pairs(mixed, observables=("shear", "convergence"))
    with pytest.raises(InputError, match="prediction has shape"):
        plots.plot_data(mixed, [1.0, 2.0])


@pytest.mark.slow
def test_the_command_draws_all_that_a_forecast_has_and_never_overwrites(mixed, capsys):
    mixed.save("survey.h5")
    assert main(["plot", "survey.h5"]) == 0
    pairs = {f"pairs_{pair}" for pair in ("shear_shear", "shear_flexion_f", "flexion_f_flexion_f")}
    files = {path.stem: path for path in Path("survey_plots").iterdir()}
    assert files.keys() == {"data", "residuals", "correlation", "cl_kk", "k_response", *pairs}
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in files.values())
    files["data"].unlink()
    files["residuals"].write_text("mine")
    assert main(["plot", "survey.h5"]) == 1
    assert "--force" in capsys.readouterr().err
    assert files["residuals"].read_text() == "mine" and not files["data"].exists()
    assert main(["plot", "survey.h5", "--force", "--figures", "residuals"]) == 0
    assert files["residuals"].read_bytes().startswith(b"\x89PNG")
    assert main(["plot", "survey.h5", "--figures", "null_tests"]) == 1


@pytest.mark.slow
def test_the_command_writes_one_pdf_or_one_image():
    assert main(["plot", EXAMPLE, "-o", "all.pdf", "--figures", "null_tests", "correlation"]) == 0
    assert b"/Count 2" in Path("all.pdf").read_bytes()
    assert main(["plot", EXAMPLE, "-o", "one.svg", "--figures", "residuals", "--at", "A_IA=2"]) == 0
    assert "model at A_IA = 2" in Path("one.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--at", "sigma8"], "as in sigma8=0.8"),
        (["--at", "sigma_8=0.8"], "Did you mean 'sigma8'"),
        (["--at", "sigma8=high"], "finite number"),
        (["--at", "A_IA=high"], "high"),
        (["--at", "dz_9=0.1"], "not a nuisance parameter"),
        (["--at", "dz_1=1"], "within"),
        (["-o", "one.png", "--figures", "data", "pairs"], "can hold one figure"),
        (["-o", "one.docx"], "does not end in"),
    ],
)
def test_the_command_names_a_mistake_and_writes_nothing(arguments, message, capsys):
    assert main(["plot", EXAMPLE, *arguments]) == 1
    assert message in capsys.readouterr().err
    assert not list(Path().iterdir())
