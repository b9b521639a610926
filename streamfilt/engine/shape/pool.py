"""Holds the records that wait in the stages that go by time, so that those need only their ids.

Those stages pass on ticks: an array with a row for each record, and the columns ID, SLOT and
POSITION. The position is that of the record which set it moving. A tick whose id is CLOSE tells a
stage to give up all that it holds of the key.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...kernels.compile import inner
from ..columns import MISSING, NOTHING, Integers, Rows, Values, optional, or_none, with_room
from ..packed_times import PackedTimes

ID, SLOT, POSITION = range(3)
CLOSE = NO_ID = -1


class SavedTick(NamedTuple):
    """A waiting record, as it is stored."""

    instant: int | None
    number: int
    leg: int
    parts: list[float] | None
    time: str | None
    line: int | None


def in_use(ids: Integers) -> Integers:
    return np.extract(ids != NO_ID, ids)


def ticks_like(ticks: Integers, more: int) -> Integers:
    """Room for a stage's output."""
    return np.empty((len(ticks) + more, 3), np.int64)


@inner
def put_tick(ticks: Integers, count: int, record: int, slot: int, position: int) -> int:
    """Append to the first `count` ticks, and return how many there are then."""
    ticks[count, ID], ticks[count, SLOT], ticks[count, POSITION] = record, slot, position
    return count + 1


class Pool:
    """Ids are reclaimed when they run out, by asking `held` which are still needed.

    Attributes:
        instants, legs, parts: Columns by id.
    """

    def __init__(self, held: Callable[[], Integers]) -> None:
        self._held, self._free = held, NOTHING
        self.instants, self.legs, self.parts = NOTHING, NOTHING, np.zeros((0, 1))
        self._widths = self._numbers = self._lines = NOTHING
        self._times = PackedTimes.absent(0)

    def __len__(self) -> int:
        return len(self.instants)

    def add(self, rows: Rows) -> Integers:
        """The rows' ids."""
        assert rows.instants is not None
        if len(self._free) < len(rows):
            self._reclaim(len(rows))
        ids, self._free = self._free[: len(rows)], self._free[len(rows) :]
        self.instants[ids], self.legs[ids] = rows.instants, 0 if rows.legs is None else rows.legs
        self._numbers[ids], self._lines[ids] = rows.numbers, rows.lines
        self._times.put(ids, rows.times)
        self._widths[ids], parts = rows.values.widths, rows.values.numbers
        self.parts = with_room(self.parts, len(self), np.nan, parts.shape[1])
        if parts.shape[1] < self.parts.shape[1]:
            self.parts[ids] = np.nan
        self.parts[ids, : parts.shape[1]] = parts
        return ids

    def _reclaim(self, needed: int) -> None:
        used = self._held()
        if (size := 2 * len(used) + max(needed, 256)) > (old := len(self)):
            self.instants, self.legs, self._widths, self._numbers, self._lines = (
                with_room(column, size)
                for column in (self.instants, self.legs, self._widths, self._numbers, self._lines)
            )
            self.parts = with_room(self.parts, size, np.nan)
            times, self._times = self._times, PackedTimes.absent(len(self))
            self._times.put(slice(old), times)
        self._free = np.delete(np.arange(len(self)), used)

    def rows(self, ticks: Integers) -> Rows:
        ids, slots, positions = np.ascontiguousarray(ticks.T)
        values = Values(self.parts.take(ids, axis=0), self._widths[ids])
        times, instants = self._times.take(ids), self.instants[ids]
        return Rows(slots, positions, self._numbers[ids], self._lines[ids], values, times, instants)

    def save(self, record: int) -> SavedTick:
        width = self._widths[record]
        return SavedTick(
            optional(self.instants[record]),
            int(self._numbers[record]),
            int(self.legs[record]),
            None if width == MISSING else self.parts[record, : max(width, 1)].tolist(),
            self._times[record],
            optional(self._lines[record]),
        )

    def load(self, saved: list[Any], vector: bool) -> Integers:
        """The ids of some stored ticks, which their stage must hold before more are added."""
        if not saved:
            return NOTHING
        instants, numbers, legs, parts, times, lines = zip(*saved, strict=True)
        width = max(len(some or ()) for some in parts)
        blank = [np.nan] * max(width, 1)
        widths = [MISSING if some is None else width * vector for some in parts]
        values = Values(np.array([some or blank for some in parts], float), np.array(widths))
        rows = Rows(
            np.zeros(len(saved), np.int64),
            NOTHING,
            np.array(numbers),
            np.array(list(map(or_none, lines))),
            values,
            PackedTimes.of(times),
            np.array(list(map(or_none, instants))),
            np.array(legs),
        )
        return self.add(rows)
