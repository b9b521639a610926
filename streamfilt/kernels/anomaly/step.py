"""A detector's step, which follows that of its column's model."""

import math
from typing import NamedTuple

from ..adaptive.state import FIRSTS, season_of
from ..compile import cold_path, inner
from ..lanes import WIDTH, Lanes, between, fma, greatest, maximum, minimum, where
from ..memory import Struct, load, store
from . import baseline, limits
from .baseline import YOUNG, Forecast
from .state import (
    ABOVE,
    BELOW,
    BLOCK,
    BLOCKS,
    JUMP_DOWN,
    JUMP_UP,
    LIMIT,
    MAXIMA,
    NOISE,
    ONSET,
    PEAK,
    STATISTICS,
    STILL,
    UNCLIPPED,
    VALUE,
    lane,
    rows_of,
    windows,
)

PATTERNS = ("none", "high", "low", "noisy", "flat")
_NONE, _HIGH, _LOW, _NOISY, _FLAT = range(len(PATTERNS))

WARM_UP = FIRSTS + YOUNG
"""So many values raise no alarm. The model needs the first of them, and the baseline the rest."""

REST = 50
"""An episode ends after so many ordinary values in a row."""

LONGEST = 300
"""One that lasts so long, and half a season, is the new normal."""

# Shares of a statistic's limit.
_RISING, _GOES_ON, _CLIPPED = 0.5, 0.8, 1.5


class Verdict(NamedTuple):
    """A column's part of a step. `start` is that of the episode that it reports, or -1."""

    p_anomaly: float
    expected: float
    low: float
    high: float
    residual: float
    pattern: int
    start: int


@inner
def _band(detector: Struct, ahead: Forecast, width: float) -> tuple[float, float, float]:
    """The expected value, and the least and greatest that would not be unusual by themselves."""
    if detector.seen < WARM_UP:
        return ahead.model, ahead.model - width, ahead.model + width
    rows = rows_of(detector)
    low = ahead.baseline - ahead.unit * lane(rows, LIMIT, BELOW)
    high = ahead.baseline + ahead.unit * lane(rows, LIMIT, ABOVE)
    if (detector.duration and not detector.quiet) or not low <= ahead.model <= high:
        # The model may have followed the anomaly.
        return min(max(ahead.baseline + detector.offset, low), high), low, high
    least = min(ahead.model, ahead.carried) - ahead.jump_unit * lane(rows, LIMIT, JUMP_DOWN)
    most = max(ahead.model, ahead.carried) + ahead.jump_unit * lane(rows, LIMIT, JUMP_UP)
    return ahead.model, max(low, least), min(high, most)


@inner
def _average(detector: Struct, inputs: Lanes, most: float) -> Lanes:
    """Move the statistics on, and return them."""
    rows, spans = rows_of(detector), windows()
    rate, value = 2.0 / (spans + 1.0), load(rows, VALUE)
    # In this form a window of 1 keeps nothing of the last value, not even its rounding.
    unclipped = load(rows, UNCLIPPED) if detector.duration else value
    unclipped = fma(rate, inputs, (1.0 - rate) * unclipped)
    store(rows, UNCLIPPED, unclipped)
    store(rows, PEAK, maximum(load(rows, PEAK), unclipped))
    clipped = where(spans > 1.0, minimum(maximum(inputs, -most), most), inputs)
    value = fma(rate, clipped, (1.0 - rate) * value)
    store(rows, VALUE, value)
    return value


@inner
def _describe(detector: Struct, index: int) -> tuple[int, int]:
    """The pattern and the onset of the statistic that is furthest above its limit."""
    cold_path()
    rows, chosen, most = rows_of(detector), 0, 0.0
    for number in range(STATISTICS):
        ratio = lane(rows, VALUE, number) / lane(rows, LIMIT, number)
        if ratio > most:
            chosen, most = number, ratio
    onset = min(int(lane(rows, ONSET, chosen)), index)
    if chosen >= NOISE:
        return _FLAT if chosen == STILL else _NOISY, onset
    return _HIGH if chosen < BELOW or chosen == JUMP_UP else _LOW, onset


@inner
def _is_return(detector: Struct, jump: float) -> bool:
    """Whether a jump undoes the one that began the last episode.

    A stream that wanders or climbs soon looks ordinary in a dip, and its end would be a new one.
    """
    if detector.seen - detector.jumped_at > LONGEST:
        detector.unreturned = 0.0
    elif abs(jump + detector.unreturned) < 0.5 * abs(detector.unreturned):
        detector.unreturned = 0.0
        return True
    return False


@inner
def _escalates(detector: Struct, error: float, unit: float) -> bool:
    """Whether a value is so far beyond the rest of its episode that it begins another."""
    cold_path()
    rows, farthest = rows_of(detector), 0.0
    for number in (ABOVE, BELOW):
        farthest = max(farthest, lane(rows, PEAK, number), lane(rows, LIMIT, number))
    return bool(abs(error) > 2.0 * farthest * unit and not detector.still)


