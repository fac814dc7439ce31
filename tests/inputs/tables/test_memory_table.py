import tracemalloc

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked

from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.catalogue.reader import Catalogue
from cobaya_flaglet.inputs.tables.memory_table import without_tables
from cobaya_flaglet.support.errors import InputError

FORMS = {
    "astropy": lambda table: table,
    "pandas": lambda table: table.to_pandas(),
    "pandas, relabelled": lambda table: table.to_pandas().set_axis(np.arange(len(table))[::-1] * 1.5),
    "pandas, nullable": lambda table: table.to_pandas().convert_dtypes(),
    "pandas, arrow": lambda table: table.to_pandas().convert_dtypes(dtype_backend="pyarrow"),
    "structured": lambda table: table.as_array(),
    "FITS_rec": lambda table: fits.table_to_hdu(table).data,
    "arrays": lambda table: {name: table[name].data for name in table.colnames},
    "series": lambda table: dict(table.to_pandas().items()),
    "lists": lambda table: {name: table[name].tolist() for name in table.colnames},
}


@pytest.fixture
def in_memory(section):
    return lambda data, **settings: Catalogue(section("catalogue", data=data, **settings))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_galaxies_of_the_file(form, table, in_memory, read, same):
    same(read(in_memory(FORMS[form](table))), table)
    table["KIND"], table["FLAG"] = np.array(["gold", "silver"] * 25), np.arange(50) % 3
    settings = {
        "columns": {"e2": "-e2", "weight": "w"},
        "select": {"KIND": "gold", "FLAG": {"bits_clear": 1}, "Z": {"max": 1.8}},
        "calibration": {"m": [0.1, -0.1], "z_edges": [0, 1, 2], "c1": 0.01},
    }
    expected, found = read(table, **settings), read(in_memory(FORMS[form](table), **settings))
    assert 5 < len(found) == len(expected) < 25
    np.testing.assert_array_equal(found.fields["shear"], expected.fields["shear"])
    np.testing.assert_array_equal(found.response, expected.response)


@pytest.mark.parametrize("form", FORMS)
def test_missing_entries_are_found(form, table, in_memory, read):
    table["E1"] = MaskedColumn(table["E1"], mask=np.arange(50) == 7)
    with pytest.raises(
        InputError, match="1 with missing or not a finite number in E1.* row 8 of catalogue.data"
    ):
        read(in_memory(FORMS[form](table)))


def test_missing_labels_and_flags_of_pandas_pass_no_selection(table, in_memory, read, same):
    frame = table.to_pandas()
    frame["kind"] = pd.Categorical(["gold", None] * 25)
    frame["name"] = pd.array(["gold", pd.NA] * 25, "string")
    frame["good"] = pd.array([True, pd.NA] * 25, "boolean")
    frame["count"] = pd.array([3, pd.NA] * 25, "Int64")
    for select in ({"kind": "gold"}, {"name": "gold"}, {"good": True}, {"count": {"min": 0}}):
        same(read(in_memory(frame, select=select)), table[::2])


def test_units_and_masks_of_quantities_count(table, in_memory, read, same):
    given = QTable(table)
    given["RA"] = Masked(table["RA"].data / 15 * u.hourangle, mask=np.arange(50) == 0)
    given["DEC"] = table["DEC"].data * 60 * u.arcmin
    given["place"], given["tag"] = SkyCoord(table["RA"], table["DEC"], unit="deg"), b"ok  "
    same(read(in_memory(given, drop_invalid=True, select={"tag": "ok"})), table[1:])


def test_complex_shapes_big_endian_numbers_and_an_open_file(table, in_memory, read, same, tmp_path):
    columns = {name: table[name].data.astype(">f4") for name in ("RA", "DEC", "Z", "W")}
    columns |= {"E": table["E1"].data + 1j * table["E2"].data, "seed": 3}
    same(read(in_memory(columns)), table)
    with h5py.File(tmp_path / "cat.h5", "w") as file:
        file.update(columns)
        file.create_group("notes")
        same(read(in_memory(file)), table)


