"""`Anomaly`'s entry points. None of them may pass a review of the model.

They call the adaptive model's own entry point for single values, so the two share its compiling.
"""

import math
from typing import Any

import numpy as np
from numba.core import types

from ..adaptive import lines
from ..adaptive.columns import column_of
from ..adaptive.entries import kernels
from ..adaptive.state import noise_of, season_of
from ..addresses import StateAddresses, state_for
from ..changepoint.state import STREAM
from ..compile import builtin, entry, inner, routine
from ..memory import Floats, Struct, address, at, view
from .state import DETECTOR_LENGTH, DETECTORS_AT, GROUP, detector_of
from .step import REST, Verdict, watch

COLUMNS = ("log_pred", "p_anomaly", "index", "change")
PARTS = ("expected", "low", "high", "residual", "period", "pattern")
"""The fields of a step that have one number, and those that have one for each column."""

_LOG_PRED, _P_ANOMALY, _INDEX, _CHANGE = range(len(COLUMNS))
_EXPECTED, _LOW, _HIGH, _RESIDUAL, _PERIOD, _PATTERN = range(len(PARTS))

_step_model = kernels(lines).one


@builtin
def _place_of(_: Any, record: Any) -> Any:
    """A record's address, as the number that `at` takes."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], context.get_value_type(types.int64))

    return types.int64(record), emit


@routine
def _step_column(group: Struct, dim: int, y: float, time: float) -> tuple[float, float, Verdict]:
    """The log density, the period in observations, and the verdict."""
    model = view(address(group, DETECTORS_AT + group.dims * DETECTOR_LENGTH), STREAM)
    stream = column_of(model, dim) if group.dims > 1 else model
    width, season = noise_of(stream).width, season_of(stream)
    step = _step_model(_place_of(stream), y, time)
    log_pred, expected = step[1], step[-2]
    verdict = watch(group, detector_of(group, dim), stream, y, expected, width)
    return log_pred, season.period * season.per_slot, verdict


@inner
def _conclude(group: Struct, start: int) -> int:
    """The step's `change`. Columns whose episodes begin close together share one alarm."""
    index = group.index
    group.index += 1
    if start < 0 or (group.last_alarm and index - group.last_alarm < REST):
        return -1
    start, group.last_alarm = max(start, group.last_alarm + 1), index
    return start


@entry("the anomaly filter for single values", nogil=False)
def one(place: int, y: float, time: float) -> tuple[Any, ...]:
    """The fields of a step, given the state's address."""
    group = view(at(place), GROUP)
    index = group.index
    log_pred, period, now = _step_column(group, 0, y, time)
    change = _conclude(group, now.start)
    return (
        index, log_pred, change if change >= 0 else None, now.p_anomaly,
        now.expected, now.low, now.high, now.residual, period, now.pattern,
    )  # fmt: skip


@entry("the anomaly filter")
def many(
    state: Floats,
    state_addresses: StateAddresses,
    ys: Floats,
    times: Floats,
    first: int,
    end: int,
    columns: Floats,
    parts: Floats,
) -> None:
    """Rows `first` to `end` of ys, which is (steps, dims). `times` may be empty. columns is
    (COLUMNS, steps), and parts (PARTS, steps, dims)."""
    whole, whole_parts = columns.view(np.int64), parts.view(np.int64)
    for t in range(first, end):
        group = view(state_for(state_addresses, t, state), GROUP)
        total, p_anomaly, start, time = 0.0, 0.0, -1, times[t] if len(times) else math.nan
        for dim in range(ys.shape[1]):
            log_pred, period, now = _step_column(group, dim, ys[t, dim], time)
            total += log_pred
            p_anomaly, start = max(p_anomaly, now.p_anomaly), max(start, now.start)
            parts[_EXPECTED, t, dim], parts[_RESIDUAL, t, dim] = now.expected, now.residual
            parts[_LOW, t, dim], parts[_HIGH, t, dim] = now.low, now.high
            parts[_PERIOD, t, dim], whole_parts[_PATTERN, t, dim] = period, now.pattern
        columns[_LOG_PRED, t], columns[_P_ANOMALY, t] = total, p_anomaly
        whole[_INDEX, t] = group.index
        whole[_CHANGE, t] = _conclude(group, start)
