import h5py
import numpy as np
import pytest
from astropy.table import Table
from scipy.integrate import quad

from cobaya_flaglet.inputs.distributions import read_distributions, read_matrix, read_pairs
from cobaya_flaglet.inputs.surveys import SURVEY_PRESETS
from cobaya_flaglet.support.errors import InputError

EDGES = np.linspace(0, 1, 5)
LOW, HIGH, MID = EDGES[:-1], EDGES[1:], EDGES[:-1] + 0.125
A, B = FRACTIONS = np.array([[0.1, 0.6, 0.3, 0.0], [0.0, 0.25, 0.25, 0.5]])


@pytest.fixture
def nz(section, tmp_path):
    def run(content, name="nz.csv", **settings):
        if isinstance(content, str):
            (tmp_path / name).write_text(content)
        elif content is not None:
            Table(content).write(tmp_path / name, overwrite=True)
        return read_distributions(section("table", path=name, **settings))

    return run


FORMS = {
    "centres": ({"z": MID, "n1": A, "n2": B}, {}),
    "any normalisation": ({"Z_MID": MID, "BIN1": 1e7 * A, "BIN2": 1e-9 * B}, {}),
    "both edges": ({"Z_LOW": LOW, "Z_MID": MID, "Z_HIGH": HIGH, "BIN1": A, "BIN2": B}, {}),
    "lower edges": ({"z_min": LOW, "n1": A, "n2": B}, {}),
    "upper edges": ({"zmax": HIGH, "n1": A, "n2": B}, {}),
    "declared edges": ({"z": LOW, "n1": A, "n2": B}, {"z_is": "lower_edges"}),
    "named": ({"b": B, "p": LOW, "q": HIGH, "a": A}, {"z": ["p", "q"], "columns": ["A", "B"]}),
    "descending": ({"z": MID[::-1], "n1": A[::-1], "n2": B[::-1]}, {}),
    "out of order": ({"bin10": B, "bin9": A, "redshift": MID}, {}),
    "with a total and remarks": ({"z": MID, "all": A + B, "n1": A, "n2": B, "note": list("wxyz")}, {}),
    "no header": ("".join(f"{z} {a} {b}\n" for z, a, b in zip(MID, A, B, strict=True)), {}),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["nz.csv", "nz.fits", "nz.parquet"])
def test_each_form_gives_the_same_histogram(form, name, nz):
    content, settings = FORMS[form]
    edges, fractions = nz(content, name, **settings)
    np.testing.assert_allclose(edges, EDGES, atol=1e-15)
    np.testing.assert_allclose(fractions, FRACTIONS)


def test_hdf5_may_hold_all_the_edges(nz, tmp_path):
    with h5py.File(tmp_path / "nz.h5", "w") as file:
        file.update({"source/z": EDGES, "source/bin_0": A, "source/bin_1": B})
    edges, fractions = nz(None, "nz.h5")
    np.testing.assert_allclose(edges, EDGES)
    np.testing.assert_allclose(fractions, FRACTIONS)


def test_a_grid_that_starts_at_zero_gets_half_a_cell(nz):
    edges, fractions = nz("z,n,note,\n0,1,a,\n1,1,b,\n2,1,c,\n")
    np.testing.assert_allclose(edges, [0, 0.5, 1.5, 2.5])
    np.testing.assert_allclose(fractions, [[0.2, 0.4, 0.4]])


@pytest.mark.parametrize("low", [[0, 1], [0, 1, 2]])
def test_uneven_cells_need_the_meaning_of_the_values(low, nz):
    content = {"z_low": low, "z_high": [*low[1:], 5], "n": np.ones(len(low))}
    with pytest.raises(InputError, match="table.values is needed"):
        nz(content)
    np.testing.assert_allclose(nz(content, values="counts")[1], 1 / len(low))
    np.testing.assert_allclose(nz(content, values="density")[1][0], np.diff([*low, 5]) / 5)


