"""The times of a key's observations, or the time between them, for a filter that takes either."""

import math
from typing import Any

import numpy as np

from ...clock import SECOND, instant
from ...filters.observations import LONGEST_STEP
from ...kernels.compile import entry
from ...kernels.memory import Floats
from ..columns import NONE, Integers, optional, or_none, with_room
from ..instants import UNREADABLE
from ..settings import far_beyond

_LATEST, _EARLIER = range(2)
"""A key's latest instant, and what that was before."""


def seconds_of(counts: Integers) -> Floats:
    """Since 1970, with NaN for a time that is absent or is not ISO 8601."""
    return np.where(counts > UNREADABLE, counts / SECOND, np.nan)


def second_of(time: str | None) -> float:
    """Likewise, for one, and rounded in the same way."""
    try:
        return math.nan if time is None else float(instant(time)) / SECOND
    except ValueError:
        return math.nan


class Stopwatch:
    """Measures in units of so many seconds, for each slot.

    A record far behind the latest, but not behind the one before, shows that the latest was wrong.
    Time then goes on from the one before, as it would otherwise stand still for good.
    """

    def __init__(self, unit: float) -> None:
        self._unit, self._instants = unit * SECOND, np.zeros((0, 2), np.int64)
        self._far = far_beyond(self._unit)

    def open(self, slot: int, saved: Any = None) -> None:
        latest = saved and saved["instant"]
        self._instants = with_room(self._instants, slot + 1)
        self._instants[slot] = or_none(latest), or_none(saved and saved.get("earlier", latest))

    def save(self, slot: int) -> dict[str, Any]:
        return dict(zip(("instant", "earlier"), map(optional, self._instants[slot]), strict=True))

    def read(self, slots: Integers, instants: Integers) -> Floats:
        """The time since each row's key was last observed, or NaN if that is unknown."""
        found = np.empty(len(slots))
        _elapsed(self._instants, slots, instants, self._unit, self._far, found)
        return found


@entry("the time between observations", nogil=False)
def _elapsed(
    keys: Integers, slots: Integers, instants: Integers, unit: float, far: int, out: Floats
) -> None:
    for row in range(len(slots)):
        now, key = instants[row], keys[slots[row]]
        if now != NONE and key[_EARLIER] <= now and now + far < key[_LATEST]:
            key[_LATEST] = key[_EARLIER]
        known = now != NONE and key[_LATEST] != NONE
        out[row] = min(max(now - key[_LATEST], 0) / unit, LONGEST_STEP) if known else math.nan
        if now > key[_LATEST]:
            key[_EARLIER], key[_LATEST] = key[_LATEST], now
