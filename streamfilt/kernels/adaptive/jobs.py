"""Notices that a short part of the season, such as a nightly job, has stopped.

To the segments, one or two missing values of a peak are outliers, and they would be so every night.
So a job that is missed in two cycles running is reported here, as a change at the first miss.
"""

from ..compile import cold_path, inner
from ..memory import Struct
from .season import look_up
from .state import FIRSTS, noise_of, profile_of, record_of, review_of, season_of, segment_of

_FAR = 5.0  # deviations
_REACH = 2  # slots; a longer job makes a segment of its own
_NEAR = 0.5  # of the job's height


@inner
def watch(stream: Struct, error: float) -> int:
    """The index of the first miss, if this value is the second; or -1. `error` is from expected."""
    deviation = max(segment_of(stream).deviation, noise_of(stream).resolution)
    if not abs(error) > _FAR * deviation * season_of(stream).spread:
        return -1
    if stream.seen > FIRSTS:
        review_of(stream).stirred = stream.index  # it may be a job whose period is yet to be found
    return _check(stream, error) if season_of(stream).bins else -1


@inner
def _check(stream: Struct, error: float) -> int:
    cold_path()
    season, record, profile = season_of(stream), record_of(stream), profile_of(stream)
    sides = look_up(season, profile, season.slot - _REACH) + look_up(
        season, profile, season.slot + _REACH
    )
    height = segment_of(stream).gain * (season.value - 0.5 * sides)
    if abs(error + height) > _NEAR * abs(height):  # the value is not back between the job's sides
        return -1
    late = season.slot - record.missed_slot - season.period
    if not record.missed_slot or late > 1.0 or late < -season.period:
        record.missed_slot, record.missed_index = season.slot, stream.index - 1
    if not -1.0 <= late <= 1.0:
        return -1
    first, record.missed_slot, record.missed_index = record.missed_index, season.slot, 0
    # A change that the segments reported in the cycle before the first miss is the same one.
    if first <= record.last_alarm + (stream.index - first) * (record.last_alarm > 0):
        return -1
    record.last_alarm = stream.index - 1  # the segments may yet come to the same view
    return int(first)
