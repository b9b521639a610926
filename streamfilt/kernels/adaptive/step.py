"""The adaptive filter's step on one column. `model` is `lines` or `counts`.

A model has `fresh`, ROWS, PLAIN_ROWS, SCRATCH and HAS_GAIN for its layout. Each step calls its
`prepare`, `expected` and `is_idle`; then `predict`, `learn` and `moments`, as `changepoint.step`
does for any segments; then `observe` for what the stream as a whole learns, and `describe` for the
likeliest segment.
"""

import math
from types import ModuleType
from typing import NamedTuple

from ..changepoint.state import VALUE_AT, alarm_of, components_of
from ..changepoint.step import admit, skip, summarise, take
from ..compile import cold_path, inner
from ..components import START, WEIGHT, cell
from ..elementary import log
from ..memory import Struct, address
from ..reset import count_after_admitting
from ..scale import WARM_UP, hazard_factor
from . import alarms, jobs, season
from .state import record_of, segment_of

_GROWN = 32  # values


class Beliefs(NamedTuple):
    log_pred: float
    change: int
    p_change: float
    p_recent: float
    run_length: int
    mean: float
    precision: float
    expected: float


@inner
def advance(model: ModuleType, stream: Struct, y: float, time: float) -> tuple[float, float]:
    """Take in an observation. Returns its log density, and the value that was expected."""
    observed, count = not math.isnan(y), count_after_admitting(components_of(stream))
    stream.value = y
    if record_of(stream).ruled_out:
        alarms.rule_out(stream)
    # Until a value shows that a stream has vectors, its missing ones are only counted.
    season.enter(stream, y, time if observed or stream.seen else math.nan)
    model.prepare(stream)
    expected = model.expected(stream) if stream.seen else y

    # The hazard alone would make a change certain in a silent or a constant stream.
    hazard_scale = 0.0
    if observed and stream.seen and not model.is_idle(stream, y):
        hazard_scale = hazard_factor(stream.gap, max(stream.hazard, stream.hazard_after_reset))
    admit(stream, count, hazard_scale)
    factor, exponent = 1.0, 0.0
    if observed:
        factor, exponent = take(model, model, stream, count, address(stream, VALUE_AT), 1)
        model.observe(stream, y)
    else:
        skip(model, model, stream, address(stream, VALUE_AT), 1)
    alarm = alarm_of(stream)
    if stream.seen < WARM_UP:
        alarm.earliest = max(alarm.earliest, stream.index + 1)
    if stream.seen == 0:
        alarm.since = stream.index
    elif stream.seen == _GROWN and alarm.earliest < stream.index:
        # A start that could never be reported would otherwise take a later change down with it.
        alarm.since = max(alarm.since, alarm.earliest - 1)
    stream.index += 1
    stream.seen += observed
    stream.gap = 0 if observed else stream.gap + 1
    return exponent + log(factor), expected


@inner
def _heaviest_older(components: Struct) -> int:
    """Where the weight is spread over many starts, one stray value can outweigh each of them."""
    cold_path()
    heaviest = 0
    for slot in range(1, components.count - 1):
        if cell(components, WEIGHT, slot)[0] > cell(components, WEIGHT, heaviest)[0]:
            heaviest = slot
    return heaviest


@inner
def conclude(model: ModuleType, stream: Struct, log_pred: float, expected: float) -> Beliefs:
    """What is believed after `advance`, and any alarm."""
    components, segment = components_of(stream), segment_of(stream)
    p_change, p_recent, slot, mean, precision = summarise(model, model, stream, components.count)
    if slot == components.count - 1 and p_change < 0.5:
        slot = _heaviest_older(components)
    stopped = jobs.watch(stream, stream.value - expected)
    segment.start = int(cell(components, START, slot)[0])
    model.describe(stream, slot, segment)
    if segment.pull > 0.0:
        mean += segment.pull * (local_level(segment) - mean)
    change = max(stopped, alarms.watch(stream))
    if stopped >= 0:
        alarm_of(stream).probability = max(alarm_of(stream).probability, alarm_of(stream).threshold)
    run_length = stream.index - 1 - segment.start
    return Beliefs(log_pred, change, p_change, p_recent, run_length, mean, precision, expected)


@inner
def local_level(segment: Struct) -> float:
    """Where the level would be if the noise never reverted. `pull` draws `mean` towards it."""
    return float(segment.level + segment.centre + segment.residual)
