"""What is kept between calls, within a bound on memory."""

import os
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable

from .._support.arrays import Array
from .._support.checks import whole_number
from .._support.digests import describe
from .._support.resources import available_memory, ranks_on_node, workers_in_pool

_VARIABLE = "THREEJ_CACHE_MB"
_SHARE_OF_MEMORY = 1 / 4
_GLIMPSED, _MOST_GLIMPSES = 20_000, 1000
_SOON = 8  # By a cache's clock.
_CACHES: "weakref.WeakSet[Cache]" = weakref.WeakSet()


class Cache:
    """Keeps results that are likely to be asked for again, within a bound on memory.

    The library and the adapters share one, `cache`. It holds the harmonic coefficients of masks,
    of their products and of any map that a host has transformed twice, and kernels that a NaMaster
    workspace reuses. Each is found by its input's contents, and the least recent go first. A map's
    go as soon as it falls out of use.

    Attributes
    ----------
    limit
        In bytes, and 0 turns it off. By default it is ``THREEJ_CACHE_MB``, or else a quarter of
        the memory that is available at first use, divided among the node's ranks and workers.
    hits, misses
        Counts since the last `clear`.
    """

    def __init__(self) -> None:
        self._limit: int | None = None
        self._default = 0, 0  # With its process, as a forked worker has a smaller share.
        self._entries: OrderedDict[Hashable, Array] = OrderedDict()
        #: How often each map was seen, when that last was, and its longest absence.
        self._glimpses: OrderedDict[str, tuple[int, int, int]] = OrderedDict()
        self._deadlines: dict[Hashable, int] = {}
        self._clock = 0  # How many maps have had to be transformed.
        self._lock = threading.RLock()
        self.hits = self.misses = 0
        _CACHES.add(self)

    def __repr__(self) -> str:
        return (
            f"<Cache: {self.size / 1e6:,.0f} of {self.limit / 1e6:,.0f} MB in "
            f"{len(self._entries)} arrays, {self.hits} hits, {self.misses} misses>"
        )

    @property
    def limit(self) -> int:
        if self._limit is None and self._default[0] != os.getpid():
            self._default = os.getpid(), _default_limit()
        return self._default[1] if self._limit is None else self._limit

    @limit.setter
    def limit(self, size: int | None) -> None:
        self._limit = None if size is None else whole_number("limit", size)
        self._default = 0, 0
        self._shrink_to(self.limit)

    @property
    def size(self) -> int:
        """The bytes that are held."""
        with self._lock:
            return sum(entry.nbytes for entry in self._entries.values())

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._glimpses.clear()
            self._deadlines.clear()
            self.hits = self.misses = 0

    def key(self, values: object, *settings: object) -> Hashable:
        """A digest of an array's contents and type, its CAR grid, and plain values or arrays."""
        return describe(values, *settings) if self.limit else object()

    def is_repeated(self, values: Array, *settings: object) -> bool:
        """Whether this has likely been asked before. It reads a few values, and keeps none."""
        return self._glimpse(values, *settings)[0] > 0

    def lease(self, values: Array, *settings: object) -> Hashable | None:
        """The `key` of a map that keeps coming back, good for twice its longest absence or so.

        It is None for a new map, and for one that is back for the first time after a long while.
        """
        sightings, absence = self._glimpse(values, *settings)
        is_in_use = sightings > 1 or (sightings == 1 and absence <= _SOON)
        key = self.key(values, *settings) if is_in_use else None
        with self._lock:
            self._clock += key not in self._entries
            self._deadlines[key] = self._clock + 2 * absence + _SOON // 2
            for expired in [each for each, end in self._deadlines.items() if end < self._clock]:
                del self._deadlines[expired]
                self._entries.pop(expired, None)
        return key

    def _glimpse(self, values: Array, *settings: object) -> tuple[int, int]:
        """A sample decides only whether a result is kept, and never which is returned."""
        sample = values.flat[:: 1 + values.size // _GLIMPSED | 1]
        glimpse = describe(sample, values.shape, *settings)
        with self._lock:
            sightings, last, absence = self._glimpses.pop(glimpse, (0, self._clock, 0))
            absence = max(absence, self._clock - last)
            self._glimpses[glimpse] = sightings + 1, self._clock, absence
            if len(self._glimpses) > _MOST_GLIMPSES:
                self._glimpses.popitem(last=False)
        return sightings, absence

    def get(self, key: Hashable) -> Array | None:
        with self._lock:
            if key not in self._entries:
                return None
            self.hits += 1
            self._entries.move_to_end(key)
            return self._entries[key]

    def fetch(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        """What is held under `key`, or else the result of `compute`. It is read-only."""
        if (entry := self.get(key)) is not None:
            return entry
        entry = compute()
        entry.flags.writeable = False
        with self._lock:
            self.misses += 1
            if entry.nbytes <= self.limit:
                self._shrink_to(self.limit - entry.nbytes)
                self._entries[key] = entry
        return entry

    def _shrink_to(self, size: int) -> None:
        with self._lock:
            excess = self.size - size
            while excess > 0:
                excess -= self._entries.popitem(last=False)[1].nbytes


def _default_limit() -> int:
    if stated := os.environ.get(_VARIABLE, "").strip():
        if not stated.replace(".", "", 1).isdecimal():
            raise ValueError(f"{_VARIABLE} must be a number of megabytes, not {stated!r}")
        return int(float(stated) * 1e6)
    processes = ranks_on_node() * workers_in_pool()
    return int(min(available_memory(), 2**50) * _SHARE_OF_MEMORY / processes)


def _renew_locks() -> None:
    for each in _CACHES:  # A thread of the parent may have held one.
        each._lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)

cache = Cache()
