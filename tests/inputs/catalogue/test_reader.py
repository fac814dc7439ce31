import re
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from astropy.table import Table

from cobaya_flaglet.conventions.observables import SPINS
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.reader import Catalogue
from cobaya_flaglet.support.errors import InputError

WEIGHTED = {"weight": "W"}


@pytest.fixture
def tiles(table, tmp_path):
    for number, rows in enumerate(np.split(np.arange(50), [1, 1, 8, 30, 33])):
        table[rows].write(tmp_path / f"tile{number}.{'csv' if number == 3 else 'fits'}")


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 2, 3, 7, 64])
def test_ranks_share_many_files_evenly_in_full_chunks(size, tiles, table, catalogue, same):
    reader = catalogue("tile*", chunk_rows=12)
    chunks, counts = [], Counter()
    for rank in range(size):
        mine = list(reader.chunks(rank, size))
        assert abs(sum(map(len, mine)) - 50 / size) < 1
        assert all(len(chunk) == 12 for chunk in mine[:-1]) and all(0 < len(chunk) <= 12 for chunk in mine)
        chunks += mine
        counts.update(reader.counts)
    same(Galaxies.concatenate(chunks), table)
    assert counts == {"rows read": 50}


def test_lists_row_counts_and_another_path(tiles, table, tmp_path, catalogue, read, same):
    reader = catalogue(["tile0.fits", "tile[12].fits"], columns={"e2": "-E2", **WEIGHTED})
    assert reader.rows == 8 and catalogue("tile*").rows is None
    table["E2"] *= -1
    same(read(reader), table[:8])
    same(read(Catalogue(reader._section, path=tmp_path / "tile3.csv")), table[8:30])


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("absent.fits", "no such file"),
        ("absent*", "no such file"),
        (".", "names the folder"),
        ([], "must be a file"),
        (["tile0.fits", "tile*"], "tile0.fits twice"),
        ("tile1.fits", "No galaxy is left of the 0 rows"),
    ],
)
def test_bad_paths(path, message, tiles, read):
    with pytest.raises(InputError, match=message):
        read(path)


def test_a_file_that_lacks_the_weights_of_the_others_is_refused(tiles, table, tmp_path, catalogue):
    table["RA", "DEC", "Z", "E1", "E2"].write(tmp_path / "tile.fits")
    with pytest.raises(InputError, match="tile.fits has no column 'W'"):
        catalogue("tile*")


def test_an_exact_name_wins_and_an_ambiguous_one_is_refused(table, read, same):
    table["ra"] = table["RA"] / 2
    same(read(table), table)
    np.testing.assert_allclose(read(table, columns={"ra": "ra"}).phi, np.radians(table["ra"]))
    with pytest.raises(InputError, match="'Ra' for catalogue.columns.ra could be RA or ra"):
        read(table, columns={"ra": "Ra"})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"columns": {"e1": "E_1", "e2": "x"}},
            "Did you mean 'E1'? Choose from: RA, DEC, Z, E1, E2, W. Also",
        ),
        ({"colums": {}}, "catalogue.colums is not a known key. Did you mean 'columns'?"),
        ({"columns": {"weights": "W"}}, "Did you mean 'weight'?"),
        ({"columns": {"e2": "-E1"}}, "reads both e1 and e2 from 'E1'"),
        ({"columns": {"ra": 1}}, "must be text"),
        ({"units": "grad"}, "catalogue.units cannot be 'grad'"),
        ({"preset": "kids"}, "Did you mean 'kids1000'?"),
        ({"select": {"FLAG": 0}}, "no column 'FLAG' for catalogue.select"),
        ({"select": {"Z": [0.1, 1.2]}}, "a range as {min: A, max: B}"),
        ({"select": {"Z": {"minimum": 1}}}, "Did you mean 'min'?"),
        ({"select": {"Z": {"one_of": 1}}}, "must be a list"),
        ({"chunk_rows": 0}, "at least 1"),
        ({"observables": ["convergence"]}, "no column 'KAPPA'"),
    ],
)
def test_bad_settings_stop_construction(settings, message, table, catalogue):
    with pytest.raises(InputError, match=re.escape(message)):
        catalogue(table, **settings)


def test_weights_are_optional_but_an_unused_column_is_noted(table, read, caplog):
    assert np.all(read(table, columns={"weight": None}).weight == 1) and not caplog.text
    assert np.all(read(table, columns={"z": "Z"}).weight == 1)
    assert "has a column 'W', but the galaxies are read with equal weights" in caplog.text


