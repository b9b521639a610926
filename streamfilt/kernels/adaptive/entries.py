"""The adaptive filter's entry points, which Python calls. None of them may pass a review."""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .. import brackets
from ..addresses import StateAddresses, state_for
from ..changepoint.entries import COLUMNS, SETTLED, record_moments
from ..changepoint.state import STREAM, alarm_of, components_of
from ..compile import entry
from ..memory import Floats, Struct, address, at, unroll_loops, view
from .columns import column_of, join
from .relearn import relearn
from .state import noise_of, season_of, segment_of
from .step import advance, conclude, local_level

_LOG_PRED, _P_CHANGE, _P_RECENT, _P_SINCE_ALARM, _DISCARDED, _SETTLED = range(6)
_RUN_LENGTH, _CHANGE, _INDEX = range(6, len(COLUMNS))

PARTS = ("mean", "precision", "expected", "period", "moved")
"""The fields of a step that have a number for each column."""

_MEAN, _PRECISION, _EXPECTED, _PERIOD, _MOVED = range(len(PARTS))

ELAPSED, PULL, LOCAL_LEVEL, NOTES = range(4)
"""What the smoother's tape has of each step, beyond the components."""


class Kernels(NamedTuple):
    """The entry points for one model. Each compiles when it is first called."""

    one: Callable[..., tuple[Any, ...]]
    many: Callable[..., None]
    record: Callable[..., None]


@functools.cache
def kernels(model: ModuleType) -> Kernels:
    name = model.__name__.rpartition(".")[2]

    # Handing the GIL over for so short a call would cost far more than the call.
    @entry(f"the adaptive changepoint filter for single values ({name})", nogil=False)
    def one(place: int, y: float, time: float) -> tuple[Any, ...]:
        """`place` is the state's address, which is cheaper to pass than the array."""
        stream = view(at(place), STREAM)
        index, season = stream.index, season_of(stream)
        log_pred, expected = advance(model, stream, y, time)
        now = conclude(model, stream, log_pred, expected)
        alarm = now.change if now.change >= 0 else None
        return (
            index, log_pred, alarm, now.p_change, now.p_recent, now.run_length, now.mean,
            now.precision, alarm_of(stream).probability, components_of(stream).discarded,
            expected, season.period * season.per_slot,
        )  # fmt: skip

    @entry(f"the adaptive changepoint filter ({name})")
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
        unroll_loops()
        dims, whole, changes = ys.shape[1], columns.view(np.int64), np.empty(ys.shape[1])
        for t in range(first, end):
            group = view(state_for(state_addresses, t, state), STREAM)
            index, time = group.index, times[t] if len(times) else math.nan
            total = p_change = p_recent = p_since_alarm = discarded = 0.0
            run_length, change = index, -1
            for dim in range(dims):
                stream = column_of(group, dim) if dims > 1 else group
                log_pred, expected = advance(model, stream, ys[t, dim], time)
                now, season = conclude(model, stream, log_pred, expected), season_of(stream)
                total += log_pred
                p_change += (1.0 - p_change) * now.p_change
                p_recent += (1.0 - p_recent) * now.p_recent
                p_since_alarm += (1.0 - p_since_alarm) * alarm_of(stream).probability
                discarded = max(discarded, components_of(stream).discarded)
                run_length, change = min(run_length, now.run_length), max(change, now.change)
                parts[_MEAN, t, dim], parts[_PRECISION, t, dim] = now.mean, now.precision
                parts[_EXPECTED, t, dim] = expected
                parts[_PERIOD, t, dim] = season.period * season.per_slot
                parts[_MOVED, t, dim], changes[dim] = dims == 1 and now.change >= 0, now.change
            if dims > 1:
                group.index += 1
                if change >= 0:
                    change = join(group, address(changes, 0), address(parts[_MOVED, t], 0))
            columns[_LOG_PRED, t], columns[_DISCARDED, t] = total, discarded
            columns[_P_CHANGE, t], columns[_P_RECENT, t] = p_change, p_recent
            columns[_P_SINCE_ALARM, t] = p_since_alarm
            columns[_SETTLED, t] = p_change < SETTLED + group.hazard or index == 0
            whole[_RUN_LENGTH, t], whole[_CHANGE, t], whole[_INDEX, t] = run_length, change, index

    @entry(f"the adaptive changepoint smoother ({name})")
    def record(
        state: Floats,
        ys: Floats,
        times: Floats,
        marks: Struct,
        weights: Floats,
        moments: Floats,
        rows: Floats,
        notes: Floats,
    ) -> None:
        """Filter one column onto a tape, as `changepoint.entries` does. notes is (steps, NOTES)."""
        stream = view(address(state, 0), STREAM)
        components, segment, slots = components_of(stream), segment_of(stream), weights.shape[1]
        for t in range(len(ys)):
            log_pred, expected = advance(model, stream, ys[t], times[t])
            record_moments(model, model, stream, moments[t])
            conclude(model, stream, log_pred, expected)
            brackets.record(components, marks[t], address(weights, t * slots))
            notes[t, ELAPSED], notes[t, PULL] = season_of(stream).elapsed, segment.pull
            notes[t, LOCAL_LEVEL] = local_level(segment)
            if len(rows):
                brackets.record_statistics(components, address(rows[t], 0), slots)

    return Kernels(one, many, record)


@entry("the noise of a stream, learnt afresh")
def relearn_noise(state: Floats, values: Floats, scratch: Floats) -> None:
    """At least two values, none of them missing, and as much scratch."""
    noise = noise_of(view(address(state, 0), STREAM))
    relearn(noise, address(values, 0), len(values), address(scratch, 0))
