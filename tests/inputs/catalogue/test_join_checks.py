import h5py
import numpy as np
import pytest
from astropy.table import Table

from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.tables import disk_sort
from cobaya_flaglet.support.errors import InputError

SHAPES = ["RA", "DEC", "E1", "E2", "W"]
SHUFFLED = np.random.default_rng(2).permutation(50)
ELSEWHERE = "paired with a row of .* at another position: row 1 of"


@pytest.fixture(autouse=True)
def small_buckets(monkeypatch):
    monkeypatch.setattr(disk_sort, "BUCKET_ROWS", 8)


@pytest.mark.parametrize("by", ["row", "NUMBER", None])
@pytest.mark.parametrize("names", [("RA", "DEC"), ("ALPHA_J2000", "DELTA_J2000"), ("coord_ra", "coord_dec")])
def test_a_join_that_pairs_other_positions_is_refused(by, names, table, tmp_path, read, same, caplog):
    table["NUMBER"] = np.arange(50)
    other = Table([table["RA"], table["DEC"], table["Z"]], names=[*names, "Z"])
    for order, name in ((np.arange(50), "right.csv"), (SHUFFLED, "wrong.csv")):
        Table(dict(other[order].columns) | {"NUMBER": table["NUMBER"]}).write(tmp_path / name)
    shapes = table[[*SHAPES, "NUMBER"]]
    same(read(shapes, join={"path": "right.csv", "by": by}), table)
    with pytest.raises(InputError, match=ELSEWHERE):
        read(shapes, join={"path": "wrong.csv", "by": by}, drop_invalid=True)
    assert len(read(shapes, join={"path": "wrong.csv", "by": by, "max_separation": None})) == 50
    assert not caplog.text


def test_positions_are_compared_wherever_they_come_from(table, tmp_path, read):
    other = table["RA", "DEC", "Z"][SHUFFLED]
    with pytest.raises(InputError, match=ELSEWHERE):
        read(table[SHAPES], join={"data": other, "by": "row", "columns": ["RA", "DEC", "Z"]})
    with h5py.File(tmp_path / "groups.h5", "w") as file:
        file.update({f"shapes/{n}": table[n] for n in SHAPES} | {f"pz/{n}": other[n] for n in other.colnames})
    with pytest.raises(InputError, match=ELSEWHERE):
        read("groups.h5", group="shapes", columns={"z": "/pz/Z", "weight": "W"})


@pytest.mark.parametrize(
    "written",
    [
        lambda ra, dec: (ra + 2e-4, dec - 2e-4),
        lambda ra, dec: ((ra + 180) % 360 - 180, dec.astype("f4")),
        lambda ra, dec: (np.radians(ra), np.radians(dec)),
        lambda ra, dec: (ra / 15, dec),
        lambda ra, dec: (ra.round(2), dec.round(2)),
        lambda ra, dec: (np.where(dec > 0, -99, ra), np.where(dec > 0, -99, dec)),
        lambda ra, dec: (np.where(dec > 0, np.nan, ra), dec),
        lambda ra, dec: (0 * ra, 0 * dec),
    ],
)
def test_the_same_positions_in_another_form_pass(written, table, read, same, caplog):
    ra, dec = written(np.array(table["RA"]), np.array(table["DEC"]))
    same(read(table[SHAPES], join={"data": {"ra": ra, "dec": dec, "Z": table["Z"]}, "by": "row"}), table)
    assert not caplog.text


def test_tiles_have_positions_of_their_own_and_a_stray_galaxy_is_only_noted(table, read, caplog):
    table["tile"] = np.arange(50) % 2
    tiles = {"tile": [1, 0], "RA": [10.0, 20.0], "DEC": [5.0, 5.0], "bias": [0.1, 0.0]}
    galaxies = read(table, join={"data": tiles, "by": "tile"}, calibration={"m": "bias"})
    np.testing.assert_allclose(galaxies.response, 1 + table["tile"] / 10)
    assert not caplog.text
    many = table[np.tile(np.arange(50), 4)]
    other = many["RA", "DEC", "Z"]
    other["DEC"][3] += 0.01
    assert len(read(many[SHAPES], join={"data": other, "by": "row"})) == 200 and "1 of 200" in caplog.text
    caplog.clear()
    read(many[SHAPES], join={"data": other, "by": "row", "max_separation": 60})
    assert not caplog.text


