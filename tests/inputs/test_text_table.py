import gzip
import re

import numpy as np
import pytest

from cobaya_flaglet.inputs import text_table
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


FORMS = {
    "white space with a # header": spaced,
    "white space with units": lambda t: spaced(t.replace("RA,DEC", "RA [deg],DEC (deg)")),
    "inline comments": lambda t: each_line(spaced(t), "{} # checked"),
    "tabs": lambda t: t.replace(",", "\t"),
    "bars and a rule": lambda t: each_line(t.replace(",", " | "), "| {} |").replace("\n", "\n|---|---|\n", 1),
    "spaces after commas": lambda t: t.replace(",", ", "),
    "title": lambda t: "Shapes, release 4\n\n" + t,
    "padded title": lambda t: "Shapes 2024,,,,,\n,,,,,\n" + t,
    "comments": lambda t: "# one, two, three, four, five, six\n" + t.replace("\n", "\n# 1,2,3,4,5,6\n", 3),
    "comment below a # header": lambda t: "#" + t.replace("\n", "\n# made by the pipeline\n", 1),
    "units row": lambda t: t.replace("\n", "\ndeg,deg,,,,\n", 1),
    "SExtractor": lambda t: (
        "".join(f"#  {i} {name}  a description\n" for i, name in enumerate(HEADER.strip().split(","), 1))
        + t.removeprefix(HEADER).replace(",", " ")
    ),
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
