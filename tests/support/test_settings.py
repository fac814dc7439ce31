import pytest

from cobaya_flaglet import InputError
from cobaya_flaglet.support.files import atomic_path
from cobaya_flaglet.support.settings import Section, load_yaml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_numbers_without_a_dot_are_numbers(tmp_path, encoding):
    (tmp_path / "a.yaml").write_text("As: 2e-9\r\nn: 1e6\r\nx: 1.5e3\r\ne2: -E2\r\n", encoding=encoding)
    assert load_yaml(tmp_path / "a.yaml") == {"As": 2e-9, "n": 1e6, "x": 1500.0, "e2": "-E2"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' appears twice"),
        ("a: [1, 2", "Correct the YAML"),
        ("", "no settings"),
        ("a: \x00", "not YAML text"),
        ("a: !!python/name:math.pi", "line 1"),
    ],
)
def test_bad_yaml_is_named(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_yaml(tmp_path / "a.yaml")


@pytest.mark.parametrize("value", [True, "3", float("nan"), [1]])
def test_only_numbers_are_numbers(value):
    with pytest.raises(InputError, match="file.yaml: outer.key"):
        Section({"outer": {"key": value}}, "file.yaml").section("outer").number("key")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "a.txt", overwrite=True) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with pytest.raises(InputError, match="--force"), atomic_path(tmp_path / "a.txt"):
        pass
