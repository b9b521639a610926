"""The state of an `Anomaly`: a `GROUP`, a detector for each column, then the model's state.

A detector is a `DETECTOR` record and then rows of lanes, with one lane for each statistic.
"""

from ..compile import inner
from ..lanes import WIDTH, Lanes, between, full, where
from ..memory import Address, Struct, address, length, struct, view, whole_lanes

GROUP = struct(floats="deviations margin", integers="index dims last_alarm")
"""
deviations    the least limit, in standard deviations of a statistic
margin        the share by which a statistic must pass its highest recent value
index         that of the coming observation
last_alarm    the index at which the last alarm was raised, or 0
"""

DETECTOR = struct(
    floats="""level slope gain last last_value offset jump_size move_size still_share
              period amplitude unreturned former_level former_gain former_jump former_move
              former_share""",
    integers="""seen count gap still clock duration quiet held_until jumped_at former_until
                former_clock restored_at""",
)
"""
level, slope, gain       the baseline is level + gain * season, and the level moves by the slope
last, last_value         the last value, moved on over any gap, and as it was
offset                   how far the model's forecast last lay from the baseline, in ordinary times
jump_size, move_size     the mean absolute move, less the slope and the season, and with them
still, still_share       how many values in a row have hardly moved, and the share that do so
period, amplitude        of the season, when it was last looked at
unreturned, jumped_at    the jump that began the last episode, until the stream jumps back
former_...               the baseline before an episode became the new normal, and the `seen` up to
                         which the stream may go back to it with no alarm
restored_at              the `clock` at which it last did so
seen, gap                how many values were not missing, and how many have been since the last
count                    how many values the baseline has learnt from since it last began afresh
clock                    how many values lay outside episodes; it numbers the blocks
duration, quiet          of the episode, or 0 outside one, and its latest ordinary values in a row
held_until               the `seen` up to which no limit falls below the row HELD
"""

ABOVE, BELOW, JUMP_UP, JUMP_DOWN, NOISE, STILL, STATISTICS = 0, 4, 8, 9, 10, 12, 13
"""The first lane of each kind of statistic.

ABOVE, BELOW             the distance from the baseline, averaged over 1, 4, 16 and 64 values
JUMP_UP, JUMP_DOWN       the distance from both the model's forecast and the last value
NOISE                    the size of the moves less their usual size, over 16 and 64 values
STILL                    for how many values the stream has hardly moved
"""

VALUE, UNCLIPPED, PEAK, SCALE, LIMIT, HELD, ONSET, FORMER_SCALE, FORMER_LIMIT, MAXIMA = range(10)
"""The rows.

VALUE                    each statistic, clipped so that it falls soon after an anomaly ends
UNCLIPPED                the same without that; they differ only in an episode
PEAK                     the highest of that since the limits were last set
SCALE                    its mean absolute value
HELD                     a least limit, for a time after the baseline has begun afresh
FORMER_...               SCALE and LIMIT, as they were with the former baseline
ONSET                    the index at which it last rose from ordinary values
MAXIMA                   a ring of BLOCKS rows: its highest value in each BLOCK values
"""

BLOCK, BLOCKS = 128, 64
ROWS = MAXIMA + BLOCKS

DETECTORS_AT = whole_lanes(length(GROUP))
ROWS_AT = whole_lanes(length(DETECTOR))
DETECTOR_LENGTH = ROWS_AT + ROWS * WIDTH


@inner
def detector_of(group: Struct, dim: int) -> Struct:
    return view(address(group, DETECTORS_AT + dim * DETECTOR_LENGTH), DETECTOR)


@inner
def rows_of(detector: Struct) -> Address:
    return address(detector, ROWS_AT)


@inner
def lane(rows: Address, row: int, number: int) -> float:
    return float(rows[row * WIDTH + number])


@inner
def windows() -> Lanes:
    """Over about how many values each statistic is averaged."""
    spans = full(1.0)
    for first in (ABOVE, BELOW):
        spans = where(between(first + 1, first + 2), 4.0, spans)
    for first in (ABOVE + 2, BELOW + 2, NOISE):
        spans = where(between(first, first + 1), 16.0, spans)
        spans = where(between(first + 1, first + 2), 64.0, spans)
    return spans
