"""Turns whatever a source gives as values into a column of floats."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from ...filters.observations import LARGEST, as_series
from ...kernels.memory import Floats
from ..columns import MISSING, NUMBER, UNREADABLE, Objects, Unreadable, Values, excerpt

_NUMBERS = {float, int, type(None), np.float64}
_VECTORS = {list, tuple, np.ndarray}

_MOST_CELLS = 1 << 22
"""Every row is padded to the longest vector, so one huge vector must not be among many rows."""


class TooWide(Exception):
    """The values must be read fewer at a time."""


def read_values(values: Any) -> Values:
    if isinstance(values, np.ndarray):
        numbers, given = values, None
    else:
        kinds = set(map(type, values))
        given = None if kinds == {float} else _objects(values)
        if (uniform := _uniform(values, kinds)) is None:
            return _one_by_one(values)
        numbers = uniform
    width = numbers.shape[1] if numbers.ndim == 2 else NUMBER
    found = Values(
        numbers.reshape(len(numbers), width or 1), np.zeros(len(numbers), np.int64), given
    )
    if width:
        found.widths += width
    if not np.abs(numbers).max(initial=0.0) <= LARGEST:  # NaN fails this too
        _mark_odd(found, values, width)
    return found


def _objects(values: Sequence[Any]) -> Objects:
    return np.fromiter(values, object, len(values))


def _uniform(values: Sequence[Any], kinds: set[type]) -> Floats | None:
    """The values as one array, if they are all plain numbers or all vectors of as many."""
    with suppress(TypeError, ValueError, OverflowError):
        if kinds <= _NUMBERS:
            return np.array(values, np.float64)
        if kinds <= _VECTORS | {type(None)}:
            blank = [None] * len(next(value for value in values if value is not None))
            if len(blank) * len(values) <= _MOST_CELLS:
                vectors = [blank if value is None else value for value in values]
                if blank and set(map(type, chain.from_iterable(vectors))) <= _NUMBERS:
                    return np.array(vectors, np.float64)
    return None


def _mark_odd(found: Values, values: Any, width: int) -> None:
    """Mark the values of a uniform column that are missing or too large."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    found.given = _objects(values)
    for row in np.flatnonzero(np.isnan(found.numbers[:, 0])).tolist():
        if not width or values[row] is None:
            found.widths[row] = MISSING
    if len(beyond := np.flatnonzero((np.abs(found.numbers) > LARGEST).any(axis=1))):
        found.numbers = found.numbers.copy()
        found.numbers[beyond], found.widths[beyond] = np.nan, UNREADABLE
        for row in beyond.tolist():
            found.given[row] = _read_one(values[row])[2]


def _one_by_one(values: Sequence[Any]) -> Values:
    parts, widths, given = zip(*map(_read_one, values), strict=True)
    widest = max(*widths, 1)
    if len(values) > 2 and len(values) * widest > _MOST_CELLS:
        raise TooWide
    numbers = np.full((len(values), widest), np.nan)
    for row, some in enumerate(parts):
        numbers[row, : len(some)] = some
    return Values(numbers, np.array(widths, np.int64), _objects(given))


def _read_one(value: Any) -> tuple[Any, int, Any]:
    """A value's parts, its width, and what to keep of it as given."""
    if type(value) is float and abs(value) <= LARGEST:
        return (value,), NUMBER, value
    try:
        series, shape = as_series([value], None)
    except (TypeError, ValueError) as error:
        return (), UNREADABLE, Unreadable(str(error), excerpt(value))
    if shape is None:
        return (), MISSING, value
    return series[0], shape[0] if shape else NUMBER, value
