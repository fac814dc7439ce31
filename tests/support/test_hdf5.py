import fcntl
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from samples import EXAMPLE, ROOT

from cobaya_flaglet import DataVector, InputError
from cobaya_flaglet.support.hdf5 import FileFormat, open_for_reading

FORMAT = FileFormat("mock", 1, "mocks")
OLD_MOCK = ROOT / "tests" / "files" / "mock-v1.h5"


@pytest.fixture
def path(tmp_path):
    with FORMAT.writing(tmp_path / "a.h5") as file:
        file.attrs["record"] = '{"sigma8": 0.81}'
        file.create_dataset("EE/values", data=[1.0, 2.0], fletcher32=True)
    return tmp_path / "a.h5"


def read(path):
    with FORMAT.reading(path) as file:
        return dict(file.attrs), file["EE/values"][()].tolist()


def flip(path, position, bit):
    with open(path, "rb+") as file:
        file.seek(position)
        byte = file.read(1)[0]
        file.seek(position)
        file.write(bytes([byte ^ 1 << bit]))


@pytest.mark.slow
def test_a_bit_flipped_in_any_byte_is_called_damage(path):
    for position in range(path.stat().st_size):
        flip(path, position, position % 8)
        with pytest.raises(InputError, match="damaged"):
            read(path)
        flip(path, position, position % 8)
    assert read(path)[1] == [1, 2]


def test_a_bit_flipped_in_the_record_of_a_data_file(tmp_path):
    DataVector.load(EXAMPLE).save(path := tmp_path / "data.h5")
    flip(path, path.read_bytes().index(b'"sigma8": 0.81') + 13, 1)
    with pytest.raises(InputError, match="data.h5 is truncated or damaged"):
        DataVector.load(path)


@pytest.mark.parametrize(
    ("block", "offset", "bit"),
    [(b"GCOL", 9, 0), (b"GCOL", 25, 3), (b"GCOL", 64, 6), (b"TREE", 6, 0), (b"TREE", 28, 0)],
)
def test_damage_that_hdf5_would_miss_or_hang_on_in_a_file_with_no_digest(tmp_path, block, offset, bit):
    path = Path(shutil.copy(OLD_MOCK, tmp_path))
    flip(path, path.read_bytes().index(block) + offset, bit)
    with pytest.raises(InputError, match="damaged"):
        read(path)


@pytest.mark.parametrize("note", ["", "long " * 5000])
def test_a_file_edited_on_purpose_is_not_damaged(path, note):
    with h5py.File(path, "r+") as file:
        file["EE/values"][0] = 7
        if note:
            file.attrs["note"] = note
    assert read(path)[1] == [7, 2]


@pytest.mark.parametrize("options", [{"mode": "r"}, {"mode": "r+"}, {"mode": "r", "locking": False}])
def test_a_file_that_h5py_has_open_is_read(path, options):
    with h5py.File(path, **options) as theirs:
        assert read(path)[1] == [1, 2]
        with open_for_reading(path) as ours:
            np.testing.assert_array_equal(ours["EE/values"], [1, 2])
        assert theirs["EE/values"][1] == 2


def test_a_locked_file_is_read(path):
    with path.open("rb+") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        with open_for_reading(path) as file:
            assert read(path)[1] == file["EE/values"][()].tolist() == [1, 2]
