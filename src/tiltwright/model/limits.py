"""The cores and the memory that this process may use, which a container or a SLURM job sets below the computer's."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

_ROOT = Path("/")
_MEGABYTE = 1024**2


def core_count() -> int:
    """Cores that this process may use; TILTWRIGHT_THREADS overrides it."""
    if wanted := _variable("TILTWRIGHT_THREADS"):
        return wanted
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(filter(None, (visible, _slurm_cores(), _quota_cores(_ROOT))))


def granted_memory() -> float:
    """The bytes beyond which the container or job is killed; infinite outside one."""
    return min([_slurm_memory(), *(limit for limit, _ in _memory_groups())])


def available_memory() -> float:
    """The bytes that can still be taken."""
    in_job = _slurm_memory() - psutil.Process().memory_info().rss
    in_groups = (limit - used for limit, used in _memory_groups())
    return max(min(psutil.virtual_memory().available, in_job, *in_groups), 0)


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _slurm_cores() -> int:
    """Not every site enforces what a job asked for."""
    return _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE")


def _slurm_memory() -> float:
    cores = _variable("SLURM_CPUS_ON_NODE") or _slurm_cores() or 1
    return _MEGABYTE * (_variable("SLURM_MEM_PER_NODE") or _variable("SLURM_MEM_PER_CPU") * cores) or math.inf


@cache
def _quota_cores(root: Path) -> int:
    """The tightest share of processor time, rounded up; 0 for none."""
    cores = []
    for group in _control_groups(root, "cpu"):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdecimal() for word in words):
            cores.append(math.ceil(int(words[0]) / int(words[1])))
    return min(cores, default=0)


def _memory_groups() -> list[tuple[int, int]]:
    """The limit and the use of each control group that has a limit. Cached files give way, so they are no use."""
    found = []
    for group in _control_groups(_ROOT, "memory"):
        limit = _number(group / "memory.max") or _number(group / "memory.limit_in_bytes")
        if 0 < limit < 2**62:  # version 1 writes a huge number for none
            words = _words(group / "memory.stat")
            counts = dict(zip(words[::2], map(int, words[1::2]), strict=False))
            cached = sum(counts.get(f"total_{kind}", counts.get(kind, 0)) for kind in ("active_file", "inactive_file"))
            used = _number(group / "memory.current") or _number(group / "memory.usage_in_bytes")
            found.append((limit, max(used - cached, 0)))
    return found


def _control_groups(root: Path, controller: str) -> list[Path]:
    """The folders of this process's Linux control group and of all above it, since SLURM sets the limit on the job."""
    groups = []
    for line in _words(root / "proc/self/cgroup", "\n"):
        _, controllers, path = line.split(":", 2)
        # Version 2 has one tree for all controllers. A container sees its own group at the top.
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            groups += [root / "sys/fs/cgroup" / controllers / each for each in (own, *own.parents)]
    return groups


def _number(file: Path) -> int:
    """0 for "max", or where there is no such file."""
    return next((int(word) for word in _words(file) if word.isdecimal()), 0)


def _words(file: Path, separator: str | None = None) -> list[str]:
    with suppress(OSError):
        return [word for word in file.read_text(errors="replace").split(separator) if word]
    return []
