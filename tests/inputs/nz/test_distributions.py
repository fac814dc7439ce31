import h5py
import numpy as np
import pytest
from astropy.table import Table
from scipy.integrate import quad

from cobaya_flaglet.inputs.matrices import read_matrix
from cobaya_flaglet.inputs.nz.calibration_sample import read_calibration_sample
from cobaya_flaglet.inputs.nz.distributions import read_distributions
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.survey.survey_presets import SURVEY_PRESETS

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


def text(header, *columns, delimiter=" "):
    return header + "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


ROWS = range(4)
TEXTS = {
    "KiDS": text("# # binstart, n1, n2\n", LOW, A, B),
    "a lead and commas": text("# Columns: z_left, n1, n2\n", LOW, A, B),
    "upper edges in words": text("Bin End,n1,n2\n", HIGH, A, B, delimiter=","),
    "a unit": text("z_lo [-],n1,n2\n", LOW, A, B, delimiter=","),
    "numbered comments": text("# 1: z_min\n# 2: n1\n# 3: n2\n", LOW, A, B),
    "pandas's index": text(",z_bin,BIN1,BIN2\n", ROWS, MID, A, B, delimiter=","),
    "pandas's index, twice": text(",Unnamed: 0,zs,n1,n2\n", ROWS, ROWS, MID, A, B, delimiter=","),
    "a filtered index": text(",x,n1,n2\n", [3, 4, 7, 9], MID, A, B, delimiter=","),
    "pandas's numbers": text("0,1,2\n", MID, A, B, delimiter=","),
    "pandas's index and numbers": text(",0,1,2\n", ROWS, MID, A, B, delimiter=","),
    "z as pandas's index": text(",n1,n2\n", MID, A, B, delimiter=","),
    "R": text('"zgrid" "n1" "n2"\n', [f'"{i + 1}"' for i in ROWS], MID, A, B),
    "row numbers": text("", range(1, 5), MID, A, B),
    "z last": text("n1 n2 z_grid\n", A, B, MID),
    "bins by number": text("z,1,2\n", MID, A, B, delimiter=","),
    "bins by number, under a title": text("# the source bins\nz 1 2\n", MID, A, B),
    "bins by number, in a comment": text("# z_min 0 1\n", LOW, A, B),
    "bins by redshift": text("z,0.4,0.7\n", MID, A, B, delimiter=","),
    "low high": text("", LOW, HIGH, A, B),
    "high low, descending": text("", HIGH[::-1], LOW[::-1], A[::-1], B[::-1]),
    "low mid high": text("", LOW, MID, HIGH, A, B),
    "mid low high": text("", MID, LOW, HIGH, A, B),
    "row low high": text("", ROWS, LOW, HIGH, A, B),
    "z1 z2": text("z1 z2 n1 n2\n", LOW, HIGH, A, B),
    "z and its upper edge": text("z z_max n1 n2\n", LOW, HIGH, A, B),
    "unknown names": text("a0 a1 n1 n2\n", LOW, HIGH, A, B),
    "a remark on the range": text("# z_min 0.0 0.1\n", MID, A, B),
    "a remark on centres": text("# values at the centres between the bin edges\n", MID, A, B),
}


@pytest.mark.parametrize("form", TEXTS)
def test_the_file_settles_which_column_is_z_and_what_it_marks(form, nz):
    edges, fractions = nz(TEXTS[form])
    np.testing.assert_allclose(edges, EDGES, atol=1e-15)
    np.testing.assert_allclose(fractions, FRACTIONS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text("# The first column is the lower edge of each bin.\n", LOW, A), "z_is is needed.*'lower edge'"),
        (text("z_edges n\n", LOW, A), "z_is is needed"),
        (text(",BIN1,BIN2\n", ROWS, A, B, delimiter=","), "z is needed"),
        (text("z n1 n2\n", MID, A, "????"), "column 'n2' holds '\\?' in row 1"),
        (text("", LOW, MID, A, B), "col2 of .* looks like redshifts"),
        (text("", LOW, HIGH - LOW, A, B), "col2 of .* looks like redshifts, widths"),
        (text("zl n\n", LOW, A), "z_is is needed"),
        (text("log10z n\n", MID, A), "z is needed"),
        (text("z_obs z_spec n\n", MID, 1.3 * MID, A), "z is needed"),
        (text("z n err1 err2\n", MID, A, B, B), "columns is needed"),
        (text("0 1 2\n", MID, A, B), "line 1 is '0 1 2', which could be a header or the first row"),
    ],
)
def test_what_the_file_does_not_settle_is_asked(content, message, nz):
    with pytest.raises(InputError, match=message):
        nz(content)


