"""A table in memory as a source. The engine gets its columns as they are."""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from datetime import date
from itertools import chain
from typing import Any

import numpy as np

from streamfilt_connectors._cells.names import fold, is_none
from streamfilt_connectors._cells.times import TIME_NAMES, Times, kind_of

from ...engine.packed_times import MICROSECONDS, MICROSECONDS_UTC, NANOSECONDS_UTC, PackedTimes
from ...engine.records import RecordColumns
from ...errors import BadValueError, Mention, Phrase, StreamError
from ...filters.arguments import one_of
from ...filters.frames import library_of
from ._columns import Column, columns_of

_ROWS_AT_ONCE = 1 << 14
_SAMPLE_ROWS = 200


class TableSource:
    """The arguments are those of `run`.

    Attributes:
        library: "pandas" or "polars", for the events.
        time_type: The dtype of the times, if they are datetimes.
        column_names: Those of the values. The columns of a plain array have none.
    """

    def __init__(self, data: Any, key: Any, value: Any, time: Any, date_order: str | None) -> None:
        self.library = library_of(data) or "pandas"
        self._columns = columns = columns_of(data)
        keyed = None if key is None else self._named(key, "key")
        timed = self._time(time)
        free = {n: c for n, c in columns.items() if not (c.is_index or c in (keyed, timed))}
        is_plain = library_of(data) is None and all(type(name) is int for name in columns)
        chosen = self._chosen(value, free, is_plain=is_plain)
        names = {column: str(name) for name, column in columns.items()}
        self.column_names = [] if is_plain else [names[column] for column in chosen]
        values = _values(chosen)
        absent = [None] * len(values)
        self.time_type = timed.dtype if timed is not None and timed.holds_datetimes else None
        self._records = RecordColumns(
            values,
            absent if keyed is None else [k if k is None else str(k) for k in keyed.cells()],
            absent if timed is None else _times(timed, date_order),
            absent,
        )

    def __aiter__(self) -> AsyncIterator[RecordColumns]:
        return self.column_batches()

    async def column_batches(self) -> AsyncIterator[RecordColumns]:
        for first in range(0, len(self._records), _ROWS_AT_ONCE):
            yield self._records[first : first + _ROWS_AT_ONCE]

    def _named(self, name: Any, setting: str) -> Column:
        with suppress(KeyError, TypeError):
            return self._columns[name]
        names = {str(each): each for each in self._columns}
        return self._columns[names[one_of("column", str(name), names, setting=setting)]]

    def _time(self, name: Any) -> Column | None:
        if name is not None:
            declined = isinstance(name, str) and is_none(name) and name not in self._columns
            return None if declined else self._named(name, "time")
        by_name = {fold(str(name)): column for name, column in self._columns.items()}
        likely = [by_name[name] for name in TIME_NAMES if name in by_name]
        indices = [column for column in self._columns.values() if column.is_index]
        typed = (c for c in (*indices, *likely, *self._columns.values()) if c.holds_datetimes)
        labels = [column for column in indices if not column.holds_numbers]
        spelt = (c for c in (*likely, *labels) if len(self._columns) > 1 and _kind(c.cells()))
        return next(chain(typed, spelt), None)

    def _chosen(self, value: Any, free: dict[Any, Column], *, is_plain: bool) -> list[Column]:
        if isinstance(value, str) and value not in self._columns:
            value = [name.strip() for name in value.split(",")]
        if value is not None:
            several = isinstance(value, list) or (
                type(value) is tuple and value not in self._columns
            )
            chosen = [self._named(name, "value") for name in (value if several else [value])]
        elif len(free) == 1 or is_plain:
            chosen = list(free.values())
        elif len(chosen := [column for column in free.values() if column.holds_numbers]) > 1:
            chosen = []
        if not chosen:
            raise BadValueError(
                f"cannot tell which column to watch among {', '.join(map(repr, free)) or 'none'}",
                Phrase("give ", Mention("value", text="value=")),
                setting="value",
            )
        return chosen


def _values(columns: list[Column]) -> Any:
    if all(column.holds_numbers for column in columns):
        parts = [column.floats() for column in columns]
        return np.array(parts[0]) if len(parts) == 1 else np.column_stack(parts)
    cells = [column.cells() for column in columns]
    return cells[0] if len(cells) == 1 else list(map(list, zip(*cells, strict=True)))


def _times(column: Column, date_order: str | None) -> Sequence[Any]:
    if column.holds_datetimes:
        return _packed(column.datetimes(), zoned=column.has_zone)
    cells = [cell.isoformat() if isinstance(cell, date) else cell for cell in column.cells()]
    reader = Times(_kind(cells) or "general", date_order, lambda: cells, lambda note: None)
    with suppress(ValueError, IndexError):
        return reader.read_all(cells)
    return [_read_or_keep(reader, cell) for cell in cells]


def _kind(cells: list[Any]) -> str | None:
    return kind_of(cells[:_SAMPLE_ROWS], ("compact", "general", "year"))


def _read_or_keep(reader: Times, cell: Any) -> str | None:
    """What is no time is kept as a label, which the engine rejects only if it needs a time."""
    try:
        return reader.read(cell)
    except StreamError:
        raise
    except ValueError:
        return str(cell)


def _packed(times: Any, *, zoned: bool) -> PackedTimes:
    """`EventColumns` gives them back their own zone."""
    coarse = times.astype("M8[us]")
    if times.dtype == "M8[ns]" and (coarse < times).any():
        packed = PackedTimes.of_counts(times.view(np.int64), NANOSECONDS_UTC)
    else:
        tag = MICROSECONDS_UTC if zoned else MICROSECONDS
        packed = PackedTimes.of_counts(coarse.view(np.int64), tag)
    packed.stamps[np.isnat(times)] = b""
    return packed
