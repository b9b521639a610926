"""Checks the times of observations, and turns them into seconds since 1970, with NaN for none."""

import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import clock
from ..errors import BadValueError, about
from ..kernels.memory import Floats
from .frames import library_of

_FARTHEST = 1e15


def as_seconds(time: Any) -> float:
    """A datetime, a date, ISO 8601 text or a number of seconds. With no zone it counts as UTC."""
    if type(time) is float or (isinstance(time, numbers.Real) and not isinstance(time, bool)):
        if abs(float(time)) > _FARTHEST:
            raise ValueError(
                f"a time must be within ±{_FARTHEST:g} seconds, not {reprlib.repr(time)}"
            )
        return float(time)
    text = clock.iso(time)
    return math.nan if text is None else clock.instant(text) / clock.SECOND


def as_times(times: Any, ys: Any, count: int) -> Floats | None:
    """One for each of so many observations. With none given, those of a pandas index, if any."""
    if times is None:
        times = getattr(ys, "index", None) if library_of(ys) == "pandas" else None
        if _kind(times) != "M":
            return None
    if isinstance(times, str | bytes) or not isinstance(times, Iterable):
        raise TypeError(f"expected a time for each observation, not {reprlib.repr(times)}")
    if library_of(times) == "polars":
        times = times.to_numpy()  # type: ignore[attr-defined]
    if _kind(times) == "M":
        since = np.asarray(times, "datetime64[us]") - np.datetime64(0, "us")
        seconds = np.where(np.isnat(since), np.nan, since.astype(np.int64) / clock.SECOND)
    elif (
        type(times) is np.ndarray
        and times.dtype.kind in "fiu"
        and not (abs(times) > _FARTHEST).any()
    ):
        seconds = times.astype(np.float64)
    else:
        seconds = np.array([as_seconds(time) for time in times], np.float64)
    if seconds.shape != (count,):
        raise ValueError(f"there are {count:,} observations but {seconds.size:,} times")
    return seconds


def require_times(series: Floats, seconds: Floats | None) -> None:
    """Refuse a value with no time, as a filter whose `period` is a duration must."""
    timeless = True if seconds is None else np.isnan(seconds)
    if (timeless & ~np.isnan(series).all(axis=1)).any():
        raise BadValueError(about("period", "is a duration, so each value needs a time"))


def _kind(times: Any) -> str | None:
    return getattr(getattr(times, "dtype", None), "kind", None)
