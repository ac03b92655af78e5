"""What this process may use: cores and memory."""

import contextlib
import ctypes
import functools
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_ALWAYS_AVAILABLE = 16 << 20  # Not worth reading several files for.
# Open MPI, MPICH and Intel MPI, Cray's two, and SLURM, which writes "16(x3),8".
_LOCAL_SIZES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "PMI_LOCAL_SIZE", "PALS_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",
)  # fmt: skip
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
    """The least of ``OMP_NUM_THREADS``, ``NUMBA_NUM_THREADS``, OpenMP's limit and the affinity."""
    threads = min([len(usable_cores()), *(ask() for ask in _openmp_limits(len(sys.modules)))])
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        outermost = os.environ.get(name, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            threads = min(threads, int(outermost))
    return threads


@functools.lru_cache(1)
def _openmp_limits(modules: int) -> list[Callable[[], int]]:
    """threadpoolctl sets one in each runtime that is loaded, and any import may load another.

    Its own search for them can deadlock with an import on another thread.
    """
    limits: list[Callable[[], int]] = []
    for path in set(re.findall(r"/.*/lib[gi]?omp[-.\d].*", _read(Path("/proc/self/maps")))):
        with contextlib.suppress(AttributeError, OSError):
            limits.append(ctypes.CDLL(path, os.RTLD_NOLOAD)["omp_get_max_threads"])
    return limits


def workers_in_pool() -> int:
    """1 outside a pool. A worker is not told how many there are, and some may be yet to start."""
    multiprocessing = sys.modules.get("multiprocessing")
    if not (multiprocessing and multiprocessing.parent_process()):
        return 1
    siblings = " ".join(map(_read, Path(f"/proc/{os.getppid()}/task").glob("*/children")))
    return max(len(siblings.split()), len(usable_cores()))


def ranks_on_node() -> int:
    """How many processes of this job share the node, as its launcher has it."""
    stated = (re.findall(r"(?:^|,)(\d+)", os.environ.get(name, "")) for name in _LOCAL_SIZES)
    return max([1, *map(int, next(filter(None, stated), []))])


def require_memory(size: float, advice: str, what: str = "the output") -> None:
    """Raise MemoryError now if `size` more bytes would later get the process killed."""
    if size > _ALWAYS_AVAILABLE and size > (available := available_memory()):
        raise MemoryError(
            f"{what} needs {size / 1e9:,.2f} GB and {available / 1e9:,.2f} GB are available: "
            f"{advice}"
        )


def available_memory() -> float:
    """Return the bytes that can still be had, within the machine, its cgroups and `ulimit`."""
    meminfo = _read_counters(Path("/proc/meminfo"))
    if "MemAvailable" in meminfo:
        machine: float = 1024 * meminfo["MemAvailable"]
    elif hasattr(os, "sysconf"):
        machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    else:
        machine = math.inf
    cgroups = cgroup_headroom(_read(Path("/proc/self/cgroup")), _CGROUP_ROOT)
    return min(machine, cgroups, _ulimit_headroom())


def _ulimit_headroom() -> float:
    limits, status = (_read(Path("/proc/self", name)) for name in ("limits", "status"))
    headroom = math.inf
    for limit_name, usage_name in ("address space", "VmSize"), ("data size", "VmData"):
        limit = re.search(rf"Max {limit_name}\s+(\d+)", limits)
        usage = re.search(rf"{usage_name}:\s*(\d+)", status)
        if limit and usage:
            headroom = min(headroom, max(int(limit[1]) - 1024 * int(usage[1]), 0))
    return headroom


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
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
