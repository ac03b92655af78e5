"""What this process may use: cores and memory."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_ALWAYS_AVAILABLE = 16 << 20  # Not worth reading several files for.
# The limit, the usage and the reclaimable page cache, in cgroup versions 2 and 1.
_CGROUP_FILES = (
    ("memory.max", "memory.current", ("inactive_file", "active_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
)


def usable_cores() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def default_threads() -> int:
    """Return the least of ``OMP_NUM_THREADS``, ``NUMBA_NUM_THREADS`` and the CPU affinity."""
    threads = len(usable_cores())
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        outermost = os.environ.get(name, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            threads = min(threads, int(outermost))
    return threads


def require_memory(size: int) -> None:
    """Raise MemoryError now if an output of `size` bytes would later get the process killed."""
    if size > _ALWAYS_AVAILABLE and size > (available := available_memory()):
        raise MemoryError(
            f"the output needs {size / 1e9:,.2f} GB and {available / 1e9:,.2f} GB are available: "
            "store it as float32, ask for a binned or banded kernel, or pass a memory map as out"
        )


def available_memory() -> float:
    """Return the bytes that can still be had, within the machine and every enclosing cgroup."""
    meminfo = _read_counters(Path("/proc/meminfo"))
    if "MemAvailable" in meminfo:
        machine: float = 1024 * meminfo["MemAvailable"]
    elif hasattr(os, "sysconf"):
        machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    else:
        machine = math.inf
    return min(machine, cgroup_headroom(_read(Path("/proc/self/cgroup")), _CGROUP_ROOT))


def cgroup_headroom(membership: str, root: Path) -> float:
    """Return the least free memory among the cgroups in a ``/proc/self/cgroup`` listing."""
    headroom = math.inf
    for folder in _memory_cgroups(membership, root):
        for limit_file, usage_file, cache_keys in _CGROUP_FILES:
            limit = _read(folder / limit_file).strip()
            if limit.isdecimal():
                stat = _read_counters(folder / "memory.stat")
                cache = sum(stat.get(key, 0) for key in cache_keys)
                used = int(_read(folder / usage_file) or 0) - cache
                headroom = min(headroom, max(int(limit) - used, 0))
    return headroom


def _memory_cgroups(membership: str, root: Path) -> Iterator[Path]:
    for line in membership.splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers == "" or "memory" in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (root / controllers / part for part in (group, *group.parents))


def _read_counters(path: Path) -> dict[str, int]:
    rows = (line.replace(":", " ").split() for line in _read(path).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1}


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
