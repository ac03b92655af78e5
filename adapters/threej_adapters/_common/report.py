"""An account of the calls that were served, and of those that the hosts ran."""

import atexit
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

is_on = False
#: Why each name that an adapter knows was not replaced.
left_alone: dict[str, str] = {}

#: Calls and seconds, by name, by the reason for the host's running it if it did, and by thread.
_totals: dict[tuple[str, str], dict[int, list[Any]]] = {}
_own = threading.local()


class HandBack(Exception):
    """Raised by an adapter, with its reason, to have the host run the call."""


def print_at_exit() -> None:
    global is_on
    if not is_on:
        is_on, start = True, time.perf_counter()
        atexit.register(lambda: print(summary(time.perf_counter() - start), file=sys.stderr))


def timed(name: str, reason: str, function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """Time that is spent in another timed call within it is counted there."""
    if not is_on:
        return function(*args, **kwargs)
    outer, _own.within = getattr(_own, "within", 0.0), 0.0
    start, calls = time.perf_counter(), 1
    try:
        return function(*args, **kwargs)
    except HandBack:
        calls = 0
        raise
    finally:
        elapsed = time.perf_counter() - start
        # Each thread has its own entries, so there is no lock for a fork to inherit.
        entry = _totals.setdefault((name, reason), {}).setdefault(threading.get_ident(), [0, 0])
        entry[:] = entry[0] + calls, entry[1] + elapsed - _own.within
        _own.within = outer + elapsed


def summary(seconds: float) -> str:
    rows: list[tuple[Any, ...]] = [
        (*map(sum, zip(*each.values(), strict=True)), *key) for key, each in _totals.items()
    ]
    rows = sorted((row for row in rows if row[0]), key=lambda row: -row[1])
    lines = [f"threej-backend: report on a run of {seconds:.2f} s"]
    for title, by_host in ("served by threej-backend", False), ("run by the host", True):
        chosen = [row for row in rows if bool(row[3]) == by_host]
        lines.append(f"  {title}: {sum(row[1] for row in chosen):.2f} s" if chosen else "")
        lines += [
            f"    {spent:8.2f} s {calls:6} × {name}{': ' * by_host}{reason}"
            for calls, spent, name, reason in chosen
        ]
    if all(row[3] for row in rows):
        lines.append("  no call was served by threej-backend")
    lines += [f"  left alone: {name}: {reason}" for name, reason in left_alone.items()]
    if cache := getattr(sys.modules.get("threej_backend"), "cache", None):
        lines.append(
            f"  cache: {cache.hits} hits, {cache.misses} misses, {cache.size / 1e6:.0f} MB"
        )
    return "\n".join(filter(None, lines))
