"""How many worker processes a run has, and when they start."""

import os
from contextlib import suppress
from pathlib import Path

from ..columns import Work
from . import process

_MOST_BY_DEFAULT = 8
"""One process reads for all, and seldom keeps more than this many busy."""

_BACKLOG_ROWS = 1000
_SECONDS_TO_OPEN = 1e-4
_WORTH_A_FORK, _WORTH_A_SPAWN = 0.05, 3.0
"""Seconds of work on a backlog that make starting workers worth its cost."""


def cores() -> int:
    """How many this process may use, within a container's limit too."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        count = min(count or 1, round(quota / period))
    return max(count or 1, 1)


class Sizing:
    """With no number asked for, workers start once a backlog of several keys has shown itself.

    A live stream that one process keeps up with is better off without them.
    """

    def __init__(self, asked: int | None) -> None:
        self.asked, self._decided, self._seconds = asked, asked is not None, 0.0

    def before(self, work: Work, keys: int) -> int:
        """How many to have for some work, if none have started yet."""
        if self._decided or len(work.rows) < _BACKLOG_ROWS or keys < 2:
            return 1
        expected = self._seconds + _SECONDS_TO_OPEN * len(work.openings)
        if expected < (_WORTH_A_FORK if process.FORKS else _WORTH_A_SPAWN):
            return 1
        self._decided = True
        return min(cores(), _MOST_BY_DEFAULT)

    def after(self, rows: int, seconds: float) -> int:
        """How many to have, now that so many rows have taken so long in this process.

        Those asked for start only now, so that they inherit the kernels that the rows have loaded.
        """
        self._seconds += seconds if rows >= _BACKLOG_ROWS else 0.0
        return self.asked or 1
