import math
import os
import resource

import pytest

from cobaya_flaglet import InputError
from cobaya_flaglet.support import limits, parallel
from cobaya_flaglet.support.memory import require_memory

UNIFIED = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
SPLIT = (
    "33 32 0:30 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
)
MACHINES = {
    "a limit on the job, above the step's own cgroup": (
        UNIFIED,
        "0::/slurm/job_7/step_0\n",
        {
            "slurm/memory.max": "9000000000",
            "slurm/job_7/memory.max": "4000000000",
            "slurm/job_7/cpu.max": "300000 100000",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_8/memory.max": "1000",
        },
    ),
    "a container with its own root": (UNIFIED, "0::/\n", {"memory.max": "4000000000", "cpu.max": "150 50"}),
    "version 1": (
        SPLIT.format("/"),
        "4:memory:/jobs/7\n3:cpuset:/\n2:cpu,cpuacct:/7\n0::/\n",
        {
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/jobs/7/memory.limit_in_bytes": "4000000000",
            "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/7/cpu.cfs_quota_us": "300000",
            "cpu,cpuacct/7/cpu.cfs_period_us": "100000",
        },
    ),
    "version 1, mounted from inside the tree": (
        SPLIT.format("/docker/abc"),
        "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n",
        {
            "memory/memory.limit_in_bytes": "4000000000",
            "cpu,cpuacct/cpu.cfs_quota_us": "300000",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
        },
    ),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_tightest_cgroup_above_the_process_counts(tmp_path, machine):
    mounts, groups, files = MACHINES[machine]
    files = {f"sys/fs/cgroup/{name}": text + "\n" for name, text in files.items()}
    for name, text in {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (limits.cgroup_cores(tmp_path), limits.cgroup_memory(tmp_path)) == (3, 4e9)


def test_a_machine_without_cgroups(tmp_path):
    assert limits.cgroup_cores(tmp_path) == limits.cgroup_memory(tmp_path) == math.inf


@pytest.mark.parametrize(
    ("variables", "quota", "cores"),
    [
        ({}, math.inf, 48),
        ({}, 4.0, 4),
        ({}, 0.25, 1),
        ({"MPI_LOCALNRANKS": "4"}, 8.0, 2),
        ({"SLURM_CPUS_ON_NODE": "16"}, math.inf, 16),
        ({"SLURM_CPUS_ON_NODE": "16", "SLURM_CPUS_PER_TASK": "2"}, math.inf, 2),
        ({"SLURM_CPUS_ON_NODE": "16", "SLURM_STEP_TASKS_PER_NODE": "4(x3)"}, math.inf, 4),
        ({"NCPUS": "6"}, math.inf, 6),
        ({"NSLOTS": "5", "OMP_NUM_THREADS": ""}, math.inf, 5),
        ({"NSLOTS": "5", "OMP_NUM_THREADS": "3,1"}, math.inf, 3),
    ],
)
def test_the_cores_of_a_job(monkeypatch, variables, quota, cores):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    monkeypatch.setattr(limits, "cgroup_cores", lambda: quota)
    assert parallel.cores() == cores


@pytest.mark.parametrize(
    "variables", [{"SLURM_MEM_PER_NODE": "500"}, {"SLURM_MEM_PER_CPU": "125", "SLURM_CPUS_ON_NODE": "4"}, {}]
)
def test_the_memory_of_a_job(monkeypatch, variables):
    monkeypatch.setattr(os, "environ", variables)
    if not variables:
        monkeypatch.setattr(resource, "getrlimit", lambda _: (500 * 2**20, -1))
    require_memory("A map", 5.2e8)
    with pytest.raises(InputError, match="A map would need 0.53 GB of memory, and this machine has 0.524 GB"):
        require_memory("A map", 5.3e8)
