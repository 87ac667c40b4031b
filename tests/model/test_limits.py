import os
import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tiltwright.model import limits
from tiltwright.model.parallel import serial_blas
from tiltwright.workflow.volume.make import memory_limit

VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/cpu.max": "250000 100000\n",
    "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
    "sys/fs/cgroup/job/memory.max": "1000000000\n",
    "sys/fs/cgroup/job/memory.current": "900000000\n",
    "sys/fs/cgroup/job/memory.stat": "anon 700000000\nactive_file 50000000\ninactive_file 150000000\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
}
VERSION_1_CONTAINER = {
    "proc/self/cgroup": "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "300000\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000000000\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "900000000\n",
    "sys/fs/cgroup/memory/memory.stat": "inactive_file 1\ntotal_inactive_file 200000000\n",
}


@pytest.fixture
def computer(tmp_path, monkeypatch):
    """The root folder of one with 64 cores."""
    for name in [name for name in os.environ if name.startswith(("SLURM_", "TILTWRIGHT_THREADS"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    return tmp_path


def test_with_no_limit_the_whole_computer_is_used(computer):
    assert (limits.core_count(), limits.granted_memory(), memory_limit(8)) == (64, np.inf, 8)


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1_CONTAINER])
def test_the_limits_of_a_control_group_or_of_one_above_it_hold(computer, files):
    for name, text in files.items():
        (computer / name).parent.mkdir(parents=True, exist_ok=True)
        (computer / name).write_text(text)
    assert (limits.core_count(), limits.available_memory()) == (3, 3e8)
    assert (memory_limit(None), memory_limit(8), memory_limit(0.5)) == (0.9, 0.9, 0.5)


@pytest.mark.parametrize("memory", [{"SLURM_MEM_PER_NODE": "1200"}, {"SLURM_MEM_PER_CPU": "300"}])
def test_what_a_slurm_job_asked_for_holds_where_nothing_enforces_it(computer, monkeypatch, memory):
    for name, value in (memory | {"SLURM_CPUS_PER_TASK": "4"}).items():
        monkeypatch.setenv(name, value)
    assert (limits.core_count(), limits.granted_memory()) == (4, 1200 * 1024**2)
    monkeypatch.setenv("TILTWRIGHT_THREADS", "6")
    assert limits.core_count() == 6


def test_alignments_that_overlap_give_the_callers_blas_limit_back():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = counts()
        serial_blas.__enter__()
        serial_blas.__enter__()
        serial_blas.__exit__()
        assert counts() <= {1}
        serial_blas.__exit__()
        assert counts() == before


def test_importing_changes_no_thread_limit():
    script = """
import os, cv2, numba, scipy.linalg, threadpoolctl
from numcodecs import blosc
def limits():
    pools = sorted((each["filepath"], each["num_threads"]) for each in threadpoolctl.threadpool_info())
    return dict(os.environ), pools, cv2.getNumThreads(), numba.config.NUMBA_NUM_THREADS, blosc.use_threads
before = limits()
import tiltwright.cli
from tiltwright import *
assert limits() == before
"""
    environment = {name: value for name, value in os.environ.items() if "THREADS" not in name}
    assert subprocess.run([sys.executable, "-c", script], env=environment).returncode == 0
