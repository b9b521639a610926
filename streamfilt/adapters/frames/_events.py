"""Gathers a run's events by column, and makes a data frame of them."""

import importlib
from collections.abc import Sequence
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from ...engine.columns import Integers
from ...engine.emit.blocks import Column
from ...engine.emit.events import COMMON, plain
from ...engine.emit.merge import EventBatch
from ...engine.protocols import Event
from ...engine.run.status import RunStatus

_ALWAYS = {"change": ("at", "at_time", "probability", "before", "after"), "step": ("value",)}
"""The fields that get a column if their type is emitted, even where no event has them."""

_TIMES = ("time", "at_time")
_EMPTY_TYPES = {"index": int, "at": int, **dict.fromkeys(("probability", "before", "after"), float)}
_PART_TYPES = {"columns": int, "column_names": str}
"""Of the lists that may all be empty."""

_NUMPY_TYPES = {"f": float, "i": int, "b": bool}

Piece = tuple[Integers, Column]
"""Some rows of the frame, and one field's values in them."""


class EventColumns:
    """A sink. `time_type` is the dtype that the times are to have, or None to leave them text."""

    def __init__(self, library: str, time_type: Any) -> None:
        self._library: Any = importlib.import_module(library)
        self._polars, self._time_type = library == "polars", time_type
        self._pieces: dict[str, list[Piece]] = {name: [] for name in COMMON}
        self._count = 0

    def watch_run(self, status: RunStatus) -> None:
        self._types = status.settings.emit

    async def send_columns(self, events: EventBatch) -> None:
        places = events.places()
        rows = np.empty(sum(len(block.order) for block in events.blocks), np.int64)
        rows[places] = self._count + np.arange(len(places))
        if events.end is not None:  # `strict` has stopped the run, so there will be no frame
            return
        first, self._count = 0, self._count + len(places)
        for block in events.blocks:
            own, first = rows[first : first + len(block.order)], first + len(block.order)
            for name, column in block.columns().items():
                self._pieces.setdefault(name, []).append((own, column))

    async def send(self, events: Sequence[Event]) -> None:
        raise TypeError("this sink takes columns")

    async def aclose(self) -> None:
        pass

    def frame(self) -> Any:
        always = chain.from_iterable(
            names for kind, names in _ALWAYS.items() if kind in self._types
        )
        names = dict.fromkeys((*self._pieces, *always))
        return self._library.DataFrame({n: self._column(n, self._pieces.pop(n, [])) for n in names})

    def _column(self, name: str, pieces: list[Piece]) -> Any:
        kinds = set().union(*(_kinds(column) for _, column in pieces)) - {type(None)}
        kinds = kinds or {_EMPTY_TYPES.get(name, float if name == "value" else str)}
        if kinds in ({int}, {bool}):
            return self._whole(pieces, np.int64 if int in kinds else np.bool_)
        if kinds <= {float, int, bool}:
            floats = np.full(self._count, np.nan)
            for rows, column in pieces:
                floats[rows] = column
            floats[np.isinf(floats)] = np.nan
            return self._library.Series(floats, nan_to_null=True) if self._polars else floats
        cells = np.full(self._count, None)
        for rows, column in pieces:
            listed = column if isinstance(column, list) else plain(column)
            cells[rows] = np.fromiter(listed, object, len(rows))
        if name in _TIMES and self._time_type is not None:
            return self._datetimes(cells)
        if self._polars:
            return self._polars_series(name, cells.tolist(), kinds)
        return self._library.Series(cells, dtype=None if kinds == {str} else object)

    def _whole(self, pieces: list[Piece], dtype: Any) -> Any:
        values, nulls = np.zeros(self._count, dtype), np.ones(self._count, np.bool_)
        for rows, column in pieces:
            if isinstance(column, list):
                column = np.ma.array([x or 0 for x in column], mask=[x is None for x in column])
            values[rows], nulls[rows] = np.ma.getdata(column), np.ma.getmaskarray(column)
        if self._polars:
            return self._library.Series(values).scatter(np.flatnonzero(nulls), None)
        nullable = (
            self._library.arrays.BooleanArray
            if dtype is np.bool_
            else self._library.arrays.IntegerArray
        )
        return nullable(values, nulls) if nulls.any() else values

    def _datetimes(self, cells: Any) -> Any:
        """They are in UTC, whatever the zone of their type."""
        kind = getattr(self._time_type, "pyarrow_dtype", self._time_type)
        unit = getattr(kind, "time_unit", None) or getattr(kind, "unit", None)
        fine = unit == "ns" or (isinstance(kind, np.dtype) and kind == "M8[ns]")
        texts = ["NaT" if time is None else time.removesuffix("Z") for time in cells.tolist()]
        series = self._library.Series(np.array(texts, "M8[ns]" if fine else "M8[us]"))
        if self._polars:
            if zone := getattr(kind, "time_zone", None):
                series = series.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
            return series.cast(kind)
        if zone := getattr(kind, "tz", None):
            return series.dt.tz_localize("UTC").dt.tz_convert(zone)
        return series

    def _polars_series(self, name: str, cells: list[Any], kinds: set[type]) -> Any:
        """A polars column has one type. Numbers among lists become lists, and the rest JSON."""
        polars = self._library
        if kinds <= {list, float, int}:
            lists = [cell if cell is None or type(cell) is list else [cell] for cell in cells]
            parts = set(map(type, chain.from_iterable(filter(None, lists))))
            parts = parts or {_PART_TYPES.get(name, float)}
            if parts in ({int}, {bool}, {str}):
                return polars.Series(lists, dtype=polars.List(parts.pop()))
            if parts <= {float, int, bool, type(None)}:
                return polars.Series(lists, dtype=polars.List(float))
        if kinds != {str}:
            cells = [
                c if c is None or type(c) is str else msgspec.json.encode(c).decode() for c in cells
            ]
        return polars.Series(cells, dtype=polars.String)


def _kinds(column: Column) -> set[type]:
    if isinstance(column, list):
        return set(map(type, column))
    return {list if column.ndim > 1 else _NUMPY_TYPES[column.dtype.kind]}