@pytest.mark.parametrize("ending", ["fits", "csv", "parquet"])
@pytest.mark.parametrize("order", [np.arange(50), SHUFFLED], ids=["in step", "shuffled"])
@pytest.mark.parametrize("tiles", [[1, 11, 111, 2, 3], ["DES01", "DES02", "a", "a1", "007"]])
def test_a_join_on_a_tile_and_a_running_number(ending, order, tiles, table, tmp_path, catalogue, same):
    table["TILE"], table["NUMBER"] = np.repeat(tiles, 10), np.tile([1, 11, 111, *range(2, 9)], 5)
    other = table["TILE", "NUMBER", "Z"][order]
    other["name"], other["nr"] = other["TILE"], other["NUMBER"]
    other.write(tmp_path / f"pz.{ending}")
    for by in (["TILE", "NUMBER"], ["NUMBER", "TILE"], {"TILE": "name", "NUMBER": "nr"}):
        reader = catalogue(table[[*SHAPES, "TILE", "NUMBER"]], join={"path": f"pz.{ending}", "by": by})
        same(Galaxies.concatenate([chunk for rank in range(3) for chunk in reader.chunks(rank, 3)]), table)


def test_a_tile_is_never_matched_with_a_running_number(table, read):
    table["tile"], table["number"] = np.arange(50) // 10, np.arange(50) % 10
    with pytest.raises(InputError, match="no column 'tile' for catalogue.join.by"):
        read(
            table[[*SHAPES, "tile", "number"]],
            join={"data": table["number", "Z"][:10], "by": ["tile", "number"]},
        )


def test_two_joins_with_one_label_keep_their_own_partners(table, read):
    table["id"] = np.arange(50)
    joins = [{"data": table["id", "Z"][5:]}, {"data": table["id", "W"]}]
    with pytest.raises(InputError, match="5 with no partner"):
        read(table["id", "RA", "DEC", "E1", "E2"], join=joins)


def test_two_names_still_mean_ours_and_theirs_where_they_can(table, read, same, caplog):
    table["match"], table["id"] = np.arange(50), 100 + np.arange(50)
    other = {"id": SHUFFLED, "match": SHUFFLED + 7, "Z": table["Z"][SHUFFLED]}
    same(read(table[[*SHAPES, "match", "id"]], join={"data": other, "by": ["match", "id"]}), table)
    assert "by: {match: id}" in caplog.text
    twice = {"id": [100, 100, 101], "match": [0, 0, 1], "Z": [1, 2, 3]}
    with pytest.raises(InputError, match="has 0, 100 more than once in 'match' with 'id'"):
        read(table[[*SHAPES, "match", "id"]], join={"data": twice, "by": ["match", "id"]})


@pytest.mark.parametrize("mark", ["\u00a0", "\u202f", "\u200b", "\ufeff", " "])
@pytest.mark.parametrize("form", ["utf-8", "cp1252", "parquet", "fits", "hdf5", "memory"])
def test_invisible_characters_do_not_part_an_id_from_its_partner(mark, form, table, tmp_path, read, same):
    table["id"] = [f"J{n}" for n in range(50)]
    mark = "\u00a0" if form == "cp1252" else mark
    other = Table({"id": [name + mark * (n % 3 == 0) for n, name in enumerate(table["id"])], "Z": table["Z"]})
    other, join = other[SHUFFLED], {"path": "pz", "unmatched": "drop"}
    if form == "memory":
        join = {"data": other, "unmatched": "drop"}
    elif form in ("utf-8", "cp1252"):
        (tmp_path / "pz").write_text("id,Z\n" + "".join(f"{name},{z}\n" for name, z in other), form)
    else:
        other["id"] = other["id"] if form == "parquet" else np.char.encode(other["id"])
        other.write(tmp_path / "pz", format=form, **({"path": "pz"} if form == "hdf5" else {}))
    same(read(table[[*SHAPES, "id"]], join=join), table)


def test_invisible_characters_do_not_hide_a_label_from_select(table, tmp_path, read, same):
    table["PATCH"] = ["N 1", "N\u00a01", "N 1\u00a0", "\u200bN 1", "S"] * 10
    table.write(tmp_path / "cat.parquet")
    same(read("cat.parquet", select={"PATCH": "N 1"}), table[table["PATCH"] != "S"])
