import gzip
import math
import random

import pytest
import yaml
from astropy.table import Table
from samples import EXAMPLE, ROOT

from cobaya_flaglet import DataVector, InputError
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.support.yaml_reader import load_yaml, meaning_of


@pytest.fixture
def survey(tmp_path):
    def load(text):
        (tmp_path / "a.yaml").write_text(text)
        return Section.load(tmp_path / "a.yaml").values

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_numbers_without_a_dot_are_numbers(tmp_path, encoding):
    (tmp_path / "a.yaml").write_text("As: 2e-9\r\nn: 1e6\r\nx: 1.5e3\r\ne2: -E2\r\n", encoding=encoding)
    assert load_yaml(tmp_path / "a.yaml") == {"As": 2e-9, "n": 1e6, "x": 1500.0, "e2": "-E2"}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *{"045": 45, "-030": -30, "089": 89, "00": 0, "045.5": 45.5, "-.5": -0.5, "+5.": 5.0}.items(),
        *{"1_000": 1000, "0x1F": 31, "0b101": 5, "0o17": 15, "-.inf": -math.inf, "'045'": "045"}.items(),
        *{"yes": True, "Off": False, "true": True, "~": None, "!!float 3": 3.0, "!!str 3": "3"}.items(),
        *((word, word) for word in ("N", "F", "y", "12:30:00", "1:30.5", "2024-01-01", "2024-13-01", "=")),
    ],
)
def test_what_a_scalar_means(survey, text, value):
    found = survey(f"a: {text}")["a"]
    assert found == value and type(found) is type(value)


def test_keys_and_labels_stay_as_they_were_typed(survey):
    values = survey(
        "catalogue:\n  drop_invalid: &flag no\n"
        "  select: {NO: *flag, 3: 007, A: {one_of: [NO, on, 010, 1_2, 2E3, 4, true]}, B: {min: 045}}"
    )
    labels = ["NO", "on", "010", "1_2", "2E3", 4, True]
    select = {"NO": "no", "3": "007", "A": {"one_of": labels}, "B": {"min": 45}}
    assert values["catalogue"] == {"drop_invalid": False, "select": select}
    assert [meaning_of(label) for label in [*labels[:5], "N"]] == [False, True, 10, 12, 2000, "N"]


def test_aliases_and_merges_within_reason(survey):
    values = survey("fiducial: &model {H0: 70, ns: 1}\ntruth: {<<: *model, ns: 0.9}")
    assert values == {"fiducial": {"H0": 70, "ns": 1}, "truth": {"H0": 70, "ns": 0.9}}


def test_the_examples_mean_what_they_do_to_pyyaml():
    for path in (ROOT / "data" / "survey.yaml", ROOT / "yaml_examples" / "quick.yaml"):
        assert load_yaml(path) == yaml.safe_load(path.read_text())


def levels(first, later, count):
    return "\n".join([f"a0: &a0 {first}", *(f"a{n + 1}: &a{n + 1} {later(f'*a{n}')}" for n in range(count))])


BAD = {
    "repeated": ("a: 1\nb: 2\na: 3", "line 3: the key 'a' appears twice"),
    "open": ("a: [1, 2", "Correct the YAML"),
    "empty": ("", "no settings"),
    "binary": ("a: 1\nb: \x00", "not YAML text in UTF-8, near line 2"),
    "python": ("a: !!python/name:math.pi", "line 1"),
    "tab": ("a:\n\tb: 1", "line 2.*not tabs"),
    "no-break space": ("a:\xa01\nb: 2", "no-break spaces"),
    "no-break space alone": ("a:\n  b:\xa01", "line 2.*no-break spaces"),
    "documents": ("a: 1\n---\nb: 2", "line 2: found another document"),
    "deep lists": ("a: " + "[" * 500 + "]" * 500, "nested too deeply"),
    "deep blocks": ("".join(" " * n + "a:\n" for n in range(600)), "line 4.: .*nested too deeply"),
    "deep aliases": (levels("1", lambda alias: f"[{alias}]", 2000), "aliases expand"),
    "wide aliases": (levels("x", lambda alias: f"[{', '.join([alias] * 9)}]", 9), "aliases expand"),
    "merges": (levels("{x: 1}", lambda alias: f"{{<<: [{', '.join([alias] * 9)}]}}", 9), "aliases expand"),
    "cycle": ("a: &a [*a]", "refers to the block that holds it"),
    "digits": ("a: " + "9" * 400, "has 400 digits"),
    "more digits": ("a: 0." + "9" * 9000, "has 9002 digits"),
    "date": ("a: !!timestamp 2024-13-01", "!!timestamp has no use"),
    "false tag": ("a: !!int many", "'many' is no int"),
    "list as key": ("[1]: 2", "a key must be a name"),
    "escape": ('a: "\\U99999999"', "Correct the YAML"),
    "run": ("likelihood: {one: }\nparams: {}", "a.yaml is a Cobaya run file. Give a survey file"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_yaml_gets_one_short_line(survey, tmp_path, case):
    text, message = BAD[case]
    with pytest.raises(InputError, match=message) as caught:
        survey(text)
    assert len(str(caught.value).replace(str(tmp_path), "")) < 200 and "\n" not in str(caught.value)


@pytest.mark.slow
def test_any_jumble_is_read_or_refused(survey):
    pieces = [*"[]{}:,-?|>\"'\n#%", ": ", "\n  ", "&a ", "*a ", "<<: ", "select: ", "one_of: ", "07", "no"]
    pieces += [f"!!{tag} " for tag in ("int", "float", "bool", "null", "str", "map", "seq", "merge", "value")]
    rng, read = random.Random(0), 0
    for _ in range(1500):
        try:
            read += isinstance(survey("a: " + "".join(rng.choices(pieces, k=rng.randint(1, 7)))), dict)
        except InputError as error:
            assert "\n" not in str(error)
    assert read > 100


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.fits", "a FITS file"),
        ("a.csv", "a text table"),
        ("a.ecsv", "a text table"),
        ("a.parquet", "a Parquet table"),
        ("a.hdf5", "an HDF5 file"),
        ("a.gz", "a compressed file"),
    ],
)
def test_a_catalogue_in_place_of_a_survey_file(tmp_path, name, kind):
    path = tmp_path / name
    if name == "a.gz":
        path.write_bytes(gzip.compress(b"ra,dec\n1,2\n"))
    else:
        Table({"ra": ["12:30:00", "12:31:00"], "dec": [1.0, 2.0]}).write(
            path, **{"path": "table"} if "hdf5" in name else {}
        )
    with pytest.raises(InputError, match=f"{name} is {kind}.* Give a survey file"):
        Section.load(path)


def test_other_files_in_place_of_a_data_file():
    with pytest.raises(InputError, match="not an HDF5 file, but a survey file. Give a file made by"):
        DataVector.load(EXAMPLE.with_name("survey.yaml"))
    with pytest.raises(InputError, match="but a Cobaya run file"):
        DataVector.load(ROOT / "yaml_examples" / "quick.yaml")
