import os
from pathlib import Path

import pytest

from nipype_spatialvb.execution._local import MultiProcPlugin
from nipype_spatialvb.machine import _limits as limits

VERSION_1 = {
    "self": "4:memory:/job/step\n3:cpu,cpuacct:/job",
    "memory/job/memory.limit_in_bytes": 2**30,
    "memory/job/step/memory.limit_in_bytes": 2**62,
    "cpu,cpuacct/job/cpu.cfs_quota_us": 250_000,
    "cpu,cpuacct/job/cpu.cfs_period_us": 100_000,
}
VERSION_2 = {
    "self": "0::/job/step",
    "job/memory.max": 2**30,
    "job/step/memory.max": "max",
    "job/cpu.max": "max 100000",
    "job/step/cpu.max": "300000 100000",
}


@pytest.fixture(autouse=True)
def _a_large_machine(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(limits, "_MEMBERSHIP", Path("self"))
    monkeypatch.setattr(limits, "_CGROUPS", Path())


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_a_containers_limits(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{content}\n")
    assert (limits.available_cpus(), limits.available_bytes()) == (3, 2**30)


def test_multiproc_stays_within_a_slurm_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "256")
    plugin = MultiProcPlugin({"n_procs": 32})
    assert (plugin.processors, plugin.memory_gb) == (4, pytest.approx(0.9))
