"""The state of the adaptive filter for one column.

It begins with a `HEADER`, whose first two records are those of any `Changepoint`. Then come the
components, and last the parts whose size a review may change: the season's two tables and the
history.
"""

import numpy as np

from ..alarm import ALARM
from ..changepoint.state import STREAM
from ..compile import inner
from ..memory import Address, Struct, address, length, struct, view, whole_lanes
from .noise import NOISE

NEVER = 1 << 62

FIRSTS = 16
"""How many of the first values, and of the latest times, are kept."""

SEASON = struct(
    floats="""period origin swing base gain_noise value previous spread previous_spread
              spacing epoch per_slot elapsed""",
    integers="slot regular bins tables_at cursor held capacity",
)
"""
period, origin           the period in slots, or 0, and a slot whose phase is 0
swing, base              the profile's standard deviation, and the level that it was fitted at
gain_noise               the variance of the move that the profile's gain makes in a step
value, spread            the profile and the relative size of the noise, at this step
previous,
previous_spread          the same, at the step before
spacing, epoch           the seconds in a slot, or 0 if rows are slots, and the time of slot 0
per_slot                 how many observations a slot usually has
slot, elapsed            this step's slot, and how many steps of drift have passed since the last
regular                  1 if records come on a grid, so that an empty slot is an absent row
bins, tables_at          the length of each of the two tables, and where they lie
cursor, held, capacity   the history is a ring: its latest place, its length and its room
"""

REVIEW = struct(
    integers="due last last_slot fitted peaks_at peaks_seen stirred calm_until rest_until rests"
)
"""Indices, but for the last.

due, last, last_slot     the next review, and the last one with its slot
fitted                   the last fit of the profile
peaks_at, peaks_seen     the last search for peaks, and the last that found any
stirred                  the last time that the stream did something unexplained
calm_until               unless it does so again, reviews are passed over until then
rest_until, rests        no long history is kept until then, after so many searches that failed
"""

PEAKS = struct(
    floats="offset_1 offset_2 variance_1 variance_2 cost_1 cost_2 last_offset last_variance",
    integers="count",
)
"""The second and third peaks relative to the main one. A cost is twice the log density by which a
peak's top is lower. The last two are of the peak that the latest value came from. `count` is 0 for
noise with one peak."""

SEGMENT = struct(
    floats="""level slope tilt gain centre variance residual mean deviation bare_deviation
              carry innovation pull dispersion excess rate""",
    integers="start",
)
"""The likeliest segment, and what this step's components share.

level, slope, tilt       its line at the latest step, and the weight of its having a slope
gain, centre             its factor on the season, and the mean offset of its peaks
variance, residual       of its noise's innovations, and the latest value of that noise
mean                     its level, plus the part of the residual that will last
deviation,
bare_deviation           of a value about that, with and without the floor that wandering sets
carry, innovation        the share of the last residual in this one, and the variance that is added
pull                     the share of the residual that is in `mean`
dispersion               for counts: their variance is m + dispersion * m^2
excess, rate             running means of variance / m and of m, which give the dispersion
"""

PLACE = struct(floats="level slope reach deviation swing bare_deviation wander tilt")
"""Where a segment is, for measuring a change. Its slope is followed for `reach` more steps."""

RECORD = struct(
    floats="margin size relative_size sloping",
    integers="""start status abrupt adjacent settled_at origin_until due last_alarm ruled_out
                missed_slot missed_index""",
)
"""The judgement of the latest change that the model found.

margin                   how many times the bar a change must be; `sensitivity` sets it
start, status            where that change began, or 0 before any, and whether it was reported
size, relative_size      its distance from the baseline, and that in deviations
abrupt                   1 if it was certain within a few steps
settled_at               the index up to which a new season's profile is too rough to trust
adjacent                 1 if the baseline is the segment just before it
origin_until             a return to the origin that begins before this index is always reported
due                      when it is next judged
sloping                  the share of recent segments that had a new slope
ruled_out                if not 0, the coming step drops the segments that began before it
last_alarm               the start that was last reported
missed_slot,
missed_index             where a job was last missed, and first; the index is 0 once reported
"""

SURPRISE = struct(floats="size", integers="index duration")
SURPRISES = 16

LATEST, BASELINE, ORIGIN = range(3)
"""The places of the current segment, of the last that was reported or that lasted, and of the one
before a reported change."""

HEADER = np.dtype(
    [
        ("stream", STREAM),
        ("alarm", ALARM),
        ("noise", NOISE),
        ("season", SEASON),
        ("review", REVIEW),
        ("peaks", PEAKS),
        ("segment", SEGMENT),
        ("record", RECORD),
        ("places", PLACE, 3),
        ("surprises", SURPRISE, SURPRISES),
        ("times", "<f8", FIRSTS),
        ("firsts", "<f8", 2 * FIRSTS),  # the second half is scratch
    ]
)
COMPONENTS_AT = whole_lanes(length(HEADER))


def offset_of(name: str) -> int:
    assert HEADER.fields is not None
    return int(HEADER.fields[name][1]) // 8


_NOISE, _SEASON, _REVIEW, _PEAKS, _SEGMENT, _RECORD, _PLACES, _SURPRISES, TIMES_AT, FIRSTS_AT = map(
    offset_of, (HEADER.names or ())[2:]
)
_PLACE_LENGTH, _SURPRISE_LENGTH = length(PLACE), length(SURPRISE)


@inner
def noise_of(stream: Struct) -> Struct:
    return view(address(stream, _NOISE), NOISE)


@inner
def season_of(stream: Struct) -> Struct:
    return view(address(stream, _SEASON), SEASON)


@inner
def review_of(stream: Struct) -> Struct:
    return view(address(stream, _REVIEW), REVIEW)


@inner
def peaks_of(stream: Struct) -> Struct:
    return view(address(stream, _PEAKS), PEAKS)


@inner
def segment_of(stream: Struct) -> Struct:
    return view(address(stream, _SEGMENT), SEGMENT)


@inner
def record_of(stream: Struct) -> Struct:
    return view(address(stream, _RECORD), RECORD)


@inner
def place_of(stream: Struct, which: int) -> Struct:
    return view(address(stream, _PLACES + which * _PLACE_LENGTH), PLACE)


@inner
def surprise_of(stream: Struct, number: int) -> Struct:
    return view(address(stream, _SURPRISES + number * _SURPRISE_LENGTH), SURPRISE)


@inner
def profile_of(stream: Struct) -> Address:
    return address(stream, season_of(stream).tables_at)


@inner
def spreads_of(stream: Struct) -> Address:
    return address(profile_of(stream), season_of(stream).bins)


@inner
def history_of(stream: Struct) -> Address:
    return address(profile_of(stream), 2 * season_of(stream).bins)
