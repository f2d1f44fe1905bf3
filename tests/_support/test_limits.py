import math
import os

import pytest

from napari_lscut._support import compiled, limits, memory

GIB = 2**30
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm/job_7/step_0\n0::/",
    "proc/self/mountinfo": "37 36 0:33 / /cg/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct\n"
    "40 36 0:36 / /cg/memory rw - cgroup cgroup rw,memory\n46 36 0:42 / /cg/unified rw - cgroup2 cgroup2 rw",
    "cg/memory/slurm/job_7/step_0/memory.limit_in_bytes": "9223372036854771712",
    "cg/memory/slurm/job_7/memory.limit_in_bytes": str(4 * GIB),
    "cg/memory/slurm/job_7/memory.stat": f"rss 5\ntotal_cache {3 * GIB}\ntotal_rss {GIB}\ntotal_rss_huge 0",
    "cg/cpu,cpuacct/slurm/job_7/step_0/cpu.cfs_quota_us": "-1",
    "cg/cpu,cpuacct/slurm/job_7/step_0/cpu.cfs_period_us": "100000",
    "cg/cpu,cpuacct/slurm/cpu.cfs_quota_us": "250000",
    "cg/cpu,cpuacct/slurm/cpu.cfs_period_us": "100000",
}
CONTAINER_1 = {
    "proc/self/cgroup": "4:memory:/docker/ab\n2:cpu:/docker/ab",
    "proc/self/mountinfo": "37 36 0:33 /docker/ab /cg/cpu ro - cgroup cgroup rw,cpu\n"
    "40 36 0:36 /docker/ab /cg/memory ro - cgroup cgroup rw,memory",
    "cg/memory/memory.limit_in_bytes": str(3 * GIB + 100),
    "cg/cpu/cpu.cfs_quota_us": "300000",
    "cg/cpu/cpu.cfs_period_us": "100000",
}
VERSION_2 = {
    "proc/self/cgroup": "0::/job/task",
    "proc/self/mountinfo": "46 36 0:42 / /cg rw - cgroup2 cgroup2 rw,nsdelegate",
    "cg/job/task/memory.max": "max",
    "cg/job/task/cpu.max": "max 100000",
    "cg/job/memory.max": str(5 * GIB),
    "cg/job/memory.stat": f"anon {2 * GIB}\nfile {3 * GIB}",
    "cg/job/cpu.max": "150000 50000",
}


@pytest.fixture(autouse=True)
def _a_free_machine_of_64_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith(("SLURM_", "LSCUT_THREADS"))]:
        monkeypatch.delenv(name)


SHARED_1 = VERSION_1 | {
    "cg/memory/slurm/job_7/memory.stat": f"total_rss {GIB // 4}\nshmem 7\ntotal_shmem {3 * GIB // 4}"
}
SHARED_2 = VERSION_2 | {"cg/job/memory.stat": f"anon {GIB}\nfile {3 * GIB}\nshmem {GIB}"}
HIGH = VERSION_2 | {"cg/job/memory.max": str(9 * GIB), "cg/job/memory.high": str(5 * GIB)}
INHERITED = CONTAINER_1 | {
    "cg/memory/memory.limit_in_bytes": "9223372036854771712",
    "cg/memory/memory.stat": f"hierarchical_memory_limit {4 * GIB}\ntotal_rss {GIB}",
}


@pytest.mark.parametrize("tree", [VERSION_1, CONTAINER_1, VERSION_2, SHARED_1, SHARED_2, HIGH, INHERITED])
def test_the_tightest_group_above_the_process_binds(tree, tmp_path):
    for name, text in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (compiled.thread_count(), limits.memory_left(100)) == (3, 3 * GIB)


@pytest.mark.parametrize(
    ("granted", "cores", "left"),
    [
        ({}, 64, math.inf),
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8", "MEM_PER_NODE": "2048"}, 4, GIB),
        ({"CPUS_ON_NODE": "6", "MEM_PER_CPU": "512"}, 6, 2 * GIB),
        ({"CPUS_PER_TASK": "", "MEM_PER_NODE": "0"}, 64, math.inf),  # --mem=0 asks for all there is
    ],
)
def test_slurm(granted, cores, left, monkeypatch):
    for name, value in granted.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (limits.cores(), limits.memory_left(GIB)) == (cores, left)


def test_a_dask_task_gets_its_workers_share():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 4, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(memory_limit=8 * GIB, **options) as cluster, distributed.Client(cluster) as client:
        assert client.submit(lambda: (compiled.thread_count(), limits.memory_left(GIB))).result() == (1, 2 * GIB)
        assert (compiled.thread_count(), limits.memory_left(GIB)) == (64, math.inf)


def test_work_beyond_the_grant_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    with pytest.raises(MemoryError, match="The cut needs"):
        memory.require(GIB / 4, "The cut")
