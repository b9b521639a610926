"""The stream's clock, and the keys that have been idle for too long by it."""

from typing import Any

import numpy as np

from ...kernels.compile import entry
from ..columns import NONE, Closings, Flags, Integers, optional, or_none, with_room
from ..emit.counts import Progress

_CLOCK = np.dtype([(name, "i8") for name in ("now", "offset", "leap", "provisional")])
_NEVER = np.iinfo(np.int64).max


class StreamClock:
    """The latest time of any record, leaving out a lone record that is far ahead of the rest.

    A leap of more than `far` counts only if a neighbouring record agrees with it. The first record
    has nothing to leap from, so the second may overrule it. The clock must never run backwards, as
    keys' ids are made from it, so it then goes on at an offset from the records' times.
    """

    def __init__(self, far: int, progress: Progress) -> None:
        self._far, self._progress = far, progress

    def advance(self, instants: Integers, positions: Integers, end: int | None) -> Integers:
        """The clock at each row, but for a last row that leaps and must wait for the next record.

        `end` is the position of the last item, or None if the stream ends there.
        """
        done = self._progress
        fields = or_none(done.now), done.clock_offset, or_none(done.leap), done.provisional
        state, times = np.array([fields], _CLOCK), np.empty(len(instants), np.int64)
        count = _advance(state, self._far, instants, positions, or_none(end), times)
        now, done.clock_offset, leap, done.provisional = state[0].tolist()
        done.now, done.leap = optional(now), optional(leap)
        return times[:count]


@entry("the stream's clock", nogil=False)
def _advance(
    state: Any, far: int, instants: Integers, positions: Integers, end: int, times: Integers
) -> int:
    clock = state[0]
    for row in range(len(instants)):
        time, earlier_leap = instants[row] + clock.offset, clock.leap
        provisional, clock.provisional = clock.provisional, clock.now == NONE
        if clock.now == NONE:
            clock.now = time
        elif time > clock.now + far:
            last = row + 1 == len(instants)
            agreed = earlier_leap != NONE and earlier_leap >= time - far
            if not agreed and positions[row] == end:
                return row
            if not last and positions[row + 1] == positions[row] + 1:
                agreed |= instants[row + 1] >= instants[row] - far
            if agreed or (last and end == NONE):
                clock.now = time
        elif time < clock.now - far and provisional:
            clock.offset += clock.now - time
        else:
            clock.now = max(clock.now, time)
        clock.leap = time if time > clock.now + far else NONE
        times[row] = clock.now
    return len(instants)


class Expiry:
    """When each key was last active, by the stream's clock."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._active = np.zeros(0, np.int64)
        self._earliest = _NEVER  # no key was last active before this

    def active_at(self, slot: int) -> int:
        return int(self._active[slot])

    def begin(self, slot: int, now: int) -> None:
        self._active = with_room(self._active, slot + 1, _NEVER)
        self._active[slot], self._earliest = now, min(self._earliest, now)

    def end(self, slots: Integers) -> None:
        self._active[slots] = _NEVER

    def returns(self, slots: Integers, times: Integers) -> Flags | None:
        """Which rows come after their key has expired. None if none can."""
        if int(times[-1]) - self._earliest <= self._limit:
            return None
        order = slots.argsort(kind="stable")
        slots, times = slots[order], times[order]
        follows = np.concatenate(([False], slots[1:] == slots[:-1]))
        found = np.empty(len(slots), np.bool_)
        found[order] = (
            times - np.where(follows, np.roll(times, 1), self._active[slots]) > self._limit
        )
        return found

    def expire(self, slots: Integers, times: Integers, positions: Integers) -> Closings:
        """Note some rows' activity, and find the keys that they leave behind, each at the position
        of the first row to do so."""
        np.maximum.at(self._active, slots, times)
        if int(times[-1]) - self._earliest <= self._limit:
            return Closings()
        idle = np.flatnonzero(self._active < times[-1] - self._limit)
        rows = times.searchsorted(self._active[idle] + self._limit, "right")
        self.end(idle)
        self._earliest = int(self._active.min())
        return Closings(idle, positions[rows])
