"""Memory limits, read from made-up cgroup trees."""

import loky
import pytest

from mosslike import TooLargeError
from mosslike.runtime import cgroups, memory, workers

MB = 1 << 20


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def build(membership, mount, files, top="/"):
        point = (tmp_path / "c group").as_posix().replace(" ", "\\040")
        mounts = f"2 1 8:1 / / rw - ext4 /dev/sda rw\n3 2 0:26 {top} {point} rw shared:4 - {mount}"
        texts = {"cgroup": membership, "mountinfo": mounts}
        for name, text in (texts | {f"c group/{name}": v for name, v in files.items()}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n", "utf-8")
        monkeypatch.setattr(cgroups, "PROCESS", tmp_path)

    return build


def test_the_limit_of_a_slurm_job_counts_all_its_processes_but_not_cached_files(machine):
    job = "slurm/uid_7/job_3"
    files = {
        "memory.limit_in_bytes": 9223372036854771712,
        f"{job}/memory.limit_in_bytes": 1_000 * MB,
        f"{job}/memory.usage_in_bytes": 990 * MB,
        f"{job}/memory.stat": f"inactive_file 1\ntotal_inactive_file {60 * MB}",
        f"{job}/step_0/memory.limit_in_bytes": 1_000 * MB,
        f"{job}/step_0/memory.usage_in_bytes": 200 * MB,
        "slurm/uid_7/job_4/memory.limit_in_bytes": 1,
    }
    machine(f"5:cpu:/x\n4:memory:/{job}/step_0\n0::/", "cgroup cgroup rw,memory", files)
    assert memory.available() == 70 * MB
    with pytest.raises(TooLargeError, match=r"0\.1 GB is available"):
        memory.require(200 * MB, "this", "do less")


@pytest.mark.parametrize("limit", ["memory.max", "memory.high"])
def test_the_limit_of_a_systemd_slice(machine, limit):
    files = {
        f"user.slice/{limit}": 500 * MB,
        "user.slice/memory.current": 450 * MB,
        "user.slice/memory.stat": f"file {90 * MB}\nactive_file {20 * MB}\ninactive_file {10 * MB}",
        "user.slice/run:1.scope/memory.max": "max",
    }
    machine("0::/user.slice/run:1.scope", "cgroup2 cgroup2 rw", files)
    assert memory.available() == 80 * MB


@pytest.mark.parametrize(("own", "top"), [("/", "/"), ("/docker/ab", "/docker/ab"), ("/..", "/")])
def test_a_container_that_sees_only_its_own_group(machine, own, top):
    machine(f"0::{own}", "cgroup2 none rw", {"memory.max": 90 * MB, "memory.current": MB}, top)
    assert memory.available() == 89 * MB


def test_without_cgroups_or_their_usage(machine, tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    assert not list(cgroups.memory_left(0))
    machine("0::/", "cgroup2 none rw", {"memory.max": 90})
    assert list(cgroups.memory_left(30)) == [60]


@pytest.mark.parametrize(
    ("asked", "free", "system", "started"),
    [(None, 1_600, "linux", 3), (8, 1_600, "linux", 8), (64, 1_600, "win32", 60)],
)
def test_no_more_workers_start_unasked_than_fit(monkeypatch, asked, free, system, started):
    def start(count, **_):
        raise ChildProcessError(count)

    monkeypatch.setattr(memory, "available", lambda: free * MB)
    monkeypatch.setattr(loky, "cpu_count", lambda: 64)
    monkeypatch.setattr(loky, "ProcessPoolExecutor", start)
    monkeypatch.setattr(workers, "sys", type("System", (), {"platform": system}))
    with pytest.raises(ChildProcessError, match=f"^{started}$"):
        workers.pool(asked, None, 100, 256 * MB).__enter__()
