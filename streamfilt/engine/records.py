"""What a source hands to the engine."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, overload

import msgspec

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

EXCERPT_LENGTH = 200
"""How much of a bad record's text a `rejected` event repeats."""


class Record(msgspec.Struct, frozen=True, gc=False):
    """One observation of one key.

    Attributes:
        value: A number, a vector, or None for a missing value.
        key: The series it belongs to. Each key gets its own filters.
        time: When it was observed, as ISO 8601 text, a datetime, a date or a datetime64.
        line: Its line in the input, for messages about it.
    """

    value: float | Sequence[float | None] | None
    key: str | None = None
    time: "str | date | np.datetime64 | None" = None
    line: int | None = None


class Rejected(msgspec.Struct, frozen=True, gc=False):
    """A piece of input that could not be made into a record.

    Attributes:
        where: Its place in the input, such as "line 12".
        cause: What is wrong with it.
        text: The start of its text.
    """

    where: str
    cause: str
    text: str


class Gap(msgspec.Struct, frozen=True, gc=False):
    """A stretch that a feed lost, or may have lost.

    Attributes:
        cause: Why, such as "the connection dropped".
        key: The series it concerns, if it is one alone.
        missed: How many records were lost, if the feed's numbering shows it.
        since: The time of the last record before it, in ISO 8601.
        until: The time of the first record after it.
        first_id: The feed's number for the first lost record.
        last_id: And for the last.
    """

    cause: str
    key: str | None = None
    missed: int | None = None
    since: str | None = None
    until: str | None = None
    first_id: int | None = None
    last_id: int | None = None


class Batch(list[Record | Rejected | Gap]):
    """Records that arrived together, in order. A plain list would read as one vector.

    Attributes:
        position: From a source that can `resume`, plain data that says where this batch ends.
    """

    position: Any = None


class CodedKeys(Sequence[str | None]):
    """A column of keys as their places in a short list, so that each is looked up only once."""

    def __init__(self, distinct: Sequence[str | None], codes: "NDArray[np.int64]") -> None:
        self.distinct, self.codes = distinct, codes

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[str | None]:
        return map(self.distinct.__getitem__, self.codes.tolist())

    def __getitem__(self, place: Any) -> Any:
        codes = self.codes[place]
        return CodedKeys(self.distinct, codes) if isinstance(place, slice) else self.distinct[codes]


class RecordColumns(Sequence[Record]):
    """A `Batch` of records as columns, which spares an object for each.

    It passes only between the engine and streamfilt's own sources: see `ColumnSource`. Its keys
    are text or None. Its values may be an array of floats, with a row for each vector.
    """

    position: Any = None

    def __init__(
        self, values: Any, keys: Sequence[Any], times: Sequence[Any], lines: Sequence[int | None]
    ) -> None:
        self.values, self.keys, self.times, self.lines = values, keys, times, lines

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Record]:
        values = self.values if isinstance(self.values, Sequence) else self.values.tolist()
        return map(Record, values, self.keys, self.times, self.lines)

    @overload
    def __getitem__(self, place: int) -> Record: ...

    @overload
    def __getitem__(self, place: slice) -> "RecordColumns": ...

    def __getitem__(self, place: int | slice) -> Any:
        if not isinstance(place, slice):
            return next(iter(self[place : place + 1 or None]))
        return RecordColumns(
            self.values[place], self.keys[place], self.times[place], self.lines[place]
        )


Item = Record | Rejected | Gap