def test_every_observable_with_signs(table, read):
    for number, name in enumerate(("KAPPA", "F1", "F2", "G1", "G2"), start=1):
        table[name] = table["E1"] * number
    fields = read(table, observables=tuple(SPINS), columns={"f2": "-F2", "e1": "-E1"}).fields
    e1, e2 = table["E1"], table["E2"]
    expected = {
        "convergence": e1,
        "flexion_f": e1 * (2 - 3j),
        "shear": -e1 + 1j * e2,
        "flexion_g": e1 * (4 + 5j),
    }
    for name, values in expected.items():
        np.testing.assert_array_equal(fields[name], values)
    assert fields["convergence"].dtype == float


@pytest.mark.parametrize("turns", [-1, 1])
def test_ra_may_be_negative_or_run_past_360(turns, table, read, same):
    table["RA"][0] = 261  # or -99, which is no sentinel here
    moved = table.copy()
    moved["RA"][::2] += 360 * turns
    same(read(moved), table)


@pytest.mark.parametrize(
    ("units", "ra", "dec", "doubt"),
    [("rad", np.pi / 180, np.pi / 180, "radians"), ("hours", 1 / 15, 1, "hours")],
)
def test_undeclared_units_get_one_warning(units, ra, dec, doubt, table, catalogue, read, same, caplog):
    table["RA"][0] = 359.5
    other = table.copy()
    other["RA"], other["DEC"] = table["RA"] * ra, table["DEC"] * dec
    same(read(other, units=units), table)
    read(other, units="deg")
    assert not caplog.text
    reader = catalogue(other)
    assert len(read(reader)) == len(read(reader)) == 50
    assert caplog.text.count(f"could be {doubt}") == 1


def test_doubtful_units_in_the_file(table, read, same, caplog):
    table["RA"].unit = "pix"
    with pytest.raises(InputError, match="units is needed, as .* gives 'RA' in 'pix'"):
        read(table)
    table["RA"].unit = "rad"
    with pytest.raises(InputError, match="marks only one of RA and Dec as radians"):
        read(table)
    same(read(table, units="deg"), table)
    assert "gives 'RA' in rad, but units says deg" in caplog.text


def test_degrees_declared_as_radians_are_refused(table, read):
    with pytest.raises(InputError, match="(?s)RA beyond.*units"):
        read(table, units="rad")


@pytest.mark.parametrize(
    ("select", "rows"),
    [
        ({"ZB": {"above": 0.1, "max": 0.3}}, [1, 2]),
        ({"ZB": {"min": 0.3, "below": 0.5}}, [2, 3]),
        ({"FLAG": 0}, [0, 4]),
        ({"FLAG": {"one_of": [1, 6]}}, [1, 3]),
        ({"FLAG": {"bits_clear": 2}}, [0, 1, 4]),
        ({"good": True, "patch": "N"}, [0, 3]),
    ],
)
@pytest.mark.parametrize("name", ["a.fits", "a.csv", "a.hdf5", "a.parquet"])
def test_selection(name, select, rows, table, tmp_path, catalogue, read, same):
    table = table[:5]
    table["ZB"] = np.array([0.1, 0.2, 0.3, 0.4, np.nan], "f4")
    table["FLAG"], table["good"], table["patch"] = [0, 1, 2, 6, 0], [True] * 4 + [False], list("NSSNN")
    table.write(tmp_path / name, **({"path": "data"} if name.endswith("5") else {}))
    reader = catalogue(name, select=select)
    same(read(reader), table[rows])
    assert reader.counts == {"rows read": 5, "not selected": 5 - len(rows)}


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        *[
            (name, np.nan, f"missing or not a finite number in {name}")
            for name in ("RA", "DEC", "Z", "E2", "W")
        ],
        ("E1", np.inf, "missing or not a finite number in E1"),
        *[(name, -99, f"sentinel in {name}") for name in ("DEC", "Z", "E1", "W")],
        ("Z", 99, "sentinel in Z"),
        ("E2", -1e300, "sentinel in E2"),
        ("E1", 2.5, "impossible ellipticity (|e| > 2) in E1, E2"),
        ("W", -1, "negative weight in W"),
        ("Z", -0.01, "negative redshift in Z"),
        ("Z", 3000, "redshift above 90 in Z"),
        ("DEC", 91, "Dec beyond 90 degrees in DEC"),
        ("RA", -999, "RA beyond -360 to 720 degrees in RA"),
    ],
)
def test_invalid_rows_are_counted_and_refused_unless_dropped(
    column, value, cause, table, catalogue, read, same
):
    table[column][[3, 20, 40]] = value
    table["W"][40] = 0
    with pytest.raises(InputError) as caught:
        read(table)
    for part in (
        "2 of the 50 rows",
        f"2 with {cause}, such as {value:g}",
        "row 4 of cat.fits",
        "drop_invalid",
    ):
        assert part in str(caught.value)
    reader = catalogue(table, drop_invalid=True)
    read(reader)
    same(read(reader), table[np.delete(np.arange(50), [3, 20, 40])])
    assert reader.counts == {"rows read": 50, "zero weight": 1, f"invalid: {cause}": 2}


