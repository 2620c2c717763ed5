"""On mock trees, laid out as the kernel's manual describes."""

import math

import pytest

from approximants._core.runtime import memory
from approximants._core.runtime.cgroups import cpu_limit, memory_limit

V2 = "30 23 0:26 {} {} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = "36 32 0:33 {} {} rw,relatime - cgroup cgroup rw,{}\n"
TOP = "/sys/fs/cgroup"
TREES = {
    "a batch job, whose limit is on an ancestor": (
        "0::/slurm/job_7/step_0\n",
        V2.format("/", TOP),
        {
            f"{TOP}/slurm/memory.max": 9000,
            f"{TOP}/slurm/job_7/memory.max": 4000,
            f"{TOP}/slurm/job_7/step_0/memory.max": "max",
            f"{TOP}/slurm/job_8/memory.max": 10,
        },
    ),
    "version 1 beside an empty version 2": (
        "5:cpu,cpuacct:/other\n4:hugetlb,memory:/a:b/c\n0::/\n",
        V1.format("/", "/cg/m\\040n", "hugetlb,memory") + V2.format("/", f"{TOP}/unified"),
        {
            "/cg/m n/memory.limit_in_bytes": 9223372036854771712,
            "/cg/m n/a:b/c/memory.limit_in_bytes": 4000,
            "/cg/m n/other/memory.limit_in_bytes": 10,
        },
    ),
    "a container in a namespace": ("0::/\n", V2.format("/", TOP), {f"{TOP}/memory.max": 4000}),
    "a container that mounts its own branch": (
        "4:memory:/docker/f00/inner\n",
        V1.format("/docker/f00", f"{TOP}/memory", "memory")
        + V1.format("/docker/f0", "/mnt", "memory"),
        {
            f"{TOP}/memory/memory.limit_in_bytes": 5000,
            f"{TOP}/memory/inner/memory.limit_in_bytes": 4000,
            "/mnt/memory.limit_in_bytes": 10,
        },
    ),
    "no table of mounts": ("0::/job\n", "", {f"{TOP}/job/memory.max": 4000}),
    "no proc at all": ("", "", {f"{TOP}/memory/memory.limit_in_bytes": 4000}),
}


def plant(root, groups, mounts, files):
    for name, text in {
        "/proc/self/cgroup": groups,
        "/proc/self/mountinfo": mounts,
        **files,
    }.items():
        (path := root / name[1:]).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(str(text))
    return root


@pytest.mark.parametrize("name", TREES)
def test_the_least_limit_above_the_process_counts(name, tmp_path):
    assert memory_limit(plant(tmp_path, *TREES[name])) == 4000


def test_no_limit_where_none_applies(tmp_path):
    assert memory_limit(tmp_path) == cpu_limit(tmp_path) == math.inf
    plant(tmp_path, "0::/../beside\nnonsense\n", V2.format("/", TOP), {f"{TOP}/memory.max": 10})
    assert memory_limit(tmp_path) == math.inf


def test_quotas_of_time(tmp_path):
    files = {f"{TOP}/a/cpu.max": "250000 100000\n", f"{TOP}/a/b/cpu.max": "max 100000\n"}
    assert cpu_limit(plant(tmp_path / "2", "0::/a/b\n", V2.format("/", TOP), files)) == 2.5
    files = {"/c/cpu.cfs_quota_us": -1, "/c/a/cpu.cfs_quota_us": 500}
    files |= {"/c/cpu.cfs_period_us": 1000, "/c/a/cpu.cfs_period_us": 1000}
    mounts = V1.format("/", "/c", "cpu,cpuacct")
    assert cpu_limit(plant(tmp_path / "1", "3:cpu,cpuacct:/a\n", mounts, files)) == 0.5


def test_a_request_is_held_to_the_limit(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**8)
    monkeypatch.setattr(memory, "_memory", memory._memory.__wrapped__)
    with pytest.raises(MemoryError, match=r"the memory is 0\.1 GB"):
        memory.check_fits("this", 2 * 10**8, "ask for less")
