"""`Changepoint`'s entry points, which Python calls."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .. import brackets
from ..addresses import StateAddresses, state_for
from ..compile import entry, inner
from ..components import blocks_in_use
from ..elementary import log
from ..lanes import WIDTH
from ..memory import Address, Floats, Struct, address, at, store, unroll_loops, view
from ..reset import count_after_admitting
from .state import STREAM, VALUE_AT, alarm_of, components_of
from .step import advance, averages_of, choose_ahead, own_rows, report

COLUMNS = (
    "log_pred", "p_change", "p_recent", "p_since_alarm", "discarded", "settled", "run_length",
    "change", "index",
)  # fmt: skip
"""The rows of the table that `many` fills. The last three hold int64."""

_LOG_PRED, _P_CHANGE, _P_RECENT, _P_SINCE_ALARM, _DISCARDED, _SETTLED = range(6)
_RUN_LENGTH, _CHANGE, _INDEX = range(6, len(COLUMNS))

SETTLED = 0.1
"""A stray value pulls the mean towards itself, for as long as it might be a change. So a step
describes its segment only while `p_change` is within this of the hazard."""

MEAN, PRECISION, SLOPE, MOMENTS = range(4)


_USUAL_COUNT = 32
"""A batch has code of its own for the default number of components, with no loops over blocks."""


@inner
def _step(
    family: ModuleType, joint: ModuleType, stream: Struct, count: int, y: Address, dims: int
) -> tuple[Any, ...]:
    """log_pred, and then what `report` returns."""
    factor, exponent = advance(family, joint, stream, count, y, dims)
    beliefs = report(family, joint, stream, count)
    return exponent + log(factor), *beliefs


@inner
def record_moments(family: ModuleType, joint: ModuleType, stream: Struct, table: Floats) -> None:
    components = components_of(stream)
    blocks = table.shape[2] // WIDTH
    for dim in range(stream.dims):
        rows = address(table, dim * MOMENTS * blocks * WIDTH)
        for number in range(blocks_in_use(components)):
            mean, precision, slope = joint.moments(
                family, stream, own_rows(components, number), dim
            )
            store(rows, MEAN * blocks + number, mean)
            store(rows, PRECISION * blocks + number, precision)
            store(rows, SLOPE * blocks + number, slope)


class Kernels(NamedTuple):
    """The entry points for one family. Each compiles when it is first called."""

    one: Callable[..., tuple[Any, ...]]
    many: Callable[..., None]
    record: Callable[..., None]


@functools.cache
def kernels(family: ModuleType, joint: ModuleType, vector: bool) -> Kernels:
    """Kernels for numbers are compiled apart, which frees them of every loop over dimensions."""
    name = family.__name__.rpartition(".")[2]
    name += " vector" if vector else ""

    # Handing the GIL over for so short a call would cost far more than the call.
    @entry(f"the {name} changepoint filter for single values", nogil=False, inlines=family)
    def one(place: int, y: float) -> tuple[Any, ...]:
        """`place` is the state's address, which is cheaper to pass than the array."""
        state = at(place)
        stream = view(state, STREAM)
        stream.value = y
        index, components = stream.index, components_of(stream)
        log_pred, p_change, p_recent, run_length, change, mean, precision = _step(
            family, joint, stream, count_after_admitting(components), address(state, VALUE_AT), 1
        )
        alarm = change if change >= 0 else None
        return (
            index, log_pred, alarm, p_change, p_recent, run_length, mean, precision,
            alarm_of(stream).probability, components.discarded,
        )  # fmt: skip

    @entry(f"the {name} changepoint filter", inlines=family)
    def many(
        state: Floats,
        state_addresses: StateAddresses,
        ys: Floats,
        columns: Floats,
        averages: Floats,
    ) -> None:
        """ys is (steps, dims), columns (COLUMNS, steps) and averages (2, steps, dims)."""
        if not vector:
            unroll_loops()
        steps, dims = len(ys), ys.shape[1] if vector else 1
        whole = columns.view(np.int64)
        for t in range(steps):
            stream, y = view(state_for(state_addresses, t, state), STREAM), address(ys, t * dims)
            index, components = stream.index, components_of(stream)
            count = count_after_admitting(components)
            if count == _USUAL_COUNT and not vector:
                # A bare constant has a type of its own, for which numba would compile `_step` anew.
                usual: Any = np.int64(_USUAL_COUNT)
                step = _step(family, joint, stream, usual, y, dims)
            else:
                step = _step(family, joint, stream, count, y, dims)
            log_pred, p_change, p_recent, run_length, change, mean, precision = step
            columns[_LOG_PRED, t], columns[_DISCARDED, t] = log_pred, components.discarded
            columns[_P_CHANGE, t], columns[_P_RECENT, t] = p_change, p_recent
            columns[_P_SINCE_ALARM, t] = alarm_of(stream).probability
            columns[_SETTLED, t] = p_change < SETTLED + stream.hazard or index == 0
            whole[_RUN_LENGTH, t], whole[_CHANGE, t], whole[_INDEX, t] = run_length, change, index
            for dim in range(dims):
                if dim > 0:
                    mean, precision = averages_of(family, joint, stream, dim)
                averages[MEAN, t, dim], averages[PRECISION, t, dim] = mean, precision

    @entry(f"the {name} changepoint smoother", inlines=family)
    def record(
        state: Floats, ys: Floats, marks: Struct, weights: Floats, moments: Floats, rows: Floats
    ) -> None:
        """Filter ys onto a tape. weights is (steps, slots), moments (steps, dims, MOMENTS,
        slots), and rows (steps, 1 + the model's rows, slots), or empty to leave those out."""
        stream = view(address(state, 0), STREAM)
        components = components_of(stream)
        steps, dims, slots = len(ys), ys.shape[1] if vector else 1, weights.shape[1]
        for t in range(steps):
            count = count_after_admitting(components)
            advance(family, joint, stream, count, address(ys, t * dims), dims)
            choose_ahead(stream, count)
            brackets.record(components, marks[t], address(weights, t * slots))
            record_moments(family, joint, stream, moments[t])
            if len(rows):
                brackets.record_statistics(
                    components, address(rows, t * (1 + components.rows) * slots), slots
                )

    return Kernels(one, many, record)
