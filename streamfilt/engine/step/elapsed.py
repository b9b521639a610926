"""The time between a key's observations, for a filter that takes it."""

import math

import numpy as np

from ...filters.observations import LONGEST_STEP
from ...kernels.compile import entry
from ...kernels.memory import Floats
from ..clock import SECOND
from ..columns import NONE, Integers, optional, or_none, with_room


class Stopwatch:
    """Measures in units of so many seconds, for each slot."""

    def __init__(self, unit: float) -> None:
        self._unit, self._latest = unit * SECOND, np.zeros(0, np.int64)

    def open(self, slot: int, latest: int | None = None) -> None:
        self._latest = with_room(self._latest, slot + 1)
        self._latest[slot] = or_none(latest)

    def latest(self, slot: int) -> int | None:
        return optional(self._latest[slot])

    def read(self, slots: Integers, instants: Integers) -> Floats:
        """The time since each row's key was last observed, or NaN if that is unknown."""
        found = np.empty(len(slots))
        _elapsed(self._latest, slots, instants, self._unit, found)
        return found


@entry("the time between observations", nogil=False)
def _elapsed(
    latest: Integers, slots: Integers, instants: Integers, unit: float, out: Floats
) -> None:
    for row in range(len(slots)):
        now, last = instants[row], latest[slots[row]]
        known = now != NONE and last != NONE
        out[row] = min(max(now - last, 0) / unit, LONGEST_STEP) if known else math.nan
        latest[slots[row]] = max(now, last)
