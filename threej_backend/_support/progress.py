"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable
from typing import TypeAlias

#: Called with the fraction of the work that is done, and last of all with 1.
Report: TypeAlias = Callable[[float], None]

_WIDTH = 30


class ProgressBar:
    """Redraws in place on a terminal or in a notebook. A log gets a line for each tenth."""

    def __init__(self, label: str = "coupling", delay: float = 0.0) -> None:
        self._label = label
        self._delay = delay
        self._started = time.monotonic()
        self._shown = -1

    def __call__(self, fraction: float) -> None:
        elapsed = time.monotonic() - self._started
        terminal = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
        step = int(fraction * (100 if terminal else 10))
        if step == self._shown or elapsed < self._delay:
            return
        self._shown = step
        bar = ("#" * int(fraction * _WIDTH)).ljust(_WIDTH, ".")
        end = "\r" if terminal and fraction < 1 else "\n"
        line = f"{self._label} [{bar}] {int(100 * fraction):3d}% {elapsed:.1f} s"
        print(line, end=end, file=sys.stderr, flush=True)


def reporter(progress: bool | Report, label: str = "coupling") -> Report | None:
    """From a user's `progress` argument."""
    return progress if callable(progress) else ProgressBar(label) if progress else None


def part(report: Report | None, start: float, stop: float) -> Report:
    """For one step of a call, which fills the bar from `start` to `stop`."""

    def report_part(fraction: float) -> None:
        if report and (fraction < 1 or stop == 1):
            report(start + fraction * (stop - start) if fraction < 1 else 1.0)

    return report_part


class Meter:
    """Reports the share of `total` that is done. The caller reports the end."""

    def __init__(self, report: Report | None, total: float) -> None:
        self._report, self._total, self._done = report, total, 0.0

    def advance(self, work: float = 1.0) -> None:
        self._done += work
        if self._report and self._done < self._total * (1 - 1e-9):
            self._report(self._done / self._total)
