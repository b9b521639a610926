"""The tables that pass between the engine's stages.

A key is known by its slot: a small number that indexes each stage's arrays, and that is used again
once the key has expired. A position is a place within one piece of `Work`, and fixes the order of
the events, whichever worker makes them.
"""

import math
import reprlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..kernels.memory import Floats
from .packed_times import PackedTimes

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Objects = NDArray[np.object_]
Key = str | None

_Array = TypeVar("_Array", bound=NDArray[Any])

NONE = np.iinfo(np.int64).min
"""None, in a column of lines or instants."""

UNREADABLE, MISSING, NUMBER = -2, -1, 0
"""The widths of values that are not vectors. MISSING says nothing of a key's shape."""

NOTHING: Integers = np.zeros(0, np.int64)


class Unreadable(NamedTuple):
    """Stands for a value that is neither a number nor a vector."""

    cause: str
    text: str


@dataclass(slots=True)
class Values:
    """A column of numbers and vectors.

    Attributes:
        numbers: A row for each value, with NaN for what is missing and beyond the value's width.
        widths: The length of each vector, or else NUMBER, MISSING or UNREADABLE.
        given: The values as the source gave them, unless `numbers` says all there is to say.
    """

    numbers: Floats
    widths: Integers
    given: Objects | None = None

    def take(self, rows: Integers) -> "Values":
        given = None if self.given is None else self.given[rows]
        return Values(self.numbers.take(rows, axis=0), self.widths[rows], given)

    def at(self, row: int) -> Any:
        """A value as a filter's `update` takes it."""
        if (width := self.widths[row]) < 0:
            return None
        numbers = self.numbers[row, : max(width, 1)].tolist()
        parts = tuple(None if math.isnan(part) else part for part in numbers)
        return parts if width else parts[0]

    def excerpt(self, row: int) -> str:
        """The start of a value's text."""
        value = self.at(row) if self.given is None else self.given[row]
        return value.text if isinstance(value, Unreadable) else excerpt(value)


@dataclass(slots=True)
class Rows:
    """Records, or the observations that shaping has made of them.

    Attributes:
        positions: Where in the work each was set off.
        numbers, lines: Each record's place in the input. An observation has those of its last.
        instants: The times as microseconds since 1970, if the settings need them.
        legs: Under `join`, each record's place in its basket.
        read: Under `transform`, the values before it.
    """

    slots: Integers
    positions: Integers
    numbers: Integers
    lines: Integers
    values: Values
    times: PackedTimes
    instants: Integers | None = None
    legs: Integers | None = None
    read: Values | None = None

    def __len__(self) -> int:
        return len(self.slots)

    def take(self, rows: Integers) -> "Rows":
        return Rows(
            self.slots[rows],
            self.positions[rows],
            self.numbers[rows],
            self.lines[rows],
            self.values.take(rows),
            self.times.take(rows),
            None if self.instants is None else self.instants[rows],
            None if self.legs is None else self.legs[rows],
            None if self.read is None else self.read.take(rows),
        )

    def without(self, rows: Any) -> "Rows":
        if not len(rows):
            return self
        return self.take(np.delete(np.arange(len(self)), np.fromiter(rows, np.int64)))

    def rejection(self, row: int, key: Key, cause: str) -> "Rejection":
        return Rejection(
            int(self.positions[row]),
            int(self.numbers[row]),
            optional(self.lines[row]),
            key,
            self.times[row],
            cause,
            self.values.excerpt(row),
        )

    @classmethod
    def empty(cls) -> Self:
        values = Values(np.zeros((0, 1)), NOTHING)
        return cls(*[NOTHING] * 4, values, PackedTimes.absent(0), NOTHING, NOTHING)  # type: ignore[call-arg, arg-type]


class Rejection(NamedTuple):
    """A row that a stage refused."""

    position: int
    number: int
    line: int | None
    key: Key
    time: str | None
    cause: str
    text: str


class Opening(NamedTuple):
    """A key that begins.

    Attributes:
        opened_at: If keys expire, the stream's clock at its first record.
        staggered: Whether its smoothing waits its turn: see `step.schedule`.
    """

    slot: int
    key: Key
    opened_at: int | None
    staggered: bool


class Closings(NamedTuple):
    """Keys that end. Each has no row after its position."""

    slots: Integers = NOTHING
    positions: Integers = NOTHING

    def take(self, which: Any) -> "Closings":
        return Closings(self.slots[which], self.positions[which])


@dataclass(slots=True)
class Work:
    """What a shard is given to do."""

    rows: Rows
    openings: list[Opening] = field(default_factory=list)
    closings: Closings = field(default_factory=Closings)


def optional(number: Any) -> int | None:
    """An entry of a column of lines or instants, as Python has it."""
    return None if number == NONE else int(number)


def or_none(number: int | None) -> int:
    """The reverse of `optional`."""
    return NONE if number is None else number


def excerpt(value: object) -> str:
    """The start of a refused value's text."""
    try:
        return reprlib.repr(value)
    except ValueError:  # Python will not spell an int of thousands of digits
        return f"<{type(value).__name__}>"


def with_room(array: _Array, rows: int, fill: Any = 0, columns: int = 0) -> _Array:
    """An array of at least so many rows and columns that begins as this one does."""
    if rows <= len(array) and (array.ndim < 2 or columns <= array.shape[1]):
        return array
    length = len(array) if rows <= len(array) else max(rows, 2 * len(array))
    shape = (length, *(max(size, columns) for size in array.shape[1:]))
    larger: Any = np.full(shape, fill, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger  # type: ignore[no-any-return]
