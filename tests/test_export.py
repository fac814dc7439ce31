import json
import sys
from pathlib import Path

import numpy as np
import pytest

from cobaya_flaglet import DataVector, InputError, export, forecast
from cobaya_flaglet.cli import main
from cobaya_flaglet.lensing import ShearSpectra

EXAMPLE = str(Path(__file__).resolve().parents[1] / "data" / "example.h5")


@pytest.fixture(scope="module")
def data():
    return DataVector.load(EXAMPLE)


@pytest.fixture(scope="module")
def mixed(data):
    """Two observables, two separations and cross-scales, on a small cap."""
    return forecast(
        {
            "observables": ["shear", "convergence"],
            "flaglets": {"ell_min": 20, "ell_max": 80, "P": 2, "dtheta": [0, 5], "cross_scales": True},
            "redshifts": {"photoz_sigma": 0.05},
            "fiducial": data.record["fiducial"],
            "footprint": {"cap": {"ra": 0, "dec": 0, "radius": 50}},
            "galaxies": data.record["settings"]["galaxies"] | {"sigma_kappa": 0.1},
        }
    )


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def through_sacc(data, mode):
    sacc = pytest.importorskip("sacc")
    export.write(data, "out.fits", mode)
    return sacc.Sacc.load_fits("out.fits")


@pytest.mark.slow
@pytest.mark.parametrize(("which", "mode"), [("data", "EE"), ("data", "BB"), ("data", "EB"), ("mixed", "EE")])
def test_sacc_reads_everything_back(request, which, mode):
    data = request.getfixturevalue(which)
    loaded, part = through_sacc(data, mode), data.measurements[mode]
    assert loaded.get_data_types() == [f"galaxy_lensing_flaglet_{mode.lower()}"]
    np.testing.assert_array_equal(loaded.mean, part.values)
    np.testing.assert_array_equal(loaded.covariance.dense, part.covariance)
    for name in part.elements.dtype.names:
        np.testing.assert_array_equal(loaded.get_tag(name), part.elements[name])
    assert json.loads(loaded.metadata["fiducial"]) == data.record["fiducial"]


@pytest.mark.parametrize(
    ("which", "mode"), [("data", "EE"), ("small_data", "EE"), ("small_data", "BB"), ("mixed", "EE")]
)
def test_the_tracers_and_windows_of_sacc_give_the_prediction(request, which, mode):
    data = request.getfixturevalue(which)
    loaded = through_sacc(data, mode)
    names, tracers = list(loaded.tracers), list(loaded.tracers.values())
    spins = [{"galaxy_shear": 2, "galaxy_convergence": 0}[tracer.quantity] for tracer in tracers]
    ells = np.array(loaded.data[0]["window"].values)
    cl = ShearSpectra(ells, tracers[0].z, [tracer.nz for tracer in tracers], spins=spins)(
        data.model.cosmology, A_IA=data.record["fiducial"].get("A_IA", 0)
    )
    found = [
        point["window"].weight[:, point["window_ind"]] @ cl[:, *map(names.index, point.tracers)]
        + point["mask_term"]
        for point in loaded.data
    ]
    difference = found - data.measurements[mode].expected
    assert np.abs(difference / loaded.get_standard_deviation()).max() < 0.01


@pytest.mark.parametrize(("name", "delimiter"), [("out.csv", ","), ("out.txt", None)])
def test_numpy_reads_the_table_back_exactly(data, name, delimiter):
    path, beside = export.write(data, name)
    table = np.genfromtxt(path, names=True, delimiter=delimiter)
    np.testing.assert_array_equal(table["value"], data.values)
    np.testing.assert_array_equal(table["error"], np.sqrt(np.diag(data.covariance)))
    np.testing.assert_array_equal(table["expected"], data.measurements["EE"].expected)
    np.testing.assert_array_equal(np.loadtxt(beside, delimiter=delimiter), data.covariance)
    for column in data.elements.dtype.names:
        np.testing.assert_array_equal(table[column], data.elements[column])


def test_the_command_chooses_names_and_never_overwrites(capsys):
    pytest.importorskip("sacc")
    Path("example_covariance.csv").write_text("mine")
    assert main(["export", EXAMPLE]) == 1
    assert "--force" in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [
        ("example_covariance.csv", "mine")
    ]
    assert main(["export", EXAMPLE, "--force"]) == main(["export", EXAMPLE, "--mode", "bb"]) == 0
    assert {path.name for path in Path().iterdir()} == {
        f"example{mode}{ending}" for mode in ("", "_BB") for ending in (".sacc", ".csv", "_covariance.csv")
    }


def test_without_sacc_the_table_is_still_written(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "sacc", None)
    assert main(["export", EXAMPLE, "-o", "out.sacc"]) == 1
    assert "cobaya-flaglet[sacc]" in capsys.readouterr().err
    assert main(["export", EXAMPLE]) == 0
    assert "cobaya-flaglet[sacc]" in capsys.readouterr().err
    assert {path.name for path in Path().iterdir()} == {"example.csv", "example_covariance.csv"}


def test_an_unknown_ending_or_mode_is_refused(mixed):
    with pytest.raises(InputError, match="End it in .sacc"):
        export.write(mixed, "out.xlsx")
    with pytest.raises(InputError, match="has no BB"):
        export.write(mixed, "out.csv", "BB")
    assert not list(Path().iterdir())
