"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable
from typing import TypeAlias

#: Called with the fraction of the work that is done, and last of all with 1.
Report: TypeAlias = Callable[[float], None]

_WIDTH = 30


class ProgressBar:
    """Redraws in place on a terminal, and writes a line for each tenth to a log."""

    def __init__(self, label: str = "coupling", delay: float = 0.0) -> None:
        self._label = label
        self._delay = delay
        self._started = time.monotonic()
        self._shown = -1

    def __call__(self, fraction: float) -> None:
        elapsed = time.monotonic() - self._started
        terminal = sys.stderr.isatty()
        step = int(fraction * (100 if terminal else 10))
        if step == self._shown or elapsed < self._delay:
            return
        self._shown = step
        bar = ("#" * int(fraction * _WIDTH)).ljust(_WIDTH, ".")
        end = "\r" if terminal and fraction < 1 else "\n"
        line = f"{self._label} [{bar}] {int(100 * fraction):3d}% {elapsed:.1f} s"
        print(line, end=end, file=sys.stderr, flush=True)
