"""The columns of a pandas or polars frame, or of an array, in one form."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...engine.records import Batch, Record
from ...errors import BadTypeError
from ...filters.frames import library_of
from ...filters.observations import unmasked


class Column:
    """A pandas series or index, a polars series, or a flat array.

    Attributes:
        is_index: Whether it is a level of a pandas index.
    """

    def __init__(self, data: Any, *, is_index: bool = False) -> None:
        if type(data.dtype).__name__ == "PeriodDtype":  # a period stands for its start
            data = (data if is_index else data.dt).to_timestamp()
        self._data, self._library, self.is_index = data, library_of(data), is_index
        self.dtype = data.dtype

    @property
    def holds_numbers(self) -> bool:
        if self._library == "polars":
            return bool(self.dtype.is_numeric())
        return getattr(self.dtype, "kind", "O") in "fiu"

    @property
    def holds_datetimes(self) -> bool:
        if self._library == "polars":
            return type(self.dtype).__name__ in ("Datetime", "Date")
        return getattr(self.dtype, "kind", "O") == "M"

    @property
    def has_zone(self) -> bool:
        kind = getattr(self.dtype, "pyarrow_dtype", self.dtype)
        return bool(getattr(kind, "tz", None) or getattr(kind, "time_zone", None))

    def floats(self) -> NDArray[np.float64]:
        """With NaN for null."""
        if self._library == "pandas":
            return np.asarray(self._data.to_numpy(np.float64, na_value=np.nan))
        data = self._data.cast(float).to_numpy() if self._library else unmasked(self._data)
        return np.asarray(data, np.float64)

    def datetimes(self) -> NDArray[np.datetime64]:
        """In UTC, if they have a zone."""
        data = self._data
        if self._library == "pandas":
            import pandas as pd

            index = pd.DatetimeIndex(data)
            data = index if index.tz is None else index.tz_convert(None)
        return np.asarray(data.to_numpy() if self._library else data)

    def cells(self) -> list[Any]:
        """With None for null."""
        if self._library == "pandas":
            nulls = np.asarray(self._data.isna()).tolist()
            return [None if null else x for x, null in zip(self._data.tolist(), nulls, strict=True)]
        cells: list[Any] = self._data.to_list() if self._library else self._data.tolist()
        return cells


def columns_of(data: Any) -> dict[Any, Column]:
    """By name. Those of an array are numbered from 0, unless its fields have names."""
    library = library_of(data)
    if library == "polars":
        data = data.collect() if hasattr(type(data), "collect") else data
        series = data.get_columns() if hasattr(type(data), "columns") else [data]
        return {each.name: Column(each) for each in series}
    if library == "pandas":
        frame = data if hasattr(type(data), "columns") else data.to_frame()
        if not frame.columns.is_unique:
            raise BadTypeError("the frame has two columns of one name", "rename one")
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        index = {
            f"level_{place}" if level.name is None else level.name: Column(level, is_index=True)
            for place, level in enumerate(levels)
        }
        return index | {name: Column(column) for name, column in frame.items()}
    if isinstance(data, bytes | Mapping | Set) or not isinstance(data, Iterable):
        raise BadTypeError(
            f"run takes a data frame, an array or a path, not {type(data).__name__}", setting="data"
        )
    array = data if isinstance(data, np.ndarray) else _as_array(list(data))
    if array.dtype.names:
        return {name: Column(array[name]) for name in array.dtype.names}
    if array.ndim not in (1, 2):
        raise BadTypeError(
            f"an array must have a row for each record, not the shape {array.shape}", setting="data"
        )
    return dict(enumerate(map(Column, array.T if array.ndim == 2 else [array])))


def _as_array(items: list[Any]) -> NDArray[Any]:
    """Of objects if need be, so that the engine can reject what is not a number by itself."""
    if items and isinstance(items[0], Record | Batch):
        raise BadTypeError("run takes a table", "give records to a Pipeline", setting="data")
    try:
        array = np.asarray(unmasked(items))
    except ValueError:  # ragged
        return np.fromiter(items, object, len(items))
    return array if array.dtype.kind in "fiu" else np.array(items, object)
