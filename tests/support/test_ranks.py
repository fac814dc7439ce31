import sys
from types import SimpleNamespace

import pytest

from cobaya_flaglet.support import ranks
from cobaya_flaglet.support.errors import InputError


@pytest.fixture
def launch(monkeypatch):
    """`ranks.world` under these variables, with an MPI library that sees `size` processes, or with none."""

    def run(variables, size=None, mpich_from_pip=False):
        monkeypatch.setattr(ranks.os, "environ", variables)
        library = SimpleNamespace(COMM_WORLD=SimpleNamespace(size=size), get_vendor=lambda: ("MPICH", (5, 0)))
        monkeypatch.setitem(sys.modules, "mpi4py", size and SimpleNamespace(MPI=library))
        monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
        monkeypatch.setattr(ranks, "distributions", lambda name: [name] * mpich_from_pip)
        return ranks.world.__wrapped__()

    return run


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "4"},
        {"PMIX_RANK": "0"},
        {"PMIX_RANK": "0", "SLURM_NTASKS": "1"},
        {"PMIX_RANK": "0", "SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "1", "PMIX_SERVER_URI2": "x"},
        {"PMIX_RANK": "0", "OMPI_COMM_WORLD_SIZE": "1"},
        {"PMI_SIZE": "1"},
    ],
)
def test_one_task_needs_no_mpi(variables, launch):
    assert launch(variables, mpich_from_pip=True) is None


@pytest.mark.parametrize(
    "variables",
    [
        {"PMI_SIZE": "4"},
        {"OMPI_COMM_WORLD_SIZE": "4", "PMI_SIZE": "1"},
        {"MV2_COMM_WORLD_SIZE": "4"},
        {"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "4"},
    ],
)
def test_the_library_must_see_what_the_launcher_started(variables, launch):
    assert launch(variables, 4).size == 4
    with pytest.raises(InputError, match="started 4 processes, but MPICH.*different MPIs.*mpi-cluster"):
        launch(variables, 1)
    with pytest.raises(InputError, match="mpi4py cannot be loaded.*mpi-cluster"):
        launch(variables)


def test_a_launcher_that_gives_no_size_leaves_it_to_the_library(launch):
    assert launch({"PMIX_RANK": "0", "PMIX_SERVER_URI41": "x"}, 3).size == 3


def test_pip_s_mpich_is_not_started_under_open_mpi(launch):
    with pytest.raises(InputError, match="pip uninstall mpich"):
        launch({"OMPI_COMM_WORLD_SIZE": "4"}, 4, mpich_from_pip=True)
    assert launch({"OMPI_COMM_WORLD_SIZE": "4", "MPI4PY_LIBMPI": "x"}, 4, mpich_from_pip=True).size == 4
