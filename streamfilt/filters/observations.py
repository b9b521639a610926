"""Checks observations, and turns them into floats with NaN for a missing value."""

import decimal
import numbers
import reprlib
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from ..kernels.memory import Floats
from .frames import library_of

LARGEST = 1e100
"""Squares of values, and sums of those, must stay finite."""

LONGEST_STEP = 1e15
"""The most units of time that a filter takes between two observations."""

PLAIN = (float, int)
"""The types that `update` hands to its kernel with no conversion."""

_BARE = frozenset({float, int, type(None)})

Shape = tuple[int, ...]


def _is_missing(value: Any) -> bool:
    return value is None or value is np.ma.masked or type(value).__name__ == "NAType"


def _number(value: Any) -> float:
    if _is_missing(value):
        return np.nan
    if isinstance(value, list | tuple | np.ndarray):
        raise ValueError("observations must be all numbers, or all flat vectors of one length")
    if not isinstance(value, numbers.Real | decimal.Decimal | np.bool_):
        raise TypeError(f"an observation must be a number or None, not {reprlib.repr(value)}")
    try:
        return float(value)
    except OverflowError:
        return np.inf


def unmasked(values: Any, depth: int = 3) -> Any:
    """The values with NaN or None for each masked entry, down to `depth` levels of lists.

    `np.asarray` would drop the masks, and expose whatever lies under them.
    """
    if isinstance(values, list | tuple):
        if not depth or _BARE.issuperset(map(type, values)):
            return values
        return [unmasked(value, depth - 1) for value in values]
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if values.dtype.kind in "fiub":
        return np.where(np.ma.getmask(values), np.nan, values.data)[()]
    # Times stay times, to be refused: `tolist` would turn some of them into numbers.
    return values.data if values.dtype.kind in "mM" else values.tolist()


def _floats(values: Any) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:  # ragged
        array = np.array(list(values), dtype=object)
    if array.dtype.kind in "mM":
        raise TypeError("an observation must be a number or None, not a time")
    if array.dtype.kind not in "fiub":
        array = np.asarray(values, dtype=object)
        array = np.array([_number(value) for value in array.flat]).reshape(array.shape)
    # One memory layout means one compiled kernel.
    floats = np.asarray(array, np.float64, order="C")
    if not floats.flags.behaved:
        floats = floats.copy()
    if (beyond := np.abs(floats) > LARGEST).any():
        raise ValueError(
            f"an observation must be finite and within ±{LARGEST:g}, not {floats[beyond][0]:g}; "
            "use None or NaN for a missing value"
        )
    return floats


def _column(column: Any, library: str) -> Any:
    """A pandas or polars series as floats with NaN for null, or else as a list to be checked."""
    kind = column.dtype
    if library == "pandas":
        plain = kind.kind in "fiub"
        return column.to_numpy(np.float64, na_value=np.nan) if plain else column.tolist()
    if kind.is_float() or kind.is_integer():
        return column.cast(float).to_numpy()
    cells = column.to_list()
    return [list(cell.values()) if isinstance(cell, dict) else cell for cell in cells]


def _unframed(ys: Any, library: str) -> Any:
    """A column at a time, since a whole frame's conversion would turn dates into numbers."""
    if hasattr(type(ys), "collect"):
        raise TypeError("a LazyFrame holds no values yet; pass its collect()")
    if not hasattr(type(ys), "columns"):
        return _column(ys, library) if hasattr(ys, "dtype") else ys
    table = np.empty(ys.shape)
    named = ys.items() if library == "pandas" else zip(ys.columns, ys, strict=True)
    for place, (name, column) in enumerate(named):
        try:
            table[:, place] = as_series(column, ())[0][:, 0]
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"column {name!r}: {error}; select the columns that make an observation"
            ) from None
    return table


def _describe(shape: Shape) -> str:
    return f"a vector of {shape[0]}" if shape else "a number"


def as_series(ys: Any, shape: Shape | None) -> tuple[Floats, Shape | None]:
    """ys as (steps, dims), and the shape of one observation.

    `shape` is what earlier observations had. It stays None until some value is not a bare
    missing one, which stands for a whole vector too.
    """
    series = _floats(ys if type(ys) is np.ndarray else _array_like(ys))
    given = series.shape[1:]
    if series.ndim not in (1, 2) or given == (0,):
        raise ValueError(f"an observation must be a number or a vector, not of shape {given}")
    if not given and shape != () and np.isnan(series).all():
        return np.full((len(series), *(shape or (1,))), np.nan), shape
    if shape is not None and given != shape:
        raise ValueError(f"this filter takes {_describe(shape)}, but got {_describe(given)}")
    return series.reshape(len(series), *(given or (1,))), given


def _array_like(ys: Any) -> Any:
    if library := library_of(ys):
        ys = _unframed(ys, library)
    if isinstance(ys, str | bytes | Mapping | Set) or not isinstance(ys, Iterable):
        raise TypeError(f"expected a sequence of observations, not {reprlib.repr(ys)}")
    if hasattr(ys, "__array__"):
        return unmasked(ys)
    rows = list(ys)
    if _BARE.issuperset(map(type, rows)):
        return [np.nan if y is None else y for y in rows]
    return _fill_missing_vectors(unmasked(rows))


def _fill_missing_vectors(ys: list[Any]) -> list[Any]:
    vector = next((y for y in ys if np.ndim(y) > 0), None)
    if vector is None:
        return ys
    blank = [np.nan] * len(vector)
    return [blank if _is_missing(y) or (isinstance(y, float) and y != y) else y for y in ys]


def borrow_firsts(last: Floats, series: Floats) -> None:
    """Give each dimension with no `last` value its first, so that smoothing spreads no NaN back."""
    if len(series) and np.isnan(last).any():
        firsts = series[np.isnan(series).argmin(axis=0), range(len(last))]
        last[:] = np.where(np.isnan(last), firsts, last)


def check_enough(series: Floats, needs_spread: bool) -> None:
    """Refuse a series that no fit could learn from."""
    if (~np.isnan(series)).sum(axis=0).min() < 2:
        raise ValueError("cannot fit: every dimension needs at least 2 values that are not missing")
    if needs_spread and (np.nanmin(series, axis=0) == np.nanmax(series, axis=0)).any():
        raise ValueError("cannot fit a noise level to constant values")
