import subprocess
import sys

import numpy as np
import pytest

from cobaya_flaglet.support.compiled import compiled, scratch


def test_a_kernel_runs_where_numba_has_nowhere_to_cache_it():
    def double(x):
        return 2 * x

    double.__code__ = double.__code__.replace(co_filename="/no/such/folder/kernel.py")
    assert compiled(double)(2.0) == 4.0


def test_scratch_space_is_reused_by_name_and_grows():
    first = scratch("one", (4, 5))
    assert np.shares_memory(first, scratch("one", (3,)))
    assert not np.shares_memory(first, scratch("other", (4, 5)))
    assert scratch("one", (40, 5)).shape == (40, 5)


@pytest.mark.slow
def test_a_full_disk_does_not_stop_a_kernel(tmp_path):
    (tmp_path / "script.py").write_text(
        "import resource\n"
        "from cobaya_flaglet.support.compiled import compiled\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))\n"
        "print(compiled(lambda x: 2 * x)(21))"
    )
    done = subprocess.run([sys.executable, "-B", tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("42\n", "") and not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_a_kernel_is_compiled_anew_when_what_it_imports_changes(tmp_path):
    (package := tmp_path / "kernels").mkdir()
    (package / "__init__.py").touch()
    (package / "between.py").write_text("from kernels.constants import (\n    FACTOR,\n)")
    (package / "scale.py").write_text(
        "from cobaya_flaglet.support.compiled import compiled\n"
        "from kernels.between import FACTOR\n"
        "scale = compiled(lambda x: FACTOR * x)"
    )

    def result(factor):
        (package / "constants.py").write_text(f"FACTOR = {factor}")
        code = "from kernels.scale import scale; print(scale(7), len(scale.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).split()

    assert [result(2), result(2), result(3)] == [["14", "0"], ["14", "1"], ["21", "0"]]