def test_a_column_that_is_left_out_is_named(nz, caplog):
    nz({"z": MID, "all": A + B, "n1": A, "n2": B})
    assert "not from all" in caplog.text


@pytest.mark.parametrize("z", [MID, EDGES])
@pytest.mark.parametrize("heights", [FRACTIONS, FRACTIONS.T])
def test_one_array_may_hold_every_distribution(z, heights, nz, tmp_path):
    np.savez(tmp_path / "nz.npz", z=z, nz=heights)
    edges, fractions = nz(None, "nz.npz")
    np.testing.assert_allclose(edges, EDGES)
    np.testing.assert_allclose(fractions, FRACTIONS)


@pytest.mark.parametrize("form", ["fits", "hdf5"])
def test_sacc_tracers(form, nz, tmp_path):
    data = pytest.importorskip("sacc").Sacc()
    fine = np.arange(8) / 8 + 1 / 16
    for name, z, n in (("source_10", fine, B.repeat(2)), ("source_9", MID, A), ("lens", MID, A + B)):
        data.add_tracer("NZ", name, z, n)
    data.add_ell_cl("galaxy_shear_cl_ee", "source_9", "source_9", [10], [1.0])
    getattr(data, f"save_{form}")(str(tmp_path / "nz.sacc"))
    edges, fractions = nz(None, "nz.sacc")
    np.testing.assert_allclose(edges, np.arange(9) / 8)
    np.testing.assert_allclose(fractions, FRACTIONS.repeat(2, axis=1) / 2)
    np.testing.assert_allclose(nz(None, "nz.sacc", columns="lens")[1], [(A + B) / 2])


def test_qp_ensembles(nz, tmp_path):
    def ensemble(form, arrays):
        with h5py.File(tmp_path / "qp.h5", "w") as file:
            file.update({"meta/pdf_name": np.array([form], "S"), **arrays})
        return nz(None, "qp.h5")

    edges, fractions = ensemble("hist", {"meta/bins": [[0, 1, 3]], "data/pdfs": [[0.5, 0.25], [0, 0.5]]})
    np.testing.assert_allclose([*edges, *fractions.ravel()], [0, 1, 3, 0.5, 0.5, 0, 1])
    edges, fractions = ensemble("interp", {"meta/xvals": [MID], "data/yvals": FRACTIONS})
    np.testing.assert_allclose([*edges, *fractions.ravel()], [*EDGES, *A, *B])
    with pytest.raises(InputError, match="qp ensemble of the form 'mixmod'. Convert it"):
        ensemble("mixmod", {"data/means": [[0.5]]})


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
    np.testing.assert_array_equal(
        read_calibration_sample(section("pairs", path="a.csv")), [[0.5, 1], [0.6, 0.9], [2, 1]]
    )
    (tmp_path / "b.csv").write_text("ZB,ZSPEC\n0.5,0.6\n")
    named = section("pairs", path="b.csv", columns={"z_observed": "zb", "z_true": "zspec"})
    np.testing.assert_array_equal(read_calibration_sample(named), [[0.5], [0.6], [1]])
    (tmp_path / "b.csv").write_text("ZB,ZSPEC\n0.5,0.6\n0.5,-99\n")
    with pytest.raises(InputError, match="'ZSPEC' has 1 negative or sentinel values, such as -99"):
        read_calibration_sample(named)
    with pytest.raises(InputError, match="Did you mean 'z_true'"):
        read_calibration_sample(section("pairs", path="b.csv", columns={True: "ZSPEC"}))


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 3)])
def test_matrices(shape, tmp_path):
    matrix = np.random.default_rng(0).normal(size=shape)
    np.save(tmp_path / "a.npy", matrix)
    np.savetxt(tmp_path / "a.txt", matrix, header="cov cov")
    np.savetxt(tmp_path / "a.csv", matrix, delimiter=",")
    for name in ("a.npy", "a.txt", "a.csv"):
        np.testing.assert_array_equal(read_matrix(tmp_path / name), matrix)


