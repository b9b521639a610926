"""The threads that help an engine. Kernels release the GIL, so their work spreads over cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_MOST_CORES = 8
"""More threads would only queue for the GIL."""


def cores() -> int:
    """How many this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Crew:
    """Threads start when they are first needed.

    Attributes:
        size: How many jobs `each` can run at once.
        fitters: Where refits run until they are due.
    """

    def __init__(self, size: int | None = None) -> None:
        self.size = size or min(cores(), _MOST_CORES)
        helpers = max(self.size - 1, 1)
        self.fitters = ThreadPoolExecutor(helpers, "streamfilt-refit")
        self._steppers = ThreadPoolExecutor(helpers, "streamfilt-step")

    def each(self, work: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
        """The work's result for each job. The caller's thread does the first."""
        others = [self._steppers.submit(work, job) for job in jobs[1:]]
        try:
            first = work(jobs[0])
        finally:
            wait(others)
        return [first, *(other.result() for other in others)]

    def close(self) -> None:
        """Call off the refits that have not begun."""
        self.fitters.shutdown(wait=False, cancel_futures=True)
        self._steppers.shutdown(wait=False)