@inner
def _follow_episode(group: Struct, detector: Struct, stream: Struct, ratio: float) -> None:
    """A whole episode leaves one maximum, so that a long one does not pass for a routine."""
    cold_path()
    rows, season = rows_of(detector), season_of(stream)
    detector.duration += 1
    detector.quiet = 0 if ratio > _GOES_ON else detector.quiet + 1
    bound, value = _CLIPPED * load(rows, LIMIT), load(rows, VALUE)
    store(rows, VALUE, minimum(maximum(value, 0.0 - bound), bound))
    if not detector.quiet and detector.duration >= max(
        LONGEST, 0.5 * season.period * season.per_slot
    ):
        limits.accept(group, detector, stream)
    elif detector.quiet < REST:
        return
    detector.duration = detector.quiet = 0
    limits.keep_peak(detector)
    limits.refresh(group, detector, stream)


@inner
def _count_ordinary(group: Struct, detector: Struct, stream: Struct) -> None:
    due = (detector.clock + 1) % limits.REFRESH == 0 or detector.seen == WARM_UP
    if due:
        limits.keep_peak(detector)
        limits.refresh(group, detector, stream)
    detector.clock += 1
    if detector.clock % BLOCK == 0:
        store(rows_of(detector), MAXIMA + detector.clock // BLOCK % BLOCKS, 0.0)


@inner
def _judge(
    group: Struct, detector: Struct, stream: Struct, ahead: Forecast, y: float
) -> tuple[float, int, int]:
    """The greatest ratio of a statistic to its limit, its pattern, and the start of an episode."""
    rows, most = rows_of(detector), baseline.farthest(detector, stream)
    inputs = baseline.measure(detector, ahead, y)
    escalates = detector.duration >= REST and _escalates(detector, y - ahead.baseline, ahead.unit)
    value = _average(detector, inputs, most)
    ratios = value / load(rows, LIMIT) if detector.seen > WARM_UP else 0.0 * value
    ratio, pattern, start = greatest(ratios), _NONE, -1
    # A flat line begins with the value that is then repeated.
    still = between(STILL, WIDTH)
    ordinary = where(still, value, ratios) < _RISING
    store(rows, ONSET, where(ordinary, group.index + where(still, 0.0, 1.0), load(rows, ONSET)))

    if ratio > 1.0 and detector.seen < detector.former_until:
        former = baseline.former_ratio(detector, stream, ahead, y)
        if former < 1.0:
            baseline.go_back(detector)
            return former, _NONE, -1
    if escalates:
        detector.duration = 0
        store(rows, ONSET, float(group.index))
    returns = detector.unreturned != 0.0 and _is_return(detector, y - ahead.carried)
    if ratio > 1.0:
        pattern, onset = _describe(detector, group.index)
        jumps = between(JUMP_UP, NOISE)
        if not (detector.duration or (returns and greatest(where(jumps, 0.0, ratios)) <= 1.0)):
            start, detector.jumped_at = onset, detector.seen
            jumped = greatest(where(jumps, ratios, 0.0)) > 1.0
            detector.unreturned = y - ahead.carried if jumped else 0.0
    elif ratio < _RISING and not detector.duration:
        detector.offset = ahead.model - ahead.baseline

    in_episode = detector.duration > 0 or ratio > 1.0
    if not in_episode or ratio <= _GOES_ON:
        baseline.learn(detector, stream, ahead, y, most)
    if in_episode:
        _follow_episode(group, detector, stream, ratio)
    else:
        _count_ordinary(group, detector, stream)
    return ratio, pattern, start


@inner
def _probability(ratio: float) -> float:
    """The odds are the ratio to the 16th power: even at the limit, and 35 to 1 a quarter above."""
    odds = min(max(ratio, 0.0), 1e3)
    for _ in range(4):
        odds *= odds
    return odds / (1.0 + odds)


@inner
def watch(
    group: Struct, detector: Struct, stream: Struct, y: float, expected: float, width: float
) -> Verdict:
    """The model has taken y. Before that it `expected` a value, and its noise had this `width`."""
    season = season_of(stream)
    if season.period != detector.period:
        if abs(season.period - detector.period) > 0.06 * season.period:
            limits.change_season(detector, stream)
        detector.period = season.period
    ahead = baseline.forecast(detector, stream, 0.0 if math.isnan(expected) else expected)
    expected, low, high = _band(detector, ahead, 2.0 * width)
    if math.isnan(y):
        detector.last, detector.gap = ahead.carried, detector.gap + 1
        return Verdict(0.0, expected, low, high, 0.0, _NONE, -1)
    detector.seen += 1
    ratio, pattern, start = 0.0, _NONE, -1
    if detector.seen > FIRSTS:
        ratio, pattern, start = _judge(group, detector, stream, ahead, y)
    else:
        baseline.restart(detector, stream)
    detector.last, detector.last_value, detector.gap = y, y, 0
    return Verdict(_probability(ratio), expected, low, high, y - expected, pattern, start)
