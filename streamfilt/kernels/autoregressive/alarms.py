"""The alarm under a learnt prior.

One odd cycle of a waveform looks like a change until the next arrives. So an alarm waits, and the
stronger the evidence, the less.
"""

import math

from ..changepoint.state import alarm_of, components_of
from ..compile import routine
from ..components import likeliest_start
from ..memory import Struct
from .state import column_of

MARGIN, PATIENCE = 20.0, 200.0
"""The log odds that an alarm needs beyond `threshold`, and the steps over which they fall to 0."""

SHORTEST = 64
"""Starts this close to a change are part of it. One that is reported this soon is abrupt."""

FIRST_STEPS = 128
"""A change placed so soon after the regressions begin passes in silence, unless it is abrupt."""


@routine
def _only_settles(stream: Struct, start: int) -> bool:
    """Whether a segment wins only because the last overstated its noise, before `start` as after.

    On a very clean signal, a segment's first errors outweigh all its later ones.
    """
    overstated = surprised = False
    for dim in range(stream.dims):
        column = column_of(stream, dim)
        overstated |= column.overstated_from < start <= column.overstated_to
        surprised |= column.surprised_at >= start
    return overstated and not surprised


@routine
def decide(stream: Struct, observed: bool) -> int:
    """The start of the change to report, or -1. `alarm.probability` is already set."""
    alarm, index = alarm_of(stream), stream.index - 1
    if alarm.probability < 0.5:
        alarm.certain_at = 0
    if not observed or alarm.probability < alarm.threshold:
        return -1
    if alarm.certain_at == 0:
        alarm.certain_at = index
    likeliest = likeliest_start(components_of(stream), alarm.since)
    if likeliest <= alarm.certain_at:  # a later start is a second change
        alarm.candidate = likeliest
    margin = MARGIN * max(1.0 - (index - alarm.certain_at) / PATIENCE, 0.0)
    if (1.0 - alarm.probability) * math.exp(margin) > 1.0 - alarm.threshold:
        return -1
    start = alarm.candidate
    alarm.since, alarm.certain_at = max(alarm.certain_at, start + SHORTEST), 0
    abrupt = index - start < SHORTEST
    if abrupt:
        # Rows whose lags straddle an abrupt change would haunt the new segment's regression.
        for dim in range(stream.dims):
            column = column_of(stream, dim)
            column.restart_at = start + column.window + 4
    # A first segment that is short beside the wait has shown little but its own learning.
    first_length = start - (alarm.earliest - FIRST_STEPS)
    early = not abrupt and first_length < max(FIRST_STEPS, (index - start) // 2)
    return -1 if early or _only_settles(stream, start) else int(start)
