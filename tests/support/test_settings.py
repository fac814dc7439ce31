import pytest

from cobaya_flaglet import InputError
from cobaya_flaglet.support.settings import Section


@pytest.mark.parametrize("value", [True, "3", float("nan"), [1], pytest.param(10**400, id="huge"), 1j])
def test_only_numbers_are_numbers(value):
    with pytest.raises(InputError, match="file.yaml: outer.key"):
        Section({"outer": {"key": value}}, "file.yaml").section("outer").number("key")


def test_a_whole_number_may_be_a_long_seed_but_no_longer():
    assert Section({"seed": 2**127 + 1}).integer("seed") == 2**127 + 1
    with pytest.raises(InputError, match="P is 1e.308, which is far too large"):
        Section({"P": 1e308}).integer("P")


@pytest.mark.parametrize("angle", ["12:30:00", "-30:15", "12h30m"])
def test_a_sexagesimal_angle_is_refused(tmp_path, angle):
    (tmp_path / "a.yaml").write_text(f"cap: {{ra: {angle}}}")
    with pytest.raises(InputError, match=f"cap.ra is '{angle}'.* decimal degrees"):
        Section.load(tmp_path / "a.yaml").section("cap").number("ra")


@pytest.mark.parametrize("name", ["x" * 5000, "a\0b", "~nobody-at-all/a", "a\nb"], ids=range(4))
def test_an_impossible_path_or_key_gets_one_short_line(name):
    for attempt in (lambda: Section({"path": name}).path("path"), lambda: Section({name: 1}).allow("a")):
        with pytest.raises(InputError) as caught:
            attempt()
        assert len(str(caught.value)) < 700 and str(caught.value).isprintable()
