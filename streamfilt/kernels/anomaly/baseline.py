"""What a column usually does: a slow line, a gain on the season, and the size of a move."""

import math
from typing import NamedTuple

from ..adaptive.state import noise_of, season_of, segment_of
from ..compile import cold_path, inner
from ..lanes import Lanes, between, maximum, minimum, where
from ..memory import Struct, load, store
from .state import (
    ABOVE,
    BELOW,
    BLOCK,
    BLOCKS,
    FORMER_LIMIT,
    FORMER_SCALE,
    JUMP_DOWN,
    JUMP_UP,
    LIMIT,
    MAXIMA,
    NOISE,
    PEAK,
    SCALE,
    STATISTICS,
    STILL,
    VALUE,
    lane,
    rows_of,
)

YOUNG = 32
"""A baseline that has learnt from no more values than this has no limits of its own."""

_LEVEL_MEMORY, _SCALE_MEMORY = 250.0, 1000.0
_FORMER_MEMORY = 1000
_STILL = 0.25  # of the usual move


class Forecast(NamedTuple):
    """Three forecasts of a value, and the units in which it is compared with them.

    Attributes:
        model: That of the likeliest segment.
        carried: The last value, moved on by the slope and the season.
        unit: Of the distance from the baseline. It is larger at the season's noisy times, but no
            smaller at its calm ones, where the least stir would count for too much.
        jump_unit: Of the distance from the other two. It follows the season both ways.
    """

    baseline: float
    model: float
    carried: float
    unit: float
    jump_unit: float


@inner
def forecast(detector: Struct, stream: Struct, expected: float) -> Forecast:
    """Move the baseline on to the step that the model has just taken."""
    season = season_of(stream)
    rise = detector.slope * season.elapsed
    detector.level, detector.former_level = detector.level + rise, detector.former_level + rise
    return Forecast(
        detector.level + detector.gain * season.value,
        expected,
        detector.last + rise + detector.gain * (season.value - season.previous),
        max(season.spread, 1.0),
        season.spread * math.sqrt(season.elapsed * (detector.gap + 1.0)),
    )


@inner
def measure(detector: Struct, ahead: Forecast, y: float) -> Lanes:
    """What y adds to each statistic."""
    is_still = abs(y - detector.last_value) <= _STILL * detector.move_size * ahead.jump_unit
    detector.still = detector.still + 1 if is_still else 0
    distance, per_unit = (y - ahead.baseline) / ahead.unit, 1.0 / ahead.jump_unit
    inputs = where(between(ABOVE, BELOW), distance, -distance)
    up, down = y - max(ahead.model, ahead.carried), min(ahead.model, ahead.carried) - y
    inputs = where(between(JUMP_UP, JUMP_DOWN), up * per_unit, inputs)
    inputs = where(between(JUMP_DOWN, NOISE), down * per_unit, inputs)
    excess = abs(y - ahead.carried) * per_unit - detector.jump_size
    inputs = where(between(NOISE, STILL), excess, inputs)
    return where(
        between(0, STATISTICS), where(between(0, STILL), inputs, float(detector.still)), 0.0
    )


@inner
def farthest(detector: Struct, stream: Struct) -> float:
    """The most that one value may add to an average."""
    if detector.count < YOUNG:
        noise = noise_of(stream)
        return float(3.0 * noise.width + YOUNG * abs(noise.drift))
    rows = rows_of(detector)
    return 2.0 * max(lane(rows, LIMIT, ABOVE), lane(rows, LIMIT, BELOW))


@inner
def learn(detector: Struct, stream: Struct, ahead: Forecast, y: float, most: float) -> None:
    """From an ordinary value. `most` is what `farthest` gave."""
    season, rows = season_of(stream), rows_of(detector)
    detector.count += 1
    error = min(max(y - ahead.baseline, -most), most)
    detector.level += error / min(detector.count + 1.0, _LEVEL_MEMORY)
    # A young segment's drift may be part of a wave or of a burst.
    if stream.index - segment_of(stream).start >= _LEVEL_MEMORY:
        detector.slope += (noise_of(stream).drift - detector.slope) / YOUNG
    else:
        detector.slope *= 1.0 - 1.0 / (BLOCK * BLOCKS)
    if season.swing > 0.0:  # least mean squares
        memory = max(_LEVEL_MEMORY, 2.0 * season.period * season.per_slot)
        detector.gain += (error / season.swing) * (season.value / season.swing) / memory

    rate, per_unit = 1.0 / min(detector.count, _SCALE_MEMORY), 1.0 / ahead.jump_unit
    jump = min(abs(y - ahead.carried) * per_unit, most)
    move = min(abs(y - detector.last_value) * per_unit, most + detector.amplitude)
    detector.jump_size += rate * (jump - detector.jump_size)
    detector.move_size += rate * (move - detector.move_size)
    detector.still_share += rate * ((detector.still > 0) - detector.still_share)
    value, scale = load(rows, VALUE), load(rows, SCALE)
    size = where(
        between(JUMP_UP, NOISE), abs(y - ahead.model) * per_unit, maximum(value, 0.0 - value)
    )
    store(rows, SCALE, scale + rate * (minimum(size, most) - scale))


@inner
def restart(detector: Struct, stream: Struct) -> None:
    """Begin afresh from the model's likeliest segment."""
    cold_path()
    rows, segment = rows_of(detector), segment_of(stream)
    detector.level, detector.gain = segment.mean, segment.gain
    detector.count, detector.offset = 0, 0.0
    store(rows, VALUE, where(between(STILL, STATISTICS), load(rows, VALUE), 0.0))


@inner
def set_aside(detector: Struct) -> None:
    """Keep the baseline for a time, in case the stream goes back to it.

    One that has not stood for long may never have been right.
    """
    if detector.clock - detector.restored_at < _LEVEL_MEMORY:
        return
    rows = rows_of(detector)
    detector.former_level, detector.former_gain = detector.level, detector.gain
    detector.former_jump, detector.former_move = detector.jump_size, detector.move_size
    detector.former_share, detector.former_clock = detector.still_share, detector.clock
    detector.former_until = detector.seen + _FORMER_MEMORY
    store(rows, FORMER_SCALE, load(rows, SCALE))
    store(rows, FORMER_LIMIT, load(rows, LIMIT))


@inner
def former_ratio(detector: Struct, stream: Struct, ahead: Forecast, y: float) -> float:
    """How far y is from the baseline that was set aside, as a share of that one's limit."""
    cold_path()
    rows = rows_of(detector)
    error = y - detector.former_level - detector.former_gain * season_of(stream).value
    return float(abs(error) / ahead.unit / lane(rows, FORMER_LIMIT, ABOVE if error > 0 else BELOW))


@inner
def go_back(detector: Struct) -> None:
    """Take up the baseline that was set aside. All that came between was one episode."""
    cold_path()
    rows = rows_of(detector)
    for block in range(detector.former_clock // BLOCK + 1, detector.clock // BLOCK + 1):
        store(rows, MAXIMA + block % BLOCKS, 0.0)
    detector.clock = detector.former_clock
    detector.level, detector.gain = detector.former_level, detector.former_gain
    detector.jump_size, detector.move_size = detector.former_jump, detector.former_move
    detector.still_share, detector.count = detector.former_share, int(_SCALE_MEMORY)
    detector.former_until, detector.held_until, detector.restored_at = 0, 0, detector.clock
    store(rows, SCALE, load(rows, FORMER_SCALE))
    store(rows, LIMIT, load(rows, FORMER_LIMIT))
    store(rows, VALUE, 0.0)
    store(rows, PEAK, 0.0)
