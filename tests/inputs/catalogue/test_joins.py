import tracemalloc

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table, join

from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.tables import disk_sort
from cobaya_flaglet.support.errors import InputError

SHAPES = ["id", "RA", "DEC", "E1", "E2", "W"]
SHUFFLED = np.random.default_rng(2).permutation(50)


@pytest.fixture(autouse=True)
def small_buckets(monkeypatch):
    monkeypatch.setattr(disk_sort, "BUCKET_ROWS", 8)


@pytest.fixture
def table(table):
    table["id"] = 2**62 + np.arange(50)  # as floats, all would be equal
    return table


@pytest.fixture
def write(tmp_path):
    def run(name, table, **groups):
        if not groups:
            table.write(tmp_path / name, overwrite=True)
            return
        with h5py.File(tmp_path / name, "w") as file:
            for group, part in groups.items():
                file.update({f"{group}/{column}": part[column] for column in part.colnames})

    return run


def shares(reader, size):
    return Galaxies.concatenate([chunk for rank in range(size) for chunk in reader.chunks(rank, size)])


@pytest.mark.parametrize("ending", ["fits", "csv", "parquet"])
@pytest.mark.parametrize("ids", ["numbers", "text"])
@pytest.mark.parametrize("order", [np.arange(50), SHUFFLED], ids=["in step", "shuffled"])
def test_two_files_are_joined_by_id(ending, ids, order, table, write, catalogue, read, same):
    if ids == "text":
        table["id"] = [f"{n}E{n % 3}" if n % 7 else f"galaxy {n}" for n in range(50)]
    write("shapes.fits", table[SHAPES])
    write(f"pz.{ending}", table["id", "Z"][order])
    reader = catalogue("shapes.fits", join=f"pz.{ending}", chunk_rows=20)
    assert [path.name for path in reader.paths] == ["shapes.fits", f"pz.{ending}"]
    for galaxies in (read(reader), read(reader), shares(reader, 3)):
        same(galaxies, table)


@pytest.mark.parametrize("seed", range(4))
def test_tiles_joined_to_other_tiles_match_astropy(seed, table, write, catalogue, same):
    rng = np.random.default_rng(seed)
    shapes, pz = (
        table[SHAPES][np.sort(rng.choice(50, 40, False))],
        table["id", "Z"][rng.choice(50, 35, False)],
    )
    expected = join(shapes, pz, "id")
    pz.rename_column("id", "object")
    for name, part in (("shapes", shapes), ("pz", pz)):
        for number, rows in enumerate(np.split(np.arange(len(part)), np.sort(rng.integers(30, size=2)))):
            write(f"{name}{number}.fits", part[rows])
    reader = catalogue("shapes*", join={"path": "pz*", "by": ["id", "object"], "unmatched": "drop"})
    same(shares(reader, 1 + seed), expected)


def test_a_row_without_a_partner_is_invalid_unless_it_is_not_selected(table, write, read, same):
    table["FLAG"] = np.arange(50) < 3
    write("shapes.fits", table[[*SHAPES, "FLAG"]])
    write("pz.fits", table["id", "Z"][5:])
    settings = {"join": "pz.fits", "select": {"FLAG": False, "Z": {"min": 0}}}
    with pytest.raises(InputError, match="2 with no partner in pz.fits, such as row 4 of shapes.fits"):
        read("shapes.fits", **settings)
    same(read("shapes.fits", drop_invalid=True, **settings), table[5:])


def test_selections_weights_and_shared_terms_come_from_joins(table, write, read, same):
    table["tile"], table["PATCH"] = np.arange(50) % 3, ["N", "F"] * 25
    write("shapes.fits", table["id", "tile", "RA", "DEC", "Z", "E1", "E2"])
    write("flags.csv", table["id", "PATCH", "W", "RA"][SHUFFLED])
    write("tiles.csv", Table({"tile": [2, 0, 1], "bias": [0.2, 0, 0.1]}))
    write("sample.txt.csv", table[["id"]][10:])
    joins = [
        "flags.csv",
        {"path": "tiles.csv", "by": "tile"},
        {"path": "sample.txt.csv", "unmatched": "drop"},
    ]
    galaxies = read("shapes.fits", join=joins, select={"PATCH": "F"}, calibration={"m": "bias"})
    same(galaxies, table[11::2])
    np.testing.assert_allclose(galaxies.response, 1 + table["tile"][11::2] / 10)


