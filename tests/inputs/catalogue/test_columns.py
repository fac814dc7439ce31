import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn

from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.inputs.tables.formats import open_table
from cobaya_flaglet.support.errors import InputError


@pytest.fixture
def stars(table):
    for n in "12":
        table[f"STAR{n}"], table[f"MODEL-{n}"] = table[f"E{n}"] + table["Z"] / 8, table["Z"] / 8
    return table


@pytest.mark.parametrize("form", ["STAR{n} - MODEL-{n}", "star{n}-model-{n}", "-(MODEL-{n} \u2212 STAR{n})"])
def test_a_shape_may_be_a_difference(form, stars, read, same):
    same(read(stars, columns={f"e{n}": form.format(n=n) for n in "12"} | {"weight": "W"}), stars)


def test_a_template_may_be_a_difference_and_takes_the_shapes_signs_as_a_whole(stars, read):
    templates = {
        "residual": {"e1": "STAR1 - MODEL-1", "e2": "STAR2 - MODEL-2"},
        "own": {"e1": "MODEL-1", "e2": "+STAR2 - MODEL-2"},
        "size": {"column": "W - Z"},
    }
    found = read(stars, columns={"e2": "-E2", "weight": "W"}, templates=templates).templates
    np.testing.assert_allclose(found["residual"], stars["E1"] - 1j * stars["E2"])
    np.testing.assert_allclose(found["own"], stars["MODEL-1"] + 1j * stars["E2"])
    np.testing.assert_allclose(found["size_e1"], stars["W"] - stars["Z"])


def test_a_difference_of_pairs_across_a_join(stars, read, same):
    stars["PAIR"] = np.c_[stars["STAR1"], stars["STAR2"]]
    join = {"data": {"PSF": np.c_[stars["MODEL-1"], stars["MODEL-2"]]}, "by": "row"}
    same(read(stars, join=join, columns={"e1": "PAIR - PSF", "e2": "PAIR - PSF", "weight": "W"}), stars)


@pytest.mark.parametrize(
    ("e1", "value", "message"),
    [
        ("-STAR1 - MODEL-1", 0, r"Write -\(STAR1 - MODEL-1\)"),
        ("STAR1 - MODEL", 0, "no column 'MODEL' for catalogue.columns.e1"),
        ("STAR1 - star1", 0, "from itself"),
        ("STAR1 * 2", 0, r"no column 'STAR1 \* 2'"),
        ("STAR1 - MODEL-1", -9999, "1 with sentinel in STAR1"),
        ("STAR1 - MODEL-1", -10, "1 with impossible ellipticity"),
    ],
)
def test_bad_differences(e1, value, message, stars, read):
    stars["STAR1"][3] = stars["MODEL-1"][3] = value
    with pytest.raises(InputError, match=message):
        read(stars, columns={"e1": e1, "weight": "W"})


@pytest.mark.parametrize(
    "visits",
    [
        np.arange(75, 125),
        np.arange(50, 100),
        np.arange(975, 1025),
        -np.arange(75.0, 125),
        [60, 80, 99, 99, 120] * 10,
    ],
)
def test_a_template_may_pass_through_a_sentinel(visits, table, catalogue, read):
    table["N"] = visits
    reader = catalogue(table, templates={"visits": {"column": "N"}})
    np.testing.assert_array_equal(read(reader).templates["visits_e1"], visits)
    assert len(Galaxies.concatenate([chunk for rank in range(50) for chunk in reader.chunks(rank, 50)])) == 50
    joined = read(
        table[table.colnames[:-1]],
        join={"data": {"N": visits}, "by": "row"},
        templates={"v": {"column": "-N"}},
    )
    assert len(joined) == 50


@pytest.mark.parametrize(
    ("values", "count"),
    [
        ([*np.linspace(20, 25, 48), 99, 99], 2),
        ([*np.arange(75, 124), -99], 1),
        ([*np.linspace(80.1, 120.1, 35), *[99] * 15], 15),
    ],
)
def test_a_sentinel_that_stands_apart_is_still_one(values, count, table, read):
    table["N"] = values
    with pytest.raises(InputError, match=f"{count} with sentinel in N.*sentinels: false"):
        read(table, templates={"depth": {"column": "N"}})
    assert len(read(table, templates={"depth": {"column": "N", "sentinels": False}})) == 50


@pytest.mark.parametrize("kind", ["u1", "u2", "u4", "u8"])
@pytest.mark.parametrize("fill", [None, 0, "largest"])
def test_a_masked_unsigned_column_as_astropy_writes_it(kind, fill, table, tmp_path, read, same):
    fill = np.iinfo(kind).max if fill == "largest" else fill
    values = np.array([1, 2, 3, 4, 200 if kind == "u1" else 49727] * 10, kind)  # 49727 is stored as 16959
    table["N"] = MaskedColumn(values, mask=values == 2, fill_value=fill)
    same(read(table, select={"N": {"min": 0}}), table[values != 2])


@pytest.mark.parametrize(("null", "missing"), [(32767, 65535), (-32768, 0)])
def test_an_unsigned_null_as_the_fits_standard_gives_it(null, missing, tmp_path):
    column = fits.Column("N", "I", bzero=32768, null=null, array=np.array([32767, missing], "u2"))
    fits.BinTableHDU.from_columns([column]).writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(open_table(tmp_path / "a.fits").whole(["N"])["N"], [32767, np.nan])


@pytest.mark.parametrize(
    ("name", "value", "key"),
    [
        ("R11", 0.7, "R"),
        ("mcal_R_11", 0.7, "R"),
        ("R", 0.7, "R"),
        ("R", np.eye(2) * 0.7, "R"),
        ("m", -0.02, "m"),
    ],
)
def test_a_calibration_that_is_left_unused_gets_a_warning(name, value, key, table, read, caplog):
    table[name] = [value] * 50
    read(table, calibration={key: None})
    read(table, calibration={key: 0.5})
    assert not caplog.text
    read(table)
    assert f"column '{name}'" in caplog.text and f"'{key}: null'" in caplog.text
    caplog.clear()
    read(table[table.colnames[:-1]], join={"data": table[name, "Z"], "by": "row", "columns": "Z"})
    assert f"column '{name}'" in caplog.text


def test_magnitudes_are_not_taken_for_a_calibration(table, read, caplog):
    table["R"], table["M"] = 23.5, -21.0
    read(table)
    assert not caplog.text


def test_responses_of_two_signs_are_refused_until_one_is_flipped(table, read, caplog):
    table["R11"], table["R22"], table["R12"] = 0.72, -0.68, 0.01
    with pytest.raises(InputError, match="R11 = 0.72 and R22 = -0.68.*'R22: -R22'"):
        read(table, calibration={"R11": "R11", "R22": "R22"})
    np.testing.assert_allclose(read(table, calibration={"R11": "R11", "R22": "-R22"}).response, 0.7)
    assert not caplog.text
    read(table, calibration={"R11": "R11", "R22": "R12", "m": "R11"})
    assert "should nearly agree" in caplog.text and "not 1 + m" in caplog.text