def test_tables_in_memory_and_files_join_each_other(table, in_memory, read, same, tmp_path):
    table["id"] = 2**62 + np.arange(50)
    shapes, redshifts = table["id", "RA", "DEC", "E1", "E2", "W"], table["id", "Z"][::-1]
    redshifts.write(tmp_path / "z.fits")
    same(read(in_memory(shapes, join="z.fits")), table)
    same(read(shapes, join={"data": redshifts}), table)
    same(read(in_memory(shapes.to_pandas(), join={"data": redshifts.to_pandas().set_index("id")})), table)
    np.savetxt(tmp_path / "rows.txt", [0, 3, 4], fmt="%d")
    same(read(in_memory(table, rows="rows.txt")), table[[0, 3, 4]])


def test_ranks_share_the_rows_and_leave_the_table_as_it_was(table, in_memory, same):
    table["RA"][0] = -table["RA"][0]
    before, reader = table.copy(), in_memory(table, calibration={"c1": 0.125}, chunk_rows=7)
    galaxies = Galaxies.concatenate([chunk for rank in range(3) for chunk in reader.chunks(rank, 3)])
    assert np.array_equal(table.as_array(), before.as_array())
    before["RA"], before["E1"] = before["RA"] % 360, before["E1"] - 0.125
    same(galaxies, before)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["astropy", "pandas", "pandas, nullable", "structured", "arrays"])
def test_not_even_one_whole_column_is_copied(form, table, in_memory):
    data = FORMS[form](Table({name: np.tile(table[name], 30_000) for name in table.colnames}))
    tracemalloc.start()
    try:
        assert sum(len(chunk) for chunk in in_memory(data, chunk_rows=10**4).chunks()) == 1_500_000
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 1_500_000


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda table: "cat.fits", {}, "catalogue.data must be an astropy Table.*file as catalogue.path"),
        (lambda table: np.ones((50, 6)), {}, "not this ndarray"),
        (lambda table: table, {"path": "cat.fits"}, "both a path and data"),
        (lambda table: None, {}, "catalogue.path is missing.*'data'"),
        (lambda table: table["RA", "DEC", "E1", "E2"], {}, "catalogue.data has no column 'Z'"),
        (lambda table: table[:0], {}, "No galaxy is left of the 0 rows of catalogue.data"),
        (lambda table: {}, {}, "has no column with a value for each galaxy"),
        (lambda table: dict(table) | {"Z": table["Z"][1:]}, {}, "differ in length.*Z has 49"),
        (lambda table: dict(table) | {"Z": [[1], [1, 2]]}, {}, "uneven length in column 'Z'"),
        (lambda table: table.to_pandas().rename(columns={"W": "Z"}), {}, "Z.*Rename one"),
        (lambda table: {"RA": pd.Series([1, 2]), "Z": pd.Series([1, 2])[::-1]}, {}, "different indices"),
        (lambda table: table, {"join": {"group": "pz"}}, "catalogue.join needs a path or data of its own"),
    ],
)
def test_bad_tables_are_refused(change, settings, message, table, in_memory, read):
    with pytest.raises(InputError, match=message):
        read(in_memory(change(table), **settings))


def test_a_description_holds_no_value_and_a_fingerprint_follows_each(table):
    settings = {"data": table, "join": [{"data": table.to_pandas(), "by": "row"}, "z.fits"], "units": "deg"}
    assert without_tables(settings) == {
        "data": "a table in memory (Table)",
        "join": [{"data": "a table in memory (DataFrame)", "by": "row"}, "z.fits"],
        "units": "deg",
    }
    before = without_tables(settings, fingerprints=True)
    assert before == without_tables(settings, fingerprints=True)
    table["E1"][25] += 1e-9
    assert before != without_tables(settings, fingerprints=True)