def test_by_row_only_where_the_user_says_so(table, write, catalogue, read, same, caplog):
    write("shapes.fits", table[SHAPES])
    write("pz.csv", table[["Z"]])
    with pytest.raises(InputError, match="no column 'Z'.*name it in catalogue.join"):
        read(["shapes.fits", "pz.csv"])
    with pytest.raises(InputError, match="join.by is needed.*by: row"):
        read("shapes.fits", join="pz.csv")
    by_row = {"path": "pz.csv", "by": "row"}
    same(shares(catalogue("shapes.fits", join=by_row), 4), table)
    assert not caplog.text
    write("pz.csv", Table({"id": SHUFFLED, "Z": table["Z"]}))
    same(read("shapes.fits", join=by_row), table)
    assert "differ, but they are paired by row" in caplog.text
    write("pz.csv", table[["Z"]][1:])
    with pytest.raises(InputError, match="cannot be paired by row: their rows number 50 and 49"):
        read("shapes.fits", join=by_row)


def test_a_column_in_both_tables_must_be_claimed(table, write, read, same):
    write("pz.fits", table["id", "Z"][SHUFFLED])
    old = table.copy()
    old["Z"] = 1.0
    with pytest.raises(InputError, match="join.columns is needed, as both .* have Z"):
        read(old, join="pz.fits")
    same(read(old, join={"path": "pz.fits", "columns": ["z"]}), table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda pz: pz[[*range(50), 7]], f"pz.fits has {2**62 + 7} more than once in 'id'"),
        (lambda pz: Table(pz, dtype=["f8", "f8"]), "too long for a floating-point number"),
        (lambda pz: Table({"id": pz["id"] + 99, "Z": pz["Z"]}), "(?s)No galaxy is left.*50 with no partner"),
        (lambda pz: Table({"id": pz["id"], "ZB": pz["Z"]}), "no column 'Z'.*pz.fits has: id, ZB"),
    ],
)
def test_bad_joins(change, message, table, write, read):
    write("pz.fits", change(table["id", "Z"]))
    with pytest.raises(InputError, match=message):
        read(table[SHAPES], join="pz.fits")


def test_a_full_scratch_disk_is_named(table, write, read, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    write("pz.fits", table["id", "Z"][SHUFFLED])
    monkeypatch.setattr(disk_sort.os, "pwrite", full)
    with pytest.raises(InputError, match="No space left on device.*TMPDIR"):
        read(table[SHAPES], join="pz.fits")


@pytest.mark.parametrize("name", ["id", "COADD_OBJECT_ID", "mdet_id"])
@pytest.mark.parametrize("rows", [np.arange(50), np.arange(40)], ids=["as long", "shorter"])
def test_hdf5_groups_are_joined_by_their_ids(name, rows, table, write, catalogue, same):
    shapes, pz = table[SHAPES][rows], table["id", "Z"][SHUFFLED]
    for part in (shapes, pz):
        part.rename_column("id", name)
    write("a.h5", None, shear=shapes, pz=pz)
    same(shares(catalogue("a.h5"), 2), table[rows])
    same(shares(catalogue("a.h5", group="shear", columns={"z": "/pz/Z", "weight": "W"}), 1), table[rows])


def test_groups_whose_ids_differ_in_name_and_order_need_a_join(table, write, read, same):
    pz = Table(table["id", "Z"], names=["object_id", "Z"])
    write("a.h5", None, shear=table[SHAPES], pz=pz)
    same(read("a.h5"), table)
    write("a.h5", None, shear=table[SHAPES], pz=pz[SHUFFLED])
    with pytest.raises(InputError, match="'shear/id' of .* and 'pz/object_id' of .* differ.*Add a join"):
        read("a.h5")
    same(read("a.h5", join={"group": "pz", "by": ["id", "object_id"]}), table)


def test_groups_of_which_one_has_no_ids_are_paired_by_row_with_a_warning(table, write, read, same, caplog):
    write("a.h5", None, shear=table[SHAPES[1:]], pz=table["id", "Z"])
    same(read("a.h5", join={"group": "pz", "by": "row"}), table)
    assert not caplog.text
    same(read("a.h5"), table)
    assert "pz/Z is paired with shear/RA by row" in caplog.text


def test_another_hdu_of_each_file_is_joined(table, tmp_path, read, same):
    table["id"] = np.arange(50) % 25
    for number, part in enumerate((table[:25], table[25:])):
        hdus = [fits.BinTableHDU(part[SHAPES]), fits.BinTableHDU(part["id", "Z"][::-1], name="PZ")]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / f"tile{number}.fits")
    same(read("tile*", hdu=1, join={"hdu": "PZ"}), table)


@pytest.mark.slow
def test_a_join_holds_buckets_and_not_catalogues(table, write, catalogue, monkeypatch):
    monkeypatch.setattr(disk_sort, "BUCKET_ROWS", 2**14)
    rows = 10**6
    shapes = Table({name: np.resize(table[name], rows).astype("f4") for name in SHAPES[1:]})
    shapes["id"], order = np.arange(rows) * 1024, np.random.default_rng(0).permutation(rows)
    write("pz.fits", Table({"id": order * 1024, "Z": order / rows}))
    reader, done = catalogue(shapes, join="pz.fits", chunk_rows=10**4), 0
    tracemalloc.start()
    try:
        for chunk in reader.chunks():
            assert np.array_equal(chunk.z, np.arange(done, done := done + len(chunk)) / rows)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert done == rows and peak < 8 * rows  # one column of ids


