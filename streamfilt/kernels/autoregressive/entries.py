"""The entry points, which Python calls: those of `changepoint.entries`, with more fields."""

from typing import Any

import numpy as np

from .. import brackets
from ..addresses import StateAddresses, state_for
from ..changepoint.entries import COLUMNS, SETTLED, Kernels, record_moments
from ..changepoint.state import STREAM, VALUE_AT, alarm_of, components_of
from ..changepoint.step import averages_of
from ..compile import entry
from ..components import START, cell
from ..memory import Floats, Struct, address, at, view
from .state import column_of
from .step import THIS, advance, report

PARTS = ("mean", "precision", "expected", "order")
"""What `many` gives for each column."""

_LOG_PRED, _P_CHANGE, _P_RECENT, _P_SINCE_ALARM, _DISCARDED, _SETTLED = range(6)
_RUN_LENGTH, _CHANGE, _INDEX = range(6, len(COLUMNS))
_MEAN, _PRECISION, _EXPECTED, _ORDER = range(len(PARTS))


@entry("the autoregressive changepoint filter for single values", nogil=False)
def one(place: int, y: float) -> tuple[Any, ...]:
    state = at(place)
    stream = view(state, STREAM)
    stream.value, index, column = y, stream.index, column_of(stream, 0)
    log_pred = advance(stream, address(state, VALUE_AT))
    p_change, p_recent, run_length, change, mean, precision = report(stream)
    return (
        index, log_pred, change if change >= 0 else None, p_change, p_recent, run_length, mean,
        precision, alarm_of(stream).probability, components_of(stream).discarded, column.expected,
        column.order,
    )  # fmt: skip


@entry("the autoregressive changepoint filter")
def many(
    state: Floats, state_addresses: StateAddresses, ys: Floats, columns: Floats, parts: Floats
) -> None:
    """ys is (steps, dims), columns (COLUMNS, steps) and parts (PARTS, steps, dims)."""
    whole, dims = columns.view(np.int64), ys.shape[1]
    for t in range(len(ys)):
        stream = view(state_for(state_addresses, t, state), STREAM)
        whole[_INDEX, t] = index = stream.index
        columns[_LOG_PRED, t] = advance(stream, address(ys, t * dims))
        p_change, p_recent, whole[_RUN_LENGTH, t], whole[_CHANGE, t], mean, precision = report(
            stream
        )
        columns[_P_CHANGE, t], columns[_P_RECENT, t] = p_change, p_recent
        columns[_P_SINCE_ALARM, t] = alarm_of(stream).probability
        columns[_DISCARDED, t] = components_of(stream).discarded
        columns[_SETTLED, t] = p_change < SETTLED + stream.hazard or index == 0
        for dim in range(dims):
            if dim > 0:
                mean, precision = averages_of(THIS, THIS, stream, dim)
            column = column_of(stream, dim)
            parts[_MEAN, t, dim], parts[_PRECISION, t, dim] = mean, precision
            parts[_EXPECTED, t, dim], parts[_ORDER, t, dim] = column.expected, column.order


@entry("the autoregressive changepoint smoother")
def record(
    state: Floats, ys: Floats, marks: Struct, weights: Floats, moments: Floats, rows: Floats
) -> None:
    """Filter ys onto a tape. Of the components' rows it keeps at most the starts."""
    stream = view(address(state, 0), STREAM)
    components = components_of(stream)
    for t in range(len(ys)):
        advance(stream, address(ys, t * ys.shape[1]))
        report(stream)  # an alarm may restart the regressions
        brackets.record(components, marks[t], address(weights, t * weights.shape[1]))
        record_moments(THIS, THIS, stream, moments[t])
        for slot in range(components.count if len(rows) else 0):
            rows[t, 0, slot] = cell(components, START, slot)[0]


KERNELS = Kernels(one, many, record)
