import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from samples import chi2

from cobaya_flaglet import DataVector, InputError, null_tests, unblind
from cobaya_flaglet.datafile.storage import DATA, MOCK, read_mock

FILES = Path(__file__).parents[1] / "files"


@pytest.fixture
def path(small_data, tmp_path):
    small_data.save(tmp_path / "data.h5")
    return tmp_path / "data.h5"


def test_all_of_it_comes_back(small_data, path):
    data = DataVector.load(path)
    assert data.record == small_data.record
    for mode, part in small_data.measurements.items():
        for name in ("values", "covariance", "expected", "elements"):
            np.testing.assert_array_equal(getattr(data.measurements[mode], name), getattr(part, name))
        np.testing.assert_allclose(data.predict(mode=mode), part.expected, rtol=1e-10)
    assert set(data.elements.dtype.names) >= {"i", "j", "r", "i2", "j2", "r2", "dtheta"}
    with pytest.raises(InputError, match="exists"):
        data.save(path)


@pytest.mark.parametrize("version", [1, 2])  # only blinded files have version 3
@pytest.mark.parametrize("kind", ["flaglets", "bins"])
def test_files_of_every_version_open_and_predict_what_they_did(kind, version):
    data = DataVector.load(FILES / f"{kind}-v{version}.h5")
    assert chi2(data, data.values) > 10
    assert chi2(data, data.predict() - data.measurements["EE"].expected) < 0.01


@pytest.mark.parametrize("version", range(2, DATA.version + 1))
def test_blinded_files_of_every_version_open_and_keep_their_version(version, tmp_path):
    data, true = (DataVector.load(FILES / name) for name in (f"blinded-v{version}.h5", "flaglets-v2.h5"))
    (tmp_path / "key.txt").write_bytes("clé secrète".encode("cp1252" if version == 2 else "utf-8"))
    restored = unblind(data, tmp_path / "key.txt")
    assert chi2(data, data.values - true.values) > 0.01 and np.array_equal(restored.values, true.values)
    assert null_tests(data)["EE"].p_value == 0.3
    for one, written in ((data, version), (restored, 2)):
        one.save(tmp_path / "again.h5", overwrite=True)
        with h5py.File(tmp_path / "again.h5") as file:
            assert file.attrs["format_version"] == written


@pytest.mark.parametrize(("kind", "released"), [("flaglets", 7.6011), ("bins", 7.3247)])
def test_version_1_gives_the_chi2_that_its_release_gave(kind, released):
    data = DataVector.load(FILES / f"{kind}-v1.h5")
    assert chi2(data, data.values - data.predict(A_IA=2)) == pytest.approx(released, abs=0.005)
    assert data.model.mask_terms is None and data.covariance_terms == ("gaussian",)


def test_version_2_holds_the_mask_terms_and_each_term_of_the_covariance():
    data = DataVector.load(FILES / "flaglets-v2.h5")
    common = replace(data.model, mask_terms=None).theory_vector()(data.model.cosmology, {})
    assert chi2(data, common - data.predict()) > 1
    assert data.covariance_terms == ("gaussian", "super_sample", "connected")
    assert np.all(np.diag(data.covariance) > np.diag(data.covariance_of("gaussian")))


@pytest.mark.parametrize("version", range(1, MOCK.version + 1))
def test_mocks_of_every_version_open(version):
    data = DataVector.load(FILES / f"flaglets-v{version}.h5")
    values, _ = read_mock(FILES / f"mock-v{version}.h5", data.model.statistic.fingerprint)
    assert 0 < chi2(data, values - data.predict()) < 3 * values.size
    with pytest.raises(InputError, match="is a cobaya-flaglet mock file"):
        DataVector.load(FILES / f"mock-v{version}.h5")


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_a_truncated_file(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="truncated or damaged"):
        DataVector.load(path)


def test_one_flipped_byte_in_the_values(small_data, path):
    content = bytearray(path.read_bytes())
    content[content.index(small_data.values.tobytes()) + 3] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        DataVector.load(path)


def test_newer_foreign_and_edited_files(path):
    edits = {
        "Upgrade": lambda file: file.attrs.modify("format_version", DATA.version + 1),
        "no cobaya-flaglet data": lambda file: file.attrs.clear(),
        "damaged": lambda file: file.pop("sources"),
        "not finite": lambda file: file["EE/values"].__setitem__(0, np.nan),
    }
    for message, edit in edits.items():
        copy = shutil.copy(path, path.with_name("copy.h5"))
        with h5py.File(copy, "r+") as file:
            edit(file)
        with pytest.raises(InputError, match=message):
            DataVector.load(copy)


def test_values_can_be_replaced(small_data, tmp_path):
    small_data.with_values(2 * small_data.values, 3 * small_data.covariance).save(tmp_path / "new.h5")
    data = DataVector.load(tmp_path / "new.h5")
    np.testing.assert_array_equal(data.covariance, 3 * small_data.covariance)
    np.testing.assert_array_equal(data.values, 2 * small_data.values)
    with pytest.raises(InputError, match="shape"):
        small_data.with_values([1.0])
    with pytest.raises(InputError, match="Did you mean 'A_IA'"):
        small_data.predict(AIA=1)
