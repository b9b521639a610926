"""The stream's clock, and the keys that have been idle for too long by it."""

from typing import Any

import numpy as np

from ...kernels.compile import entry
from ..columns import NONE, Closings, Flags, Integers, optional, or_none, with_room
from ..emit.counts import Progress

_CLOCK = np.dtype([(name, "i8") for name in ("now", "offset", "provisional")])
_NEVER = np.iinfo(np.int64).max


class StreamClock:
    """The latest time of any record, leaving out a lone record that is far from the rest.

    A leap of more than `far` counts only if the next record agrees with it. The first record has
    nothing to leap from, so the next two may overrule it. The clock must never run backwards, as
    keys' ids are made from it, so it then goes on at an offset from the records' times.
    """

    def __init__(self, far: int, progress: Progress) -> None:
        self._far, self._progress = far, progress

    def advance(self, instants: Integers, *, final: bool) -> tuple[Integers, Flags]:
        """The clock at each row, and which rows leap.

        Unless the stream ends here, a last row that leaps gets no time, and must come again.
        """
        done = self._progress
        state = np.array([(or_none(done.now), done.clock_offset, done.provisional)], _CLOCK)
        times, leaps = np.empty(len(instants), np.int64), np.zeros(len(instants), np.bool_)
        count = _advance(state, self._far, instants, final, times, leaps)
        now, done.clock_offset, done.provisional = state[0].tolist()
        done.now = optional(now)
        return times[:count], leaps


@entry("the stream's clock", nogil=False)
def _advance(
    state: Any, far: int, instants: Integers, final: bool, times: Integers, leaps: Flags
) -> int:
    clock = state[0]
    for row in range(len(instants)):
        time, last, first = (
            instants[row] + clock.offset,
            row + 1 == len(instants),
            clock.now == NONE,
        )
        ahead = not first and time > clock.now + far
        behind = clock.provisional != 0 and time < clock.now - far
        leaps[row] = ahead or behind
        if leaps[row] and last and not final:
            return row
        step = 0 if last else instants[row + 1] - instants[row]
        if behind and step <= far and not last:
            clock.offset += clock.now - time
        elif not ahead or step >= -far:
            clock.now = max(clock.now, time)
        clock.provisional, times[row] = first, clock.now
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
