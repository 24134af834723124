"""Limits on memory and processor time, wherever the system keeps them."""

import math
import resource
from types import SimpleNamespace

import psutil
import pytest

import wavehmm as wh
from wavehmm.runtime import machine

SLURM_2 = {
    "proc/self/cgroup": "0::/slurmstepd.scope/job_7/step_0/user/task_0\n",
    "sys/fs/cgroup/slurmstepd.scope/job_7/memory.max": "3000000000\n",
    "sys/fs/cgroup/slurmstepd.scope/job_7/cpu.max": "150000 100000\n",
    "sys/fs/cgroup/slurmstepd.scope/job_7/step_0/user/task_0/memory.max": "max\n",
    "sys/fs/cgroup/slurmstepd.scope/job_7/step_0/user/task_0/cpu.max": "max 100000\n",
}
SLURM_1 = {
    "proc/self/cgroup": "5:pids:/\n4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n0::/\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
    "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": "3000000000\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "75000\n",
    "sys/fs/cgroup/cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "50000\n",
}
# The container sees its own group as the root, under the name that it has outside.
DOCKER = {
    "proc/self/cgroup": "0::/docker/0a1b\n",
    "sys/fs/cgroup/memory.max": "3000000000\n",
    "sys/fs/cgroup/cpu.max": "150000 100000\n",
}


@pytest.fixture
def system(tmp_path, monkeypatch, comm):
    def with_files(files):
        root = comm.bcast(tmp_path)
        for name, text in files.items() if comm.rank == 0 else ():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
        comm.barrier()
        monkeypatch.setattr(machine, "_ROOT", root)

    return with_files


def solve_on(elements):
    box = wh.Box(lower=[0, 0], upper=[1, 1], elements=[elements, elements])
    wh.solve(wh.Problem(domain=box, material=wh.Material(a=1), u0="x1"), end=1, step=1)


@pytest.mark.parametrize("files", [SLURM_2, SLURM_1, DOCKER], ids=["slurm-2", "slurm-1", "docker"])
def test_the_ranks_share_the_limits_of_their_job(system, files):
    system(files)
    assert machine.processor_quota() == 1.5
    with pytest.raises(wh.InputError, match="there are 3 GB: that is the memory granted to the job"):
        solve_on(2000)


def test_a_system_without_cgroups_sets_no_limit(system):
    system({})
    assert machine.processor_quota() == math.inf
    assert machine.memory_limits()[0].size == psutil.virtual_memory().total


@pytest.mark.serial
@pytest.mark.parametrize(("kind", "flag"), [(resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")])
def test_what_ulimit_rules_out_is_refused_at_once(kind, flag):
    _, earlier = wh.solve, resource.getrlimit(kind)
    resource.setrlimit(kind, (psutil.Process().memory_info().vms + 10**9, earlier[1]))
    try:
        with pytest.raises(wh.InputError, match=f"2800.*ulimit {flag}"):
            solve_on(2800)
        solve_on(4)
    finally:
        resource.setrlimit(kind, earlier)


@pytest.mark.serial
@pytest.mark.parametrize(("platform", "counted"), [("linux", 5), ("darwin", 5120)])
def test_the_peak_memory_is_in_bytes(monkeypatch, platform, counted):
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(resource, "getrusage", lambda _: SimpleNamespace(ru_maxrss=counted))
    assert machine.peak_memory() == 5120


@pytest.mark.serial
def test_unlike_processors_and_libraries_are_told_apart(system, monkeypatch):
    kinds = []
    for flags, speed, glibc in ("avx", 1, "2.34"), ("avx", 2, "2.34"), ("sse", 1, "2.34"), ("avx", 1, "2.28"):
        system({"proc/cpuinfo": f"cpu MHz : {speed}\nflags : {flags}\n"})
        monkeypatch.setattr("platform.libc_ver", lambda glibc=glibc: ("glibc", glibc))
        kinds.append(machine.binary_interface.__wrapped__())
    assert kinds[0] == kinds[1]
    assert len(set(kinds)) == 3