def test_slightly_negative_values_are_kept_with_a_warning(nz, caplog):
    np.testing.assert_allclose(nz({"z": MID, "n": [-0.01, 0.5, 0.51, 0]})[1], [[-0.01, 0.5, 0.51, 0]])
    assert "negative values" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"z": MID, "n": A, "error": B}, "table.columns is needed.*from: n, error"),
        ({"z": MID, "z_true": MID, "n": A}, "table.z is needed"),
        ({"z": MID}, "no column of numbers"),
        ({"z": MID[[0, 2, 1, 3]], "n": A}, "does not hold redshifts in order"),
        ({"z": MID[:1], "n": A[:1]}, "does not hold redshifts in order"),
        ({"z_low": LOW, "z_high": MID, "n": A}, "must start where the last ends"),
        ({"z": MID, "n": 0 * A}, "zero throughout"),
        ({"z": MID, "n": [1, -99, 1, 1]}, "far below zero"),
        ({"z": MID, "n": [1, np.nan, 1, 1]}, "'n' holds nan in row 2"),
    ],
)
def test_bad_tables(content, message, nz):
    with pytest.raises(InputError, match=message):
        nz(content)


def test_calibration_pairs(section, tmp_path):
    (tmp_path / "a.csv").write_text("z_observed,z_true,weight\n0.5,0.6,2\n-99,nan,0\n1,0.9,1\n")
    np.testing.assert_array_equal(read_pairs(section("pairs", path="a.csv")), [[0.5, 1], [0.6, 0.9], [2, 1]])
    (tmp_path / "b.csv").write_text("ZB,ZSPEC\n0.5,0.6\n")
    named = section("pairs", path="b.csv", columns={"z_observed": "zb", "z_true": "zspec"})
    np.testing.assert_array_equal(read_pairs(named), [[0.5], [0.6], [1]])
    (tmp_path / "b.csv").write_text("ZB,ZSPEC\n0.5,0.6\n0.5,-99\n")
    with pytest.raises(InputError, match="'ZSPEC' has 1 negative or sentinel values, such as -99"):
        read_pairs(named)
    with pytest.raises(InputError, match="Did you mean 'z_true'"):
        read_pairs(section("pairs", path="b.csv", columns={True: "ZSPEC"}))


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 3)])
def test_matrices(shape, tmp_path):
    matrix = np.random.default_rng(0).normal(size=shape)
    np.save(tmp_path / "a.npy", matrix)
    np.savetxt(tmp_path / "a.txt", matrix, header="cov cov")
    np.savetxt(tmp_path / "a.csv", matrix, delimiter=",")
    for name in ("a.npy", "a.txt", "a.csv"):
        np.testing.assert_array_equal(read_matrix(tmp_path / name), matrix)


def test_bad_matrices(tmp_path):
    np.save(tmp_path / "flat.npy", np.ones(3))
    np.save(tmp_path / "objects.npy", np.array([[{}]]))
    (tmp_path / "ragged.txt").write_text("1 2\n3 4\n5\n")
    messages = {
        "flat.npy": "two-dim",
        "objects.npy": "Cannot read",
        "ragged.txt": "line 3",
        "absent": "not a file",
    }
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            read_matrix(tmp_path / name)


def moment(preset, order, below=np.inf):
    nz = SURVEY_PRESETS[preset]["galaxies"]["nz"]
    return quad(lambda z: z ** (nz["beta"] + order) * np.exp(-((z / nz["z0"]) ** nz["alpha"])), 0, below)[0]


def mean_redshift(preset):
    return moment(preset, 1) / moment(preset, 0)


def test_presets_have_the_published_depth():
    assert mean_redshift("lsst_y10") == pytest.approx(1.05, rel=0.02)
    assert mean_redshift("des") == pytest.approx(np.mean([0.336, 0.521, 0.742, 0.964]), rel=0.02)
    assert moment("euclid", 0, below=0.9) / moment("euclid", 0) == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize("preset", SURVEY_PRESETS)
def test_z_max_cuts_off_only_the_tail(preset):
    z_max = SURVEY_PRESETS[preset]["galaxies"]["nz"]["z_max"]
    assert moment(preset, 0, below=z_max) > 0.98 * moment(preset, 0)


def test_the_kids_files_and_the_preset_fitted_to_them(shared, section):
    path = shared / "surveys/kids1000_nz.fits"
    edges, fractions = read_distributions(section("table", path=path))
    columns = np.array([Table.read(path)[f"BIN{i}"] for i in range(1, 6)])
    np.testing.assert_allclose(edges, np.linspace(0, 6, 121))
    np.testing.assert_allclose(fractions, columns / columns.sum(axis=1, keepdims=True))
    mean = np.average(fractions @ (edges[:-1] + 0.025), weights=[0.572, 1.152, 1.843, 1.282, 1.349])
    assert mean_redshift("kids") == pytest.approx(mean, rel=0.02)
    covariance = shared / "surveys/kids1000_dz_cov.asc"
    np.testing.assert_array_equal(read_matrix(covariance), np.loadtxt(covariance))