def test_unusual_but_possible_values_are_kept(table, read, same):
    table["W"][0], table["E1"][1], table["Z"][2], table["DEC"][3], table["E2"][4] = 99, 1.4, 0, -90, 3
    same(read(table, max_ellipticity=4), table)


def test_a_rank_reports_the_invalid_rows_of_another(table, catalogue):
    table["Z"][-1] = -1
    reader = catalogue(table)
    list(reader.chunks(1, 2))
    theirs = reader.counts
    list(reader.chunks(0, 2))
    with pytest.raises(InputError, match="1 with negative redshift in Z"):
        reader.check(theirs + reader.counts)


def test_nothing_left_is_an_error_even_when_dropping(table, read):
    table["W"][:10], table["E1"][10:] = 0, np.nan
    with pytest.raises(InputError, match="(?s)No galaxy is left.*10 have zero weight.*40 with missing"):
        read(table, drop_invalid=True)


@pytest.mark.slow
def test_memory_follows_the_chunk_and_not_the_file(table, catalogue):
    reader = catalogue(
        Table({name: np.tile(table[name], 30_000) for name in table.colnames}), chunk_rows=10**4
    )
    tracemalloc.start()
    try:
        assert sum(len(chunk) for chunk in reader.chunks()) == 1_500_000
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < reader.paths[0].stat().st_size / 3


def test_the_lenspack_field_goes_through_without_a_warning(shared, read, caplog):
    path = shared / "surveys/lenspack_gal_cat.fits"
    galaxies = read(path, columns={"z": "z_cgal", "e1": "gamma1", "e2": "gamma2"})
    assert len(galaxies) == 82358 and not caplog.text
    np.testing.assert_array_equal(galaxies.fields["shear"].imag, Table.read(path)["gamma2"])


def test_the_owner_of_the_abell_2744_shapes_is_told_what_to_do(shared, read):
    path = shared / "surveys/pyrrg_abell2744_galaxies.fits"
    with pytest.raises(InputError, match="no column 'Z'.*Every galaxy needs a redshift or a bin label"):
        read(path)
    with pytest.raises(InputError, match="could be ra or RA"):
        read(path, columns={"ra": "Ra", "z": "CLASS_STAR"})
    shapes = Table.read(path)
    impossible = np.sum(np.hypot(shapes["e1"], shapes["e2"]) > 2)
    with pytest.raises(InputError, match=f"(?s){impossible} with impossible ellipticity.*drop_invalid"):
        read(path, columns={"z": "CLASS_STAR"})


def test_a_long_text_file_fills_whole_chunks_though_its_length_is_unknown(table, tmp_path, catalogue, same):
    table.write(tmp_path / "a.csv")
    header, rows = (tmp_path / "a.csv").read_text().split("\n", 1)
    (tmp_path / "a.csv").write_text(f"{header}\n{rows * 1500}")
    chunks = list(catalogue("a.csv", chunk_rows=70_000).chunks())
    assert list(map(len, chunks)) == [70_000, 5000]
    same(Galaxies.concatenate(chunks), table[np.arange(75_000) % 50])


def test_a_single_bin_needs_no_redshifts(table, tmp_path, section, read, same):
    table.write(tmp_path / "with.fits")
    table["RA", "DEC", "E1", "E2", "W"].write(tmp_path / "without.fits")

    def one_bin(name, **settings):
        return read(Catalogue(section("catalogue", path=name, **settings), default_z=2.0))

    same(one_bin("with.fits"), table)
    table["Z"] = 2.0
    same(one_bin("without.fits"), table)
    same(one_bin("with.fits", columns={"z": None, "weight": "W"}), table)
    with pytest.raises(InputError, match="no column 'ZB'"):
        one_bin("without.fits", columns={"z": "ZB"})
