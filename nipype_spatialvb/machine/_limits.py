"""The CPUs and memory that this process was really given, by a container or by SLURM."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from pathlib import Path

from .._errors import InputError

LOCAL_PLUGINS, SLURM_PLUGINS = ("Linear", "MultiProc"), ("SLURM", "SLURMGraph")
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cpus() -> int:
    """Count the CPUs that the affinity mask, the control groups and SLURM all allow us."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for folder in _cgroups("cpu"):
        quota = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            limits.append(ceil(quota[0] / quota[1]))
    limits.append(_slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE"))
    return min(filter(None, limits), default=1)


def available_bytes() -> int:
    """Give the memory that the machine, the control groups and SLURM all allow us."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for folder in _cgroups("memory"):
        limits += _numbers(folder, "memory.max", "memory.limit_in_bytes")
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    return min(filter(None, [*limits, megabytes << 20]))


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Raise an InputError with the `remedy` if the work `what` needs more bytes than we have."""
    if needed > (limit := _process_bytes()):
        raise InputError(
            f"{what} needs at least {needed / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:.1f} GB. {remedy}, or ask for more memory."
        )


@contextmanager
def within_memory() -> Iterator[None]:
    """Turn a MemoryError in the block into an InputError that gives the limit and a remedy."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"This needs more memory than the {_process_bytes() / 1e9:.1f} GB that there is. "
            "Use a smaller mask or model, or ask for more memory."
        ) from None


def _process_bytes() -> int:
    """Give the memory that this one process may use, which ``ulimit -v`` may lower."""
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(available_bytes(), address_space) if address_space > 0 else available_bytes()


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folders of our control group and those above it, as any may hold the limit."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (_CGROUPS / controllers / level for level in (group, *group.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Read the numbers in a control group's files, but not max or -1, which mean no limit."""
    paths = [folder / name for name in names if os.access(folder / name, os.R_OK)]
    return [int(word) for path in paths for word in path.read_text().split() if word.isdecimal()]


def _slurm(name: str) -> int:
    """Read the whole number in the variable ``SLURM_<name>``, or give 0 if there is none."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0