LISTS = {
    "list.npy": lambda path, rows: np.save(path, rows),
    "list.txt": lambda path, rows: np.savetxt(path, rows, "%d"),
    "floats.txt": lambda path, rows: np.savetxt(path, rows),
    "list.fits": lambda path, rows: Table({"row": rows}).write(path),
}


@pytest.mark.parametrize("name", LISTS)
@pytest.mark.parametrize("first", [0, 1])
def test_a_list_of_rows_selects_across_files(name, first, table, tmp_path, write, catalogue, same):
    write("tile0.fits", table[:21])
    write("tile1.csv", table[21:])
    rows = np.array([49, 7, 8, 0, 20, 21, 33])
    LISTS[name](tmp_path / name, rows + first)
    reader = catalogue("tile*", rows=name)
    same(shares(reader, 3), table[np.sort(rows)])
    list(reader.chunks())
    assert reader.counts == {"rows read": 50, "not selected": 43} and reader.paths[-1].name == name


@pytest.mark.parametrize(
    ("rows", "first", "message"),
    [
        ([3, 9], None, "rows.first is needed"),
        ([0, 50], None, "rows.first is needed"),
        ([3, 50], 0, "holds 50, but the rows of .* are numbered 0 to 49"),
        ([3, -1], None, "holds -1"),
        ([3, 4.5], 0, "holds 4.5"),
        ([1, 0, 1, 1], 0, "lists row 1 twice.*flags use select"),
    ],
)
def test_bad_lists(rows, first, message, table, tmp_path, read):
    np.save(tmp_path / "list.npy", rows)
    with pytest.raises(InputError, match=message):
        read(table, rows={"path": "list.npy", "first": first})


def test_des_y3_as_published(table, tmp_path, write, read, same):
    table["Z"], sample = np.arange(50) % 4, np.arange(3, 45, 2)
    columns = [table["id"], table["RA"], table["DEC"], -table["E1"], table["E2"], table["W"]]
    des = Table(columns, names=["coadd_object_id", "ra", "dec", "e_1", "e_2", "weight"])
    des["R11"], des["R22"], des["e_2"][::2] = 0.6, 0.8, -9999
    write("metacal.h5", None, **{"catalog/unsheared": des})
    for name, labels in (("old.h5", 3 - table["Z"]), ("sompz.h5", table["Z"])):
        write(
            name, None, **{"catalog/sompz/unsheared": Table({"coadd_object_id": table["id"], "bhat": labels})}
        )
    with h5py.File(tmp_path / "index.h5", "w") as file:
        file["catalog/metacal"] = h5py.ExternalLink("metacal.h5", "catalog")
        file["catalog/sompz"] = h5py.ExternalLink("old.h5", "catalog/sompz")
        file["index/select"], file["index/select_1p"] = sample, sample[2:]
    newer = {"path": "sompz.h5", "group": "catalog/sompz/unsheared", "columns": ["bhat"]}
    same(read("index.h5", preset="des_y3", join=newer), table[sample])
    apart = {"group": "catalog/unsheared", "join": "sompz.h5", "rows": "index.h5"}
    same(read("metacal.h5", preset="des_y3", **apart), table[sample])
    table["Z"] = 3 - table["Z"]
    same(read("index.h5", preset="des_y3"), table[sample])
    same(read("index.h5", preset="des_y3", rows="index/select_1p"), table[sample[2:]])
    same(read("index.h5", preset="des_y3", rows=None, drop_invalid=True), table[1::2])
    (tmp_path / "old.h5").unlink()
    with pytest.raises(InputError, match="/catalog/sompz is a link to old.h5, which is not beside it"):
        read("index.h5", preset="des_y3")


def test_hsc_fields_with_their_redshifts_apart(table, write, read, same):
    stem = "ishape_hsm_regauss"
    columns = [table["id"], table["RA"], table["DEC"], -table["E1"], -table["E2"], table["W"]]
    hsc = Table(columns, names=f"object_id ira idec {stem}_e1 {stem}_e2 {stem}_derived_shape_weight".split())
    for term in ("rms_e", "shear_bias_m", "shear_bias_c1", "shear_bias_c2"):
        hsc[f"{stem}_derived_{term}"] = 0.0
    write("GAMA_shapes.fits", hsc[:20])
    write("XMM_shapes.fits", hsc[20:])
    pz = Table(
        {"object_id": table["id"], "photoz_best": table["Z"], "photoz_best_isnull": np.arange(50) == 0}
    )
    write("pz.fits", pz[SHUFFLED])
    same(read("*_shapes.fits", preset="hsc_y1", join="pz.fits", drop_invalid=True), table[1:])
