"""The cores and the memory that this process may use: the machine's, or a container's or a batch job's."""

import math
import os
import re
import resource
from collections.abc import Iterator
from functools import cache
from pathlib import Path

# The cores that Slurm, PBS Pro, Torque and Grid Engine have granted, where no cgroup enforces them.
_JOB_CORES = ("SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS")


def stated_count(*variables: str) -> int | None:
    """The number that starts the first of these environment variables to hold a positive one."""
    found = (re.match(r"\s*([1-9]\d*)", os.environ.get(name, "")) for name in variables)
    return next((int(match[1]) for match in found if match), None)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(*paths: Path) -> list[int]:
    """The positive numbers in these files. No limit is written as `max` or -1."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdigit() and int(word)]


def _cgroups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, each of whose limits binds it."""
    groups = {
        name: Path(group)
        for names, group in re.findall(r"(?m)^\d+:([^:]*):(.*)$", _text(root / "proc/self/cgroup"))
        for name in names.split(",")
    }
    mounts = r"(?m)^\S+ \S+ \S+ (\S+) /(\S*) .* - (cgroup2?) \S+ (\S+)$"
    for top, mount, kind, options in re.findall(mounts, _text(root / "proc/self/mountinfo")):
        group = groups.get("" if kind == "cgroup2" else controller)
        if group and (kind == "cgroup2" or controller in options.split(",")):
            inside = group.relative_to(top) if group.is_relative_to(top) else Path()
            yield from (root / mount / folder for folder in (inside, *inside.parents))


@cache
def cgroup_cores(root: Path = Path("/")) -> float:
    """The tightest quota of CPU time, in cores."""
    quotas = (
        _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        for folder in _cgroups("cpu", root)
    )
    return min((pair[0] / pair[1] for pair in quotas if len(pair) == 2), default=math.inf)


@cache
def cgroup_memory(root: Path = Path("/")) -> float:
    """The tightest limit on memory, in bytes."""
    names = ("memory.max", "memory.limit_in_bytes")
    files = [folder / name for folder in _cgroups("memory", root) for name in names]
    return min(_numbers(*files), default=math.inf)


def machine_cores() -> int:
    """The cores that all the job's processes on this machine have between them."""
    return max(1, round(min(os.cpu_count() or 1, cgroup_cores(), stated_count(*_JOB_CORES) or math.inf)))


def machine_memory() -> float:
    """Bytes of physical memory, or the limit of a cgroup, of `ulimit` or of Slurm if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), cgroup_memory()]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    by_core = (stated_count("SLURM_MEM_PER_CPU") or 0) * (stated_count("SLURM_CPUS_ON_NODE") or 0)
    limits.append(2**20 * (stated_count("SLURM_MEM_PER_NODE") or by_core))
    return min(limit for limit in limits if limit > 0)
