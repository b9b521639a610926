"""Decides which of the changes that the model finds are worth an alarm.

Real streams do things that no model of ours expects: they burst, and they wander. So the stream's
own record is consulted. A segment that soon ended was an ordinary surprise, and so was a small
change in a stream whose noise is unruly. A new segment is reported once it is further from the
baseline than the ordinary surprises that lasted about as long. A lasting step in well-behaved noise
never enters the record, so any number of those are all reported.
"""

import math

from .. import components as weights
from ..alarm import NEAR, decide
from ..changepoint.state import alarm_of, components_of
from ..compile import cold_path, inner
from ..components import START, WEIGHT, block_at, blocks_in_use, mass_after
from ..lanes import where
from ..memory import Struct, load, store
from .state import (
    BASELINE,
    LATEST,
    NEVER,
    ORIGIN,
    SURPRISES,
    noise_of,
    place_of,
    record_of,
    review_of,
    season_of,
    segment_of,
    surprise_of,
)
from .tune import K

UNREPORTED, REPORTED, RETURNED = range(3)


@inner
def _distance(a: Struct, b: Struct) -> float:
    level, deviation, swing = a.level - b.level, a.deviation - b.deviation, a.swing - b.swing
    return math.sqrt(level * level + K(60, 0.7) * deviation * deviation + swing * swing)


@inner
def _copy(source: Struct, target: Struct) -> None:
    target.level, target.slope, target.deviation = source.level, source.slope, source.deviation
    target.swing, target.wander, target.tilt = source.swing, source.wander, source.tilt
    target.bare_deviation, target.reach = source.bare_deviation, source.reach


@inner
def _note_place(stream: Struct, place: Struct) -> None:
    """Where the likeliest segment is now."""
    segment, noise = segment_of(stream), noise_of(stream)
    place.level, place.slope = segment.mean, segment.slope
    place.reach = K(94, 0.5) * (stream.index - segment.start)
    place.deviation, place.swing = (
        segment.bare_deviation + K(86, 0.25) * (segment.deviation - segment.bare_deviation),
        segment.gain * season_of(stream).swing,
    )
    place.wander, place.tilt, place.bare_deviation = (
        noise.wander,
        segment.tilt,
        segment.bare_deviation,
    )


@inner
def _wanders(stream: Struct) -> bool:
    return bool(
        noise_of(stream).correlation > K(65, 0.3) or record_of(stream).sloping > K(83, 0.25)
    )


@inner
def _bar(stream: Struct, age: int) -> tuple[float, bool]:
    """The mean size of the two largest ordinary surprises that lasted about so long, and whether
    the stream is unruly."""
    largest = second = third = fourth = 0.0
    short = 0
    for number in range(SURPRISES):
        surprise = surprise_of(stream, number)
        if surprise.size and stream.index - surprise.index < K(61, 4000.0):
            short += surprise.duration < K(62, 30.0)
            if age <= K(63, 2.0) * surprise.duration + 4:
                fourth = max(fourth, min(third, surprise.size))
                third = max(third, min(second, surprise.size))
                second = max(second, min(largest, surprise.size))
                largest = max(largest, surprise.size)
    rough = noise_of(stream).peakedness > K(66, 1.75) or _wanders(stream)
    bar = K(67, 0.5) * largest + (1.0 - K(67, 0.5)) * second
    # A few incidents are no routine.
    bar = min(bar, K(99, 2.0) * third + K(101, 1.5) * second if rough else K(100, 2.0) * fourth)
    return bar, rough or short >= K(64, 2.0)


@inner
def _add(stream: Struct, size: float, duration: int) -> None:
    """It takes the place of the surprise that has least to say."""
    least, chosen = math.inf, 0
    for number in range(SURPRISES):
        surprise = surprise_of(stream, number)
        life = max(1.0 - (stream.index - surprise.index) / K(61, 4000.0), 0.0)
        worth = surprise.size * math.sqrt(life * (surprise.duration + 2.0))
        if worth < least:
            least, chosen = worth, number
    surprise = surprise_of(stream, chosen)
    surprise.size, surprise.index, surprise.duration = size, stream.index, duration


@inner
def rule_out(stream: Struct) -> None:
    """Drop the segments from before a change that the last step made certain.

    Otherwise one of them would take over again when a short excursion ends, and that end would pass
    for no change at all.
    """
    cold_path()
    components, record = components_of(stream), record_of(stream)
    since, record.ruled_out = record.ruled_out - 1, 0
    share = 1.0 / mass_after(components, since)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        store(block, WEIGHT, where(load(block, START) > since, load(block, WEIGHT) * share, 0.0))
    stream.choice = 0


