"""What `change` and `smoothed` events must recall of earlier steps."""

import math
from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np

from ..packed_times import STAMP, WIDTH, PackedTimes, read

Level = Any
"""What a filter says of its segment at a step: a list of numbers, or of lists. None if unknown."""

STAMP_WORDS = WIDTH // 8

_FEWEST_ROWS, _USUAL_ROWS = 32, 512


@cache
def row_layout(level_shape: tuple[int, ...]) -> np.dtype[np.void]:
    """A step's time, and the last trustworthy level from before it, if `known`."""
    return np.dtype([("time", STAMP), ("known", "f8"), ("before", "f8", level_shape)])


class StepHistory:
    """A row for each recent step, and for the older ones that an alarm could still name.

    `record_steps` writes the rows. It gives each its level one step ahead, so the row of the coming
    observation must exist too. Each method takes that observation's index as `end`.
    """

    __slots__ = ("_address", "_first", "_older", "_rows", "_unpackable")

    def __init__(self, end: int, level_shape: tuple[int, ...]) -> None:
        self._first = end
        self._allocate(_FEWEST_ROWS, row_layout(level_shape))
        self._older: dict[int, bytes] = {}
        self._unpackable: dict[int, str] = {}

    def _allocate(self, count: int, layout: np.dtype[np.void]) -> None:
        self._rows = np.zeros(count * layout.itemsize // 8).view(layout)
        self._address: int = self._rows.ctypes.data

    @property
    def origin(self) -> int:
        """The address at which the row of index 0 would lie."""
        return self._address - self._first * self._rows.itemsize

    @property
    def full_at(self) -> int:
        """The `end` at which there is no room for another step."""
        return self._first + len(self._rows) - 1

    def write(self, index: int, stamp: bytes, level: Level) -> None:
        """As `record_steps`, for one step. `level` is None unless it is settled."""
        rows, row = self._rows, index - self._first
        rows[row + 1] = rows[row] if level is None else (b"", True, level)
        rows["time"][row] = stamp

    def keep_unpackable(self, index: int, time: str) -> None:
        self._unpackable[index] = time

    def set_level_shape(self, level_shape: tuple[int, ...]) -> None:
        """Any levels so far are of missing values only, and are dropped if their shape differs."""
        if (layout := row_layout(level_shape)) != self._rows.dtype:
            times = self._rows["time"]
            self._allocate(len(times), layout)
            self._rows["time"] = times
            older = self._older.items()
            self._older = {i: row[:WIDTH].ljust(layout.itemsize, b"\0") for i, row in older}

    def times(self, first: int, end: int) -> PackedTimes:
        times = PackedTimes(self._rows["time"][first - self._first : end - self._first].copy())
        if self._unpackable:
            odd = map(self._unpackable.get, range(first, end))
            times.unpackable = np.fromiter(odd, object, end - first)
        return times

    def place(self, index: int) -> tuple[str | None, Level]:
        """An observation's time, and the level before it."""
        if index >= self._first:
            row = self._rows[index - self._first]
        elif index in self._older:
            row = np.frombuffer(self._older[index], self._rows.dtype)[0]
        else:
            return None, None
        stamp, known, before = row.tolist()
        return self._unpackable.get(index, read(stamp)), before.tolist() if known else None

    @property
    def is_short(self) -> bool:
        """Whether it is better to `grow` than to `forget`."""
        return len(self._rows) < _USUAL_ROWS

    def grow(self) -> None:
        words, size = _words(self._rows), len(self._rows)
        self._allocate(min(4 * size, max(2 * size, _USUAL_ROWS)), self._rows.dtype)
        _words(self._rows)[:size] = words

    def forget(self, end: int, open_starts: Collection[int], keep_from: int) -> None:
        """Make room, keeping only the rows of `open_starts` and those from an index on."""
        first, size, older = self._first, self._rows.itemsize, self._older
        words = _words(self._rows)
        data = words.tobytes()
        self._older = {
            i: older[i] if i < first else data[(i - first) * size : (i - first + 1) * size]
            for i in open_starts
            if i < keep_from and (i >= first or i in older)
        }
        if self._unpackable:
            odd = self._unpackable.items()
            self._unpackable = {i: time for i, time in odd if i >= keep_from or i in self._older}
        kept = end + 1 - keep_from
        words[:kept], self._first = words[keep_from - first : end + 1 - first], keep_from
        if 4 * max(kept, len(self._older)) > 3 * len(words):
            self.grow()

    def save(self, end: int, open_starts: Collection[int], times_from: int) -> dict[str, Any]:
        return {
            "times": self.times(times_from, end).tolist(),
            "latest": self.place(end)[1],
            "older": [(i, *self.place(i)) for i in sorted(open_starts) if i < end],
        }

    def load(self, end: int, saved: dict[str, Any]) -> None:
        times, layout = saved["times"], self._rows.dtype
        first = self._first = end - len(times)
        indices, older_times, levels = zip(
            *saved["older"], (end, None, saved["latest"]), strict=True
        )
        packed = PackedTimes.of([*times, *older_times])
        if packed.unpackable is not None:
            pairs = zip([*range(first, end), *indices], packed.unpackable, strict=True)
            self._unpackable = {index: time for index, time in pairs if time is not None}

        older, shape = np.zeros(len(indices), layout), layout["before"].shape
        known = [level is not None and _shape_of(level) == shape for level in levels]
        blank = np.full(shape, math.nan).tolist()
        older["time"], older["known"] = packed.stamps[len(times) :], known
        older["before"] = [level if ok else blank for level, ok in zip(levels, known, strict=True)]
        self._allocate(len(times) + _FEWEST_ROWS, layout)
        self._rows["time"][: len(times)] = packed.stamps[: len(times)]
        for index, row in zip(indices, _words(older), strict=True):
            if index < first:
                self._older[index] = row.tobytes()
            else:
                _words(self._rows)[index - first] = row


def _words(rows: Any) -> Any:
    """numpy copies plain numbers many times as fast as records."""
    return rows.view(np.int64).reshape(len(rows), -1)


def _shape_of(level: Level) -> tuple[int, ...]:
    return (len(level), len(level[0])) if isinstance(level[0], list) else (len(level),)