COVARIANCE = np.array([[4.0, 1.0, -0.5], [1.0, 2.0, 0.3], [-0.5, 0.3, 1.0]])
NAMES, TURNED = ["dz_1", "dz_2", "dz_3"], COVARIANCE[np.ix_([2, 0, 1], [2, 0, 1])]
OTHER_ORDER = ["dz_3", "dz_1", "dz_2"]
MATRICES = {
    "covmat": text("# dz_3 dz_1 dz_2\n", *TURNED),
    "capitals and commas": text("# DZ_3, DZ_1, DZ_2\n", *TURNED),
    "a lead": text("# a covariance\n# order: dz_3 dz_1 dz_2\n", *TURNED),
    "more parameters": text("# H0 dz_3 dz_1 dz_2\n", *(np.pad(TURNED, (1, 0), constant_values=0.1))),
    "pandas": text(",dz_3,dz_1,dz_2\n", OTHER_ORDER, *TURNED, delimiter=","),
    "pandas without names": text(",0,1,2\n", range(3), *COVARIANCE, delimiter=","),
    "named rows": text("", OTHER_ORDER, *TURNED),
    "rows in an order of their own": text("name dz_1 dz_2 dz_3\n", OTHER_ORDER, *COVARIANCE[[2, 0, 1]].T),
    "other names, in order": text("# bin0 bin1 bin2\n", *COVARIANCE),
}


@pytest.mark.parametrize("form", MATRICES)
def test_a_covariance_is_put_in_the_order_of_the_names(form, tmp_path):
    (tmp_path / "a.covmat").write_text(MATRICES[form])
    np.testing.assert_array_equal(read_matrix(tmp_path / "a.covmat", NAMES), COVARIANCE)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("# dz_3 dz_1 dz_4\n", "has no dz_2 among its dz_3, dz_1, dz_4"),
        ("# dz_3 dz_1 dz_2\n1 2 3\n", "has 4 rows and 3 columns"),
        ("# shift3 shift1 shift2\n", "not the order of names"),
        ("# The rows are dz_3, dz_1 and dz_2.\n", "not the order of names"),
    ],
)
def test_a_covariance_whose_order_is_in_doubt_is_refused(header, message, tmp_path):
    (tmp_path / "a.covmat").write_text(text(header, *TURNED))
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / "a.covmat", NAMES)


def test_calibration_pairs_note_unused_weights_and_refuse_other_ids(section, tmp_path, caplog):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(
            {"a/id": [1, 2], "a/z_observed": MID[:2], "a/w": [1, 2], "b/id": [2, 1], "b/z_true": MID[:2]}
        )
    with pytest.raises(InputError, match="a/id and b/id differ"):
        read_calibration_sample(section("pairs", path="a.h5"))
    assert "has a column 'a/w', but the pairs are read with equal weights" in caplog.text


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


def test_the_published_kids_bin_lists_lower_edges(shared, section):
    path = shared / "surveys/kids1000_tomo1_nz.asc"
    edges, _ = read_distributions(section("table", path=path))
    np.testing.assert_allclose(edges[:-1], np.loadtxt(path)[:, 0])
