"""Runs tasks on threads that live for one call.

numba's own parallel layers either kill a forked child or abort under several Python threads. Here
no state outlives a call, so both are safe.
"""

import threading
from collections.abc import Callable, Generator, Iterable
from typing import TypeAlias

#: A task yields whenever it may be abandoned, and returns a last step to be run in task order.
Task: TypeAlias = Generator[None, None, Callable[[], None] | None]


def run_tasks(tasks: Iterable[Task], threads: int) -> None:
    """Run all the tasks. After an error or Ctrl-C, no thread is still working when this raises."""
    crew = _Crew(tasks, backlog=8 * threads)
    helpers = [threading.Thread(target=crew.work, daemon=True) for _ in range(threads - 1)]
    try:
        for thread in helpers:
            thread.start()
        crew.work()
        for thread in helpers:
            thread.join()
    except BaseException as error:
        crew.fail(error)
        for thread in helpers:
            if thread.is_alive():
                thread.join()
    if crew.error:
        raise crew.error


class _Crew:
    def __init__(self, tasks: Iterable[Task], backlog: int) -> None:
        self.error: BaseException | None = None
        self._queue = enumerate(tasks)
        self._backlog = backlog
        self._changed = threading.Condition()
        self._waiting: dict[int, Callable[[], None] | None] = {}
        self._next_to_finish = 0

    def work(self) -> None:
        try:
            while (taken := self._take()) is not None:
                index, task = taken
                try:
                    while self.error is None:
                        next(task)
                except StopIteration as done:
                    self._finish(index, done.value)
        except BaseException as error:
            self.fail(error)

    def fail(self, error: BaseException) -> None:
        with self._changed:
            self.error = self.error or error
            self._changed.notify_all()

    def _take(self) -> tuple[int, Task] | None:
        with self._changed:
            # Waiting steps hold partial results, so their number is bounded.
            while self.error is None and len(self._waiting) > self._backlog:
                self._changed.wait()
            return None if self.error else next(self._queue, None)

    def _finish(self, index: int, last_step: Callable[[], None] | None) -> None:
        with self._changed:
            self._waiting[index] = last_step
            while self._next_to_finish in self._waiting:
                if step := self._waiting.pop(self._next_to_finish):
                    step()
                self._next_to_finish += 1
            self._changed.notify_all()
