import numpy as np
import pytest
from scipy import stats

from cobaya_flaglet import InputError
from cobaya_flaglet.pipeline.blinding_key import BlindingKey


def key_of(tmp_path, content):
    (tmp_path / "key.txt").write_bytes(content)
    return BlindingKey(tmp_path / "key.txt")


@pytest.mark.parametrize(
    "content",
    [b"caf\xc3\xa9 two", b"\xef\xbb\xbfcaf\xc3\xa9  two\r\n", "cafe\u0301\xa0two\r\n".encode("utf-16")],
)
def test_a_key_means_the_same_in_any_editor_and_in_any_release(tmp_path, content):
    key = key_of(tmp_path, content)
    assert key.draw("S8 0.05") == pytest.approx(0.12453335122067721, abs=1e-12)
    assert key.open("HWReLauC6px3pwdcBJHInKS9mtfMMcoihBZQIRUS3JEd1/gG1aY=") == b"values"


def test_draws_are_uniform_and_independent(tmp_path):
    first, second = (
        [key.draw(str(n)) for n in range(2000)] for key in (key_of(tmp_path, x) for x in (b"a", b"b"))
    )
    assert stats.kstest(first, stats.uniform(-1, 2).cdf).pvalue > 0.001
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1


def test_only_its_own_key_opens_a_seal(tmp_path):
    sealed = key_of(tmp_path, b"one").seal(bytes(64))
    assert "AAAA" not in sealed and key_of(tmp_path, b"One").open(sealed) is None
    key = key_of(tmp_path, b"one")
    assert key.open(sealed) == bytes(64) and key.open(sealed[:50] + "xx" + sealed[52:]) is None


def test_an_empty_or_missing_key_is_refused(tmp_path):
    with pytest.raises(InputError, match="key.txt is empty. Put any phrase"):
        key_of(tmp_path, b"\xef\xbb\xbf \r\n")
    with pytest.raises(InputError, match="Cannot read the key file .*none"):
        BlindingKey(tmp_path / "none")


@pytest.mark.parametrize(
    "content",
    [
        *("café two".encode(name) for name in ("cp1252", "mac_roman", "cp437", "utf-16-le", "utf-32")),
        "ключ".encode("cp1251"),
        "two words".encode("utf-16-be"),
        "two words".encode("utf-16")[:-1],
    ],
)
def test_a_key_in_another_encoding_opens_its_seals_but_blinds_nothing_new(tmp_path, content):
    sealed = key_of(tmp_path, content).seal(b"values")
    assert BlindingKey(tmp_path / "key.txt").open(sealed) == b"values"
    with pytest.raises(InputError, match="key.txt is not text in UTF-8.* Keep this file"):
        BlindingKey(tmp_path / "key.txt", to_blind=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_any_unicode_text_can_blind(tmp_path, encoding):
    draw = key_of(tmp_path, "café \\xe9 鍵".encode()).draw("S8")
    (tmp_path / "key.txt").write_bytes("café \\xe9 鍵".encode(encoding))
    assert BlindingKey(tmp_path / "key.txt", to_blind=True).draw("S8") == draw


def test_random_bytes_can_blind(tmp_path):
    draw = key_of(tmp_path, np.random.default_rng(0).bytes(32)).draw("S8")
    assert BlindingKey(tmp_path / "key.txt", to_blind=True).draw("S8") == draw
