"""How many worker processes a run has, and when they start."""

import os
from contextlib import suppress
from pathlib import Path

from . import process

_MOST_BY_DEFAULT = 8
"""One process reads for all, and seldom keeps more than this many busy."""

_BACKLOG_ROWS = 1000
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
        self._asked, self._seconds = asked, 0.0

    def workers(self, rows: int, seconds: float, keys: int) -> int:
        """How many to have, now that so many rows have taken so long in one process."""
        if self._asked is not None:
            return self._asked
        if rows < _BACKLOG_ROWS or keys < 2:
            return 1
        self._seconds += seconds
        if self._seconds < (_WORTH_A_FORK if process.FORKS else _WORTH_A_SPAWN):
            return 1
        self._asked = min(cores(), _MOST_BY_DEFAULT)
        return self._asked
