import errno
import os
import subprocess
import sys

import pytest

from cobaya_flaglet import InputError
from cobaya_flaglet.support.files import atomic_path


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "a.txt", overwrite=True) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with pytest.raises(InputError, match="--force"), atomic_path(tmp_path / "a.txt"):
        pass


def test_a_disk_that_is_found_full_only_on_flushing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(os, "fsync", full)
    message = r"^Cannot write \S+/a.txt: Disk quota exceeded. Check the free space"
    with pytest.raises(OSError, match=message) as caught, atomic_path(tmp_path / "a.txt") as partial:
        partial.write_text("all")
    assert caught.value.errno == errno.EDQUOT and not list(tmp_path.iterdir())


def test_another_file_s_error_is_not_blamed_on_the_output(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"), atomic_path(tmp_path / "a.txt"):
        (tmp_path / "absent").read_text()


def test_the_next_write_removes_what_a_killed_one_left_but_not_a_living_one_s(tmp_path):
    program = (
        "import os, sys; from cobaya_flaglet.support.files import atomic_path\n"
        "with atomic_path(sys.argv[1]) as partial: partial.write_text('half'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "a.txt"], check=True)
    assert len(list(tmp_path.iterdir())) == 1
    with atomic_path(tmp_path / "a.txt", overwrite=True) as outer:
        outer.write_text("last")
        with atomic_path(tmp_path / "a.txt") as inner:
            inner.write_text("first")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["last"]
