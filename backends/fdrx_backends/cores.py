"""Limits on cores and memory, from the system, a container, OpenMP's variable or Dask."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path


def allowed() -> int:
    """The least of all the limits."""
    return min(limit for limit in (_affinity() or os.cpu_count() or 1, _quota(), _share()) if limit)


def _affinity() -> int | None:
    """The cores that the process is tied to. macOS ties it to none."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    if sys.platform == "win32":
        this_process, ours, every = ctypes.c_void_p(-1), ctypes.c_size_t(), ctypes.c_size_t()
        ask = ctypes.windll.kernel32["GetProcessAffinityMask"]
        ask(this_process, ctypes.byref(ours), ctypes.byref(every))
        if ours.value != every.value:  # A mask holds 64 cores at most, so a full one is no limit.
            return ours.value.bit_count()
    return None


def _share() -> int | None:
    """A worker's share of the threads. joblib's worker processes get theirs through OpenMP's."""
    worker = sys.modules.get("distributed.worker")
    if hasattr(getattr(worker, "thread_state", None), "key"):
        return 1  # Dask runs a task for each of a worker's threads.
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if setting.isdecimal() and int(setting):
        return int(setting)
    active = getattr(sys.modules.get("joblib.parallel"), "get_active_backend", None)
    return 1 if active and active()[0].nesting_level else None


@lru_cache
def _quota(root: Path = Path("/")) -> int | None:
    """The tightest CPU quota of the process's control groups and their parents, rounded up."""
    quotas = []
    for folder in _control_groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # Versions 2 and 1.
            with suppress(OSError, ValueError):  # No quota reads "max" or -1.
                time, period = map(int, " ".join(_read(folder / x) for x in names).split())
                if time > 0 and period > 0:
                    quotas.append(math.ceil(time / period))
    return min(quotas, default=None)


def _control_groups(root: Path) -> Iterator[Path]:
    with suppress(OSError, ValueError):
        for line in _read(root / "proc/self/cgroup").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(path.lstrip("/"))
                for part in (group, *group.parents):
                    yield root / "sys/fs/cgroup" / ("cpu" if controllers else "") / part


def _read(path: Path) -> str:
    return os.fsdecode(path.read_bytes())


def address_space() -> float:
    """The bytes that `ulimit -v` allows."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit
