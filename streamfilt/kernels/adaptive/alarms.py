"""Decides which of the changes that the model finds are worth an alarm, and when.

A change's size is the distance of its segment from the baseline: the last segment that lasted or
was reported. It is reported once that passes the bar which `surprises` sets. The bar falls as the
segment ages, so it is judged again from time to time.
"""

import math

from .. import components as weights
from ..alarm import NEAR, SHARP, decide
from ..changepoint.state import alarm_of, components_of
from ..compile import cold_path, inner
from ..components import START, WEIGHT, block_at, blocks_in_use, mass_after
from ..lanes import where
from ..memory import Struct, load, store
from . import surprises
from .state import (
    BASELINE,
    LATEST,
    NEVER,
    ORIGIN,
    noise_of,
    place_of,
    record_of,
    review_of,
    season_of,
    segment_of,
)

UNREPORTED, REPORTED, RETURNED = range(3)

_ABRUPT = 7  # steps to become certain
_EXCURSION = 40  # the most steps of one whose end is reported whatever the bar
_BACK = 0.35  # of an excursion's size, from where it set out
_ONSET = 16  # steps


@inner
def _distance(a: Struct, b: Struct) -> float:
    level, deviation, swing = a.level - b.level, a.deviation - b.deviation, a.swing - b.swing
    return math.sqrt(level * level + 0.93 * deviation * deviation + swing * swing)


@inner
def _copy(source: Struct, target: Struct) -> None:
    target.level, target.slope, target.reach = source.level, source.slope, source.reach
    target.swing, target.wander, target.tilt = source.swing, source.wander, source.tilt
    target.deviation, target.bare_deviation = source.deviation, source.bare_deviation


@inner
def _note_place(stream: Struct) -> None:
    """Where the likeliest segment is now."""
    segment, place = segment_of(stream), place_of(stream, LATEST)
    place.level, place.slope, place.tilt = segment.mean, segment.slope, segment.tilt
    place.reach = 0.89 * (stream.index - segment.start)
    place.swing, place.wander = segment.gain * season_of(stream).swing, noise_of(stream).wander
    bare = place.bare_deviation = segment.bare_deviation
    place.deviation = bare + 0.15 * (segment.deviation - bare)


@inner
def rule_out(stream: Struct) -> None:
    """Drop the segments from before a change that the last step made certain.

    Otherwise one of them would take over again when a short excursion ends, and that end would pass
    for no change at all.
    """
    cold_path()
    components, record = components_of(stream), record_of(stream)
    since, record.ruled_out = record.ruled_out - 1, 0
    mass = mass_after(components, since)
    if mass < 0.01:  # the weight has since gone to an earlier start
        return
    share = 1.0 / mass
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        store(block, WEIGHT, where(load(block, START) > since, load(block, WEIGHT) * share, 0.0))
    stream.choice = 0


@inner
def _move_baseline(stream: Struct) -> None:
    latest, baseline, noise = place_of(stream, LATEST), place_of(stream, BASELINE), noise_of(stream)
    reach = baseline.reach if record_of(stream).start else 0.0
    _copy(latest, baseline)
    # One segment's slope could carry the baseline anywhere, so the stream must bear it out.
    most = 2.3 * noise.joint_spread / (noise.age_spread + 1e-9)
    baseline.slope = min(max(latest.slope, min(most, 0.0)), max(most, 0.0))
    baseline.reach = max(baseline.reach, reach)


