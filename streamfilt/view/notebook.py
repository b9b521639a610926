"""`streamfilt.plot`."""

import numbers
import reprlib
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import clock
from .._extras import require
from ..engine.protocols import Event
from ..filters.base import Filter
from ..filters.observations import as_series
from ..filters.times import as_seconds
from . import readings
from .compose import Naming
from .plots import choose
from .recorder import Recorder
from .run_lengths import Follower, observations
from .trace import Form, Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHUNK = 4096


def plot(
    source: Filter | Iterable[Event], ys: Any = None, *, times: Any = None, title: str | None = None
) -> "Figure":
    """Draw what a filter makes of a series, or the events of a run, as a matplotlib figure.

    Args:
        source: A filter, which carries on from where it is but is left untouched. Or events,
            with `step` events among them.
        ys: With a filter, its observations. A pandas object lends its names and its dates.
        times: With a filter, the time of each observation, which a season follows. Numbers are
            seconds since 1970.
        title: In place of the filter's name. With several charts, it precedes the first one's.
    """
    require("plot")
    from .drawing import draw

    recorder, naming = Recorder(), Naming()
    if isinstance(source, Filter):
        if ys is None:
            raise TypeError("plot needs a series after the filter, as in plot(Changepoint(), ys)")
        _run(recorder, source, ys, times)
        names = getattr(ys, "columns", [getattr(ys, "name", None)])
        naming = Naming([str(name) for name in names if name is not None])
    elif ys is not None or times is not None:
        raise TypeError(f"plot takes a filter before a series, not {reprlib.repr(source)}")
    else:
        _replay(recorder, source)
    charts, notes = choose(recorder, naming)
    if not charts:
        raise ValueError("there is nothing to draw: plot needs observations, or step events")
    if title is not None:
        charts[0].title = title if len(charts) == 1 else f"{title}: {charts[0].title}"
    return draw(charts, notes)


def _replay(recorder: Recorder, source: Iterable[Event]) -> None:
    events = iter(source)
    while some := list(islice(events, _CHUNK)):
        if not isinstance(some[0], Mapping) or "type" not in some[0]:
            raise TypeError(
                f"expected events, not {reprlib.repr(some[0])}; "
                "to draw a series, give a filter first, as in plot(Changepoint(), ys)"
            )
        recorder.take(some)
        if recorder.is_due:
            recorder.settle()


def _run(recorder: Recorder, model: Filter, ys: Any, times: Any) -> None:
    series, shape = as_series(ys, model._shape)
    if not len(series):
        return
    series = series if shape else series[:, 0]
    first, follower = model._next_index(), Follower(model)
    instants, zoned = _instants(ys, times, len(series))
    trace = Trace(None, model.kind, Form((), tuple, transformed=False, zoned=zoned), first)
    untyped: Any = model
    if model._time_unit is None:
        steps = follower.follow(series, instants)
        smoothed = model._smooth_next(*observations(model, series, instants))
    else:
        dt = np.diff(instants, prepend=np.nan).clip(0) / (1000 * model._time_unit)
        twin: Any = follower.model
        steps, smoothed = twin.update_many(series, dt), untyped._smooth_next(series, dt)
    steps["value"] = series
    for row in np.flatnonzero(steps["change"] >= 0).tolist():
        trace.alarm(int(steps["change"][row]), first + row)
    trace.follower, trace.last_index = follower, first + len(series) - 1
    recorder.traces[None, trace.name] = trace
    recorder.settle()
    trace.add(steps["index"], {"time": instants})
    for columns in (steps, smoothed):
        fields = readings.sources(columns, smoothed=columns is smoothed)
        trace.add(steps["index"], {n: readings.floats(columns[f]) for n, f in fields.items()})


def _instants(ys: Any, times: Any, size: int) -> tuple[Any, bool]:
    """Milliseconds since 1970, and whether the times have a zone."""
    if times is None:
        times = getattr(ys, "index", None)
        if getattr(getattr(times, "dtype", None), "kind", None) != "M":
            return np.full(size, np.nan), False
    if len(times) != size:
        raise ValueError(f"there are {size:,} observations but {len(times):,} times")
    if getattr(dtype := getattr(times, "dtype", None), "kind", None) == "M":
        since = np.asarray(times, "datetime64[us]") - np.datetime64(0, "us")
        return since / np.timedelta64(1, "ms"), getattr(dtype, "tz", None) is not None
    if all(isinstance(time, numbers.Real) for time in times):
        return 1000 * np.array([as_seconds(time) for time in times]), True
    texts = [clock.iso(time) for time in times]
    return readings.instants(texts), readings.has_zone(texts[0])
