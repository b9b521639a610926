"""The threads that help an engine. Kernels release the GIL, so their work spreads over cores."""

import os
import threading
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_MOST_CORES = 8
"""More threads would only queue for the GIL."""


def _cores() -> int:
    """How many this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Errand(Generic[_Result]):
    """Work that is done once, by whichever thread comes to it first."""

    __slots__ = ("__weakref__", "_begun", "_future", "_work")

    def __init__(self, work: Callable[[], _Result]) -> None:
        self._work, self._begun, self._future = work, threading.Lock(), Future[_Result]()

    def run(self) -> None:
        if self._begun.acquire(blocking=False):
            try:
                self._future.set_result(self._work())
            except BaseException as error:
                self._future.set_exception(error)

    def result(self, crew: "Crew | None") -> _Result:
        """Do the work here, or while another thread is at it, the crew's other errands."""
        self.run()
        while not self._future.done() and crew is not None and crew.run_errand():
            pass
        return self._future.result()


class Crew:
    """Threads start when they are first needed.

    Attributes:
        size: How many jobs `each` can run at once.
    """

    def __init__(self, size: int | None = None) -> None:
        self.size = size or min(_cores(), _MOST_CORES)
        helpers = max(self.size - 1, 1)
        self._steppers = ThreadPoolExecutor(helpers, "streamfilt-step")
        self._runners = ThreadPoolExecutor(helpers, "streamfilt-refit")
        self._errands: deque[weakref.ref[Errand[Any]]] = deque()

    def each(self, work: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
        """The work's result for each job. The caller's thread does the first."""
        others = [self._steppers.submit(work, job) for job in jobs[1:]]
        try:
            first = work(jobs[0])
        finally:
            wait(others)
        return [first, *(other.result() for other in others)]

    def send(self, errand: Errand[Any]) -> None:
        """Have an errand run in the background, unless its owner lets go of it first."""
        self._errands.append(weakref.ref(errand))
        self._runners.submit(self.run_errand)

    def run_errand(self) -> bool:
        """Run the oldest errand. False if there is none."""
        try:
            errand = self._errands.popleft()()
        except IndexError:
            return False
        if errand is not None:
            errand.run()
        return True

    def close(self) -> None:
        """Drop the errands that have not begun."""
        self._runners.shutdown(wait=False, cancel_futures=True)
        self._steppers.shutdown(wait=False)