@inner
def _begin(stream: Struct, start: int) -> None:
    """End the latest segment, and begin to judge the next."""
    cold_path()
    record, latest, baseline = (
        record_of(stream),
        place_of(stream, LATEST),
        place_of(stream, BASELINE),
    )
    duration, review_of(stream).stirred = start - record.start, stream.index
    lasted = duration >= (K(96, 24.0) if record.abrupt else K(62, 30.0)) or not record.start
    bent = latest.tilt > 0.5 and abs(latest.slope - baseline.slope) > 0.5 * abs(latest.slope)
    record.sloping += K(84, 0.15) * (bent - record.sloping)
    small = record.relative_size < K(68, 4.3) * (1.0 + K(69, 1.0) * noise_of(stream).correlation)
    if record.size and (not lasted or noise_of(stream).jumps > K(104, 0.05) or (small and not record.abrupt and _bar(stream, 0)[1])):
        _add(stream, record.size, duration)
    if record.status == REPORTED:
        _copy(baseline, place_of(stream, ORIGIN))
        record.origin_until = record.start + int(K(70, 40.0))
    record.adjacent = lasted or record.status != UNREPORTED
    if record.adjacent:
        reach = baseline.reach if record.start else 0.0
        _copy(latest, baseline)
        # One segment's slope would soon carry the baseline anywhere, unless the stream bears it out.
        noise = noise_of(stream)
        most = K(93, 2.0) * noise.joint_spread / (noise.age_spread + 1e-9)
        baseline.slope = min(max(latest.slope, min(most, 0.0)), max(most, 0.0))
        baseline.reach = max(baseline.reach, reach)
    record.abrupt = (alarm_of(stream).since + 1 - start) <= K(85, 6.0)
    record.start, record.status, record.size, record.due = start, UNREPORTED, 0.0, 0


@inner
def _judge(stream: Struct) -> int:
    """The start of the latest segment, if this is the step at which to report it; or -1."""
    cold_path()
    record, latest, baseline = (
        record_of(stream),
        place_of(stream, LATEST),
        place_of(stream, BASELINE),
    )
    age, size = stream.index - record.start, _distance(latest, baseline)
    first = record.due == 0
    record.due = stream.index + 1 + age // 16 if age < K(71, 300.0) else NEVER
    if record.status != RETURNED and (not record.size or age <= K(62, 30.0)):
        record.size = max(record.size, size)
        record.relative_size = record.size / baseline.bare_deviation
    if record.status != UNREPORTED:
        record.due = record.due if age < K(62, 30.0) else NEVER
        return -1
    origin = place_of(stream, ORIGIN)
    if record.start < record.origin_until:
        if _distance(latest, origin) < K(72, 0.35) * _distance(baseline, origin):
            record.status, record.size, record.origin_until = RETURNED, 0.0, 0
    if record.status == UNREPORTED:
        bar, unruly = _bar(stream, age)
        share = K(87, 0.7) if record.abrupt else 1.0
        if _wanders(stream):
            bar = max(bar, share * K(73, 0.85) * math.sqrt(baseline.wander))
        if unruly:
            bar = max(bar, share * K(74, 0.25) * baseline.swing)
            bar = max(bar, (K(76, 0.5) + K(79, 4.0) / math.sqrt(age)) * baseline.deviation)
        if baseline.swing:
            bar = max(bar, K(95, 0.6) * baseline.deviation)
        if record.start < record.settled_at:
            bar = max(bar, K(88, 1.0) * baseline.swing)
        if record.start < K(80, 20.0):
            clear = abs(latest.level - baseline.level) > K(81, 2.0) * baseline.deviation
            level = baseline.wander < K(82, 1.8) * baseline.bare_deviation**2
            if not (clear and level and record.abrupt and noise_of(stream).correlation < K(89, 0.7)):
                record.due = NEVER if age > 8 else record.due
                return -1
        if not record.adjacent:  # it may be no more than the end of a burst
            bar = max(bar, K(75, 1.0) * baseline.deviation * (1.0 + 4.0 / math.sqrt(age)))
        if alarm_of(stream).probability > K(97, 0.5) and not first:
            return -1
        if size <= K(77, 1.2) * record.margin * bar:
            return -1
        record.status = REPORTED
    if record.start <= record.last_alarm:
        return -1
    alarm, record.last_alarm = alarm_of(stream), record.start
    alarm.probability = max(
        alarm.probability, mass_after(components_of(stream), record.start - NEAR)
    )
    return int(record.start)


@inner
def watch(stream: Struct) -> int:
    """The start of the change to report at this step, or -1."""
    alarm, record, segment = alarm_of(stream), record_of(stream), segment_of(stream)
    index, since, steps = stream.index - 1, alarm.since, season_of(stream).elapsed
    for which in (LATEST, BASELINE, ORIGIN):
        place = place_of(stream, which)
        place.level += min(steps, place.reach) * place.slope
        place.reach = max(place.reach - steps, 0.0)
    waited = index - alarm.certain_at if alarm.certain_at else 0
    urgent = waited >= K(50, 2.0) + K(51, 0.1) * (index - segment.start)
    start = decide(alarm, weights, components_of(stream), index, stream.gap == 0, urgent)
    if alarm.since != since:
        record.ruled_out = since + 1
    if start >= 0:
        _begin(stream, start)
    if start < 0 and segment.start > alarm.since:
        return -1
    _note_place(stream, place_of(stream, LATEST))
    return _judge(stream) if record.start and stream.index >= record.due and stream.gap == 0 else -1