@inner
def _begin(stream: Struct, start: int) -> None:
    """End the latest segment, and begin to judge the next."""
    cold_path()
    record = record_of(stream)
    latest, baseline = place_of(stream, LATEST), place_of(stream, BASELINE)
    duration, review_of(stream).stirred = start - record.start, stream.index
    bent = latest.tilt > 0.5 and abs(latest.slope - baseline.slope) > 0.5 * abs(latest.slope)
    record.sloping += 0.15 * (bent - record.sloping)
    if record.size:
        surprises.note(stream, duration)
    if record.status == REPORTED:
        _copy(baseline, place_of(stream, ORIGIN))
        record.origin_until = record.start + _EXCURSION
    lasted = surprises.has_lasted(record, duration) or not record.start
    record.adjacent = lasted or record.status != UNREPORTED
    if record.adjacent:
        _move_baseline(stream)
    # The first steps of a steep ramp pass for a jump, and its slope then for another change.
    goes_on = record.status == REPORTED and duration < _ONSET and segment_of(stream).tilt > 0.5
    record.abrupt = alarm_of(stream).since + 1 - start <= _ABRUPT
    record.start, record.status, record.size, record.due = start, UNREPORTED, 0.0, 0
    if goes_on and segment_of(stream).slope * (latest.level - place_of(stream, ORIGIN).level) > 0.0:
        record.last_alarm = start


@inner
def _has_returned(stream: Struct) -> bool:
    """Whether the latest segment is the end of an excursion whose start was reported."""
    record, origin = record_of(stream), place_of(stream, ORIGIN)
    latest, baseline = place_of(stream, LATEST), place_of(stream, BASELINE)
    near = _distance(latest, origin) < _BACK * _distance(baseline, origin)
    return bool(record.start < record.origin_until and near)


@inner
def _is_plain_step(stream: Struct) -> bool:
    """A stream's first values cannot show what is usual for it, so nothing else counts there."""
    latest, baseline = place_of(stream, LATEST), place_of(stream, BASELINE)
    clear = abs(latest.level - baseline.level) > 2.0 * baseline.deviation
    was_level = baseline.wander < 3.2 * baseline.bare_deviation**2
    return bool(
        clear and was_level and record_of(stream).abrupt and noise_of(stream).correlation < 0.7
    )


@inner
def _judge(stream: Struct) -> int:
    """The start of the latest segment, if this is the step at which to report it; or -1."""
    cold_path()
    record, alarm, baseline = record_of(stream), alarm_of(stream), place_of(stream, BASELINE)
    age, size = stream.index - record.start, _distance(place_of(stream, LATEST), baseline)
    may_have_ended = record.due > 0 and alarm.probability > 0.5
    record.due = stream.index + 1 + age // 16 if age < surprises.LATEST_ALARM else NEVER
    if record.status != RETURNED and (not record.size or age <= surprises.LASTING):
        record.size = max(record.size, size)
        record.relative_size = record.size / baseline.bare_deviation
    if record.status != UNREPORTED:
        record.due = record.due if age < surprises.LASTING else NEVER
        return -1
    if _has_returned(stream):
        record.status, record.size, record.origin_until = RETURNED, 0.0, 0
    elif record.start < surprises.YOUNG and not _is_plain_step(stream):
        record.due = NEVER if age > 8 else record.due
    elif not may_have_ended and size > surprises.bar(stream, age):
        record.status = REPORTED
    if record.status == UNREPORTED or record.start <= record.last_alarm:
        return -1
    record.last_alarm, certainty = (
        record.start,
        mass_after(components_of(stream), record.start - NEAR),
    )
    alarm.probability = max(alarm.probability, certainty)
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
    # Waiting for a change's place may add only a small share to its delay.
    waited = index - alarm.certain_at if alarm.certain_at else 0
    if waited > SHARP and alarm.probability < alarm.threshold:
        alarm.certain_at = waited = 0
    urgent = waited >= 2.0 + 0.1 * (index - segment.start)
    start = decide(alarm, weights, components_of(stream), index, stream.gap == 0, urgent)
    if alarm.since != since:
        record.ruled_out = max(alarm.candidate - (index - alarm.candidate) // 4, 1)
    if start >= 0:
        _begin(stream, start)
    if start >= 0 and index - start > surprises.LATEST_ALARM:
        alarm.since = (start + index) // 2  # what made so old a change certain may be a newer one
    if segment.start > alarm.since:  # the likeliest segment is a later one, and is not yet certain
        return -1
    _note_place(stream)
    return _judge(stream) if record.start and stream.index >= record.due and stream.gap == 0 else -1
