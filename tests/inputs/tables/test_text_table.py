import gzip
import re

import numpy as np
import pytest
from astropy.coordinates import Angle

from cobaya_flaglet.inputs.tables import text_table
from cobaya_flaglet.support.errors import InputError

HEADER = "RA,DEC,Z,E1,E2,W\n"


@pytest.fixture
def csv(table):
    return HEADER + "".join(",".join(str(float(value)) for value in row) + "\n" for row in table)


def spaced(text):
    return "# " + text.replace(",", "   ").replace("\n", " \n  ")


def european(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


def each_line(text, form):
    return "".join(form.format(line) + "\n" for line in text.splitlines())


def numbered(text, form):
    return "".join(form.format(i) + line for i, line in enumerate(text.splitlines(True)[1:], start=1))


FORMS = {
    "white space with a # header": spaced,
    "white space with units": lambda t: spaced(t.replace("RA,DEC", "RA [deg],DEC (deg)")),
    "inline comments": lambda t: each_line(spaced(t), "{} # checked"),
    "tabs": lambda t: t.replace(",", "\t"),
    "bars and a rule": lambda t: each_line(t.replace(",", " | "), "| {} |").replace("\n", "\n|---|---|\n", 1),
    "spaces after commas": lambda t: t.replace(",", ", "),
    "title": lambda t: "Shapes, release 4\n\n" + t,
    "a title like a setting": lambda t: "catalogue: release four\n" + t,
    "padded title": lambda t: "Shapes 2024,,,,,\n,,,,,\n" + t,
    "comments": lambda t: "# one, two, three, four, five, six\n" + t.replace("\n", "\n# 1,2,3,4,5,6\n", 3),
    "comment below a # header": lambda t: "#" + t.replace("\n", "\n# made by the pipeline\n", 1),
    "units row": lambda t: t.replace("\n", "\ndeg,deg,,,,\n", 1),
    "SExtractor": lambda t: (
        "".join(f"#  {i} {name}  a description\n" for i, name in enumerate(HEADER.strip().split(","), 1))
        + t.removeprefix(HEADER).replace(",", " ")
    ),
    "SExtractor with vectors": lambda t: (
        "#   1 FLUX  [count]\n#   4 RA  [deg]\n#   5 DEC\n#   6 Z\n#   7 E1\n#   8 E2\n#   9 W\n#  10 MAG\n"
        + each_line(t.removeprefix(HEADER).replace(",", " "), "1 2 3 {} 20 21")
    ),
    "numbered comments": lambda t: (
        "".join(f"# Column {i}: {name}\n" for i, name in enumerate(HEADER.strip().split(","), 1))
        + t.removeprefix(HEADER)
    ),
    "commas in a # header alone": lambda t: spaced(t).replace(
        "RA   DEC   Z   E1   E2", "# RA, DEC, Z, E1, E2,"
    ),
    "a word before the names": lambda t: spaced("columns: " + t),
    "R's write.table": lambda t: '"RA" "DEC" "Z" "E1" "E2" "W"\n' + numbered(t, '"{}" ').replace(",", " "),
    "R's row names": lambda t: '"RA","DEC","Z","E1","E2","W"\n' + numbered(t, '"g{}",'),
    "R without quotes": lambda t: (HEADER + numbered(t, "{},")).replace(",", " "),
    "pandas's index": lambda t: "," + HEADER + numbered(t, "{},"),
    "lower case": str.lower,
    "BOM": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "UTF-16 without a BOM": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: ("# Größen in °\n" + t).encode("cp1252"),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "gzip": lambda t: gzip.compress(t.encode()),
    "semicolons with decimal commas": european,
    "tabs with decimal commas": lambda t: european(t, "\t"),
    "spaces with decimal commas": lambda t: european(t, " "),
    "Excel": lambda t: ("sep=;\n" + european(t)).replace("\n", "\r\n").encode("utf-16"),
    "empty rows": lambda t: t.replace("\n", "\n\n,,,,,\n  \n"),
    "quotes": lambda t: each_line(t.replace(",", '","'), '"{}"'),
    "trailing commas": lambda t: each_line(t, "{},"),
    "a text column": lambda t: each_line(t, '"NGC 1, north",{}'),
    "header repeated": lambda t: HEADER.join([t[: (cut := t.index("\n", 500) + 1)], t[cut:]]),
    "Fortran exponents": lambda t: re.sub(r"(\.\d+)", r"\1D+00", t),
    "typographic minus": lambda t: t.replace("-", "\u2212"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_galaxies(form, csv, table, tmp_path, read, same):
    content = FORMS[form](csv)
    (tmp_path / "cat.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    same(read("cat.txt"), table)


def test_columns_without_names_go_by_position(csv, table, tmp_path, read, same):
    (tmp_path / "cat.txt").write_text(csv.removeprefix(HEADER))
    with pytest.raises(InputError, match="Choose from: col1, col2"):
        read("cat.txt")
    roles = ("ra", "dec", "z", "e1", "e2", "weight")
    same(read("cat.txt", columns={role: f"col{i}" for i, role in enumerate(roles, 1)}), table)


def test_units_in_the_header_are_used(tmp_path, read):
    for header in ("RA [rad],DEC [rad],Z,E1,E2", "RA,DEC,Z,E1,E2\nrad,rad,,,"):
        (tmp_path / "cat.csv").write_text(f"{header}\n3,1,0.5,0,0\n")
        galaxies = read("cat.csv")
        np.testing.assert_allclose([galaxies.phi[0], galaxies.theta[0]], [3, np.pi / 2 - 1])


def test_blocks_join_up_and_rows_keep_their_numbers(csv, table, tmp_path, catalogue, read, same, monkeypatch):
    monkeypatch.setattr(text_table, "_BLOCK_CHARACTERS", 200)
    (tmp_path / "cat.csv").write_text(csv.replace("\n", "\n" + "# remark\n" * 60, 5) + "1,2,3,nan,0,1\n")
    with pytest.raises(InputError, match="nan in row 51 "):
        read("cat.csv")
    (share,) = catalogue("cat.csv").chunks(1, 3)
    same(share, table[17:34])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,2,0.5,0.1\n", "line 52 has 4 values where the table has 6: '1,2,0.5,0.1'"),
        ("1,2,0,5,0.1,0.1,1\n", "line 52 has 7 values"),
        ('1,2,0.5,0.1,0.1,"1\n1,2,0.5,0.1,0.1,1\n', "line 52 has an open quote"),
        ("1,2,,0.1,0.1,1\n", "missing or not a finite number in Z, such as nan in row 51"),
        ("1,2,about 1,0.1,0.1,1\n", "in Z, such as 'about 1' in row 51"),
        ("#DIV/0!,2,1,0.1,0.1,1\n", "in RA, such as '#DIV/0!'"),
        ('1,2,1,0.1,0.1,"1,234"\n', "in W, such as '1,234'"),
    ],
)
def test_a_faulty_row_is_named(row, message, csv, tmp_path, read):
    (tmp_path / "cat.csv").write_text(csv + row)
    with pytest.raises(InputError, match=re.escape(message)):
        read("cat.csv")


def test_a_point_among_decimal_commas_is_not_guessed(csv, tmp_path, read):
    (tmp_path / "cat.csv").write_text(european(csv) + "1;2;0,5;0,1;0,1;1.234\n")
    with pytest.raises(InputError, match="in W, such as '1.234'"):
        read("cat.csv")


def test_text_in_a_row_of_zero_weight_is_ignored(csv, table, tmp_path, read, same):
    (tmp_path / "cat.csv").write_text(csv.replace("\n", "\nfailed,failed,,,?,0\n", 1))
    same(read("cat.csv", select={"Z": {"min": 0}}), table)


def test_a_name_given_twice_is_refused(csv, tmp_path, read):
    (tmp_path / "cat.csv").write_text(csv.replace("W", "E1"))
    with pytest.raises(InputError, match="could be E1 or E1. Rename one"):
        read("cat.csv")


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("mark", ["#", "%", "//"])
def test_rows_that_start_like_comments_are_counted_or_read(
    mark, delimiter, csv, table, tmp_path, read, same, caplog
):
    rows = [f"{mark if i % 10 == 0 else 'g'}{i},{line}" for i, line in enumerate(csv.splitlines(True)[1:])]
    text = f"# made, by, a, pipeline\nname,{HEADER}{''.join(rows)}# the end\n"
    (tmp_path / "cat.txt").write_text(text.replace(",", delimiter))
    same(read("cat.txt", comments=False), table)
    assert not caplog.text
    same(read("cat.txt"), table[np.arange(50) % 10 > 0])
    assert "5 lines that look like rows are passed over" in caplog.text and "comments: false" in caplog.text


@pytest.mark.parametrize("name", ["cat.csv", "cat.fits", "cat.parquet"])
@pytest.mark.parametrize(
    ("select", "rows"),
    [
        ({"PATCH": {"one_of": ["N", "F"]}}, [0, 1]),
        ({"PATCH": {"one_of": ["T", "NA", "None"]}}, [2, 3, 4]),
        ({"PATCH": "no"}, [5]),
        ({"TILE": {"one_of": ["1E2", "1.10"]}}, [0, 3]),
        ({"TILE": "007"}, [4]),
        ({"BIN": "002"}, [2]),
        ({"GOOD": "yes"}, [0, 2, 4]),
        ({"GOOD": False}, [1, 3, 5]),
        ({"SEEN": True}, [0, 1]),
    ],
)
def test_labels_are_compared_as_written(name, select, rows, table, tmp_path, read, same):
    table = table[:6]
    table["PATCH"] = ["N", "F", "T", "NA", "None", "no"]
    table["TILE"] = ["1E2", "100", "1.1", "1.10", "007", "07"]
    table["BIN"], table["GOOD"], table["SEEN"] = range(6), [True, False] * 3, list("YYNNNN")
    table.write(tmp_path / name)
    same(read(name, select=select), table[rows])


@pytest.mark.parametrize(
    ("name", "unit", "sep", "units"),
    [
        ("a.csv", "hourangle", ":", None),
        ("a.csv", "hourangle", " ", None),
        ("a.csv", "deg", ":", "deg"),
        ("a.csv", "deg", "fromunit", None),
        ("a.tab", "hourangle", "fromunit", None),
        ("a.fits", "hourangle", ":", None),
    ],
)
def test_sexagesimal_positions(name, unit, sep, units, table, tmp_path, read, same):
    table["DEC"][0] = -0.5
    other = table.copy()
    for column, its_unit in (("RA", unit), ("DEC", "deg")):
        other[column] = Angle(table[column], "deg").to_string(unit=its_unit, sep=sep, precision=8, pad=True)
    other.write(tmp_path / name, format="ascii.basic" if name == "a.tab" else None)
    same(read(name, units=units), table)


def test_hours_beyond_24_are_not_guessed(tmp_path, read):
    (tmp_path / "cat.csv").write_text(HEADER + "45:30:00,-10:00:00,1,0,0,1\n")
    with pytest.raises(InputError, match="in RA, such as '45:30:00'"):
        read("cat.csv")
