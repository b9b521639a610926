"""A stream's own record of ordinary surprises, and the bar that it sets for an alarm.

Real streams do things that no model of ours expects: they burst, and they wander. A segment that
soon ended was an ordinary surprise, and so was a small, gradual change in a stream that is unruly.
A lasting step in steady noise never is, so any number of those are all reported.
"""

import math

from ..compile import inner
from ..memory import Struct
from .state import BASELINE, SURPRISES, noise_of, place_of, record_of, surprise_of

LASTING = 33
"""A segment of so many steps has lasted. One that began abruptly needs only _LASTING_STEP."""

YOUNG = 20
"""So few values cannot show what is usual for a stream."""

LATEST_ALARM = 300
"""A change is not judged again once it is so many steps old."""

_NEGLIGIBLE = 0.15  # deviations
_LASTING_STEP = 20
_MEMORY = 6000.0
_OUTLASTS = 4.0
"""A surprise counts against a change until that has lasted this many times as long."""

_SMALL = 5.2  # deviations
_JUMPY = 0.031  # the share of moves that are far
_HEAVY = 0.22  # tails
_WANDERING = 0.35  # autocorrelation
_SLOPING = 0.25  # the share of segments


@inner
def _wanders(stream: Struct) -> bool:
    return bool(noise_of(stream).correlation > _WANDERING or record_of(stream).sloping > _SLOPING)


@inner
def _is_rough(stream: Struct) -> bool:
    return bool(noise_of(stream).tails > _HEAVY or _wanders(stream))


@inner
def _is_recent(stream: Struct, surprise: Struct) -> bool:
    return bool(surprise.size > 0.0 and stream.index - surprise.index < _MEMORY)


@inner
def _is_unruly(stream: Struct) -> bool:
    """Whether the stream has heavy tails, wanders or bursts."""
    bursts = 0
    for number in range(SURPRISES):
        surprise = surprise_of(stream, number)
        bursts += _is_recent(stream, surprise) and surprise.duration < LASTING
    return bursts >= 2 or _is_rough(stream)


@inner
def has_lasted(record: Struct, duration: int) -> bool:
    return bool(duration >= (_LASTING_STEP if record.abrupt else LASTING))


@inner
def note(stream: Struct, duration: int) -> None:
    """Add the change whose segment has just ended, if it was ordinary."""
    record, noise = record_of(stream), noise_of(stream)
    if has_lasted(record, duration) and noise.jumps <= _JUMPY:
        small = record.relative_size < _SMALL * (1.0 + noise.correlation)
        if record.abrupt or not small or not _is_unruly(stream):
            return
    least, chosen = math.inf, 0  # it takes the place of the one that has least to say
    for number in range(SURPRISES):
        surprise = surprise_of(stream, number)
        life = max(1.0 - (stream.index - surprise.index) / _MEMORY, 0.0)
        worth = surprise.size * math.sqrt(life * (surprise.duration + 2.0))
        if worth < least:
            least, chosen = worth, number
    surprise = surprise_of(stream, chosen)
    surprise.size, surprise.index, surprise.duration = record.size, stream.index, duration


@inner
def _routine(stream: Struct, age: int) -> float:
    """The mean size of the two largest surprises that lasted about so long."""
    largest = second = third = fourth = 0.0
    for number in range(SURPRISES):
        surprise = surprise_of(stream, number)
        if _is_recent(stream, surprise) and age <= _OUTLASTS * surprise.duration + 4:
            fourth = max(fourth, min(third, surprise.size))
            third = max(third, min(second, surprise.size))
            second = max(second, min(largest, surprise.size))
            largest = max(largest, surprise.size)
    # A few incidents are no routine, least of all in a stream that is otherwise steady.
    enough = 2.5 * third + 1.5 * second if _is_rough(stream) else 2.0 * fourth
    return min(0.5 * largest + 0.5 * second, enough)


@inner
def bar(stream: Struct, age: int) -> float:
    """The size that the latest change must pass at this age."""
    record, baseline = record_of(stream), place_of(stream, BASELINE)
    found, share = _routine(stream, age), 0.35 if record.abrupt else 1.0
    found = max(found, _NEGLIGIBLE * baseline.deviation)
    if _wanders(stream):
        if age > LATEST_ALARM:  # in so long a time, such a stream goes anywhere
            return math.inf
        found = max(found, share * 0.95 * math.sqrt(baseline.wander))
    if _is_unruly(stream):
        found = max(found, share * 0.32 * baseline.swing)
        found = max(found, (0.5 + 4.8 / math.sqrt(age)) * baseline.deviation)
    if baseline.swing:  # a profile is never quite right, least of all a new one
        found = max(found, 0.6 * baseline.deviation)
        found = max(found, (record.start < record.settled_at) * 2.6 * baseline.swing)
    # Heavy tails give a few far values in a row. In a young stream, one step looks like such tails.
    if noise_of(stream).tails > _HEAVY and age < 5 and record.start >= YOUNG:
        found = max(found, 6.0 * baseline.deviation)
    if not record.adjacent:  # it may be no more than the end of a burst
        found = max(found, baseline.deviation * (1.0 + 4.0 / math.sqrt(age)))
    return float(1.2 * record.margin * found)
