"""Sets the limit above which a statistic is unusual.

A limit is at least some standard deviations, which keeps Gaussian noise quiet. It is also above the
statistic's highest recent value, which keeps quiet whatever else the stream does routinely. That
alone would let one incident hide the next, so a few maxima that stand far out are not counted.
"""

import math

from ..adaptive.state import noise_of, profile_of, season_of, segment_of
from ..compile import cold_path, inner
from ..lanes import Lanes, anywhere, between, full, maximum, minimum, sqrt, where
from ..memory import Struct, load, store
from .baseline import YOUNG, restart, set_aside
from .state import (
    BLOCK,
    BLOCKS,
    HELD,
    JUMP_UP,
    LIMIT,
    MAXIMA,
    NOISE,
    PEAK,
    SCALE,
    STATISTICS,
    STILL,
    rows_of,
    windows,
)

REFRESH = BLOCK // 2
"""Limits are set once in so many values. A slow rise must pass them within that time."""

_TO_DEVIATION = math.sqrt(0.5 * math.pi)  # from the mean absolute value of Gaussian noise
_SKEWED = 1.6  # the size of moves has a long upper tail, so it needs more deviations
_SHORTEST_FLAT = 10.0
_YOUTH = 20.0
_FAR = 3.5  # deviations
_RARE = 6  # blocks
_FEWEST_RANKED = 12  # blocks


@inner
def _margins(group: Struct) -> Lanes:
    """Jumps and runs are more erratic than distances, and must pass their maxima by more."""
    weights = where(between(0, JUMP_UP), 1.0, where(between(JUMP_UP, STILL), 5.0, 10.0))
    return 1.0 + group.margin * weights


@inner
def _floors(group: Struct, detector: Struct, stream: Struct) -> Lanes:
    """The limits that would do for Gaussian noise, and for ties that come independently."""
    deviations = where(between(NOISE, STILL), _SKEWED, 1.0) * group.deviations
    rounding = max(1e-13 * abs(detector.level), 1e-6 * detector.move_size, 1e-100)
    least = max(group.deviations * noise_of(stream).resolution, rounding)
    floors = maximum(deviations * _TO_DEVIATION * load(rows_of(detector), SCALE), least)
    # A run of this length is about as improbable as a value so many deviations out.
    nats = 0.5 * group.deviations**2 + 3.0
    run = nats / -math.log(min(max(detector.still_share, 1e-3), 1.0 - 1e-9))
    return where(between(0, STILL), floors, max(run, _SHORTEST_FLAT))


@inner
def keep_peak(detector: Struct) -> None:
    rows, row = rows_of(detector), MAXIMA + detector.clock // BLOCK % BLOCKS
    store(rows, row, maximum(load(rows, row), load(rows, PEAK)))
    store(rows, PEAK, 0.0)


@inner
def refresh(group: Struct, detector: Struct, stream: Struct) -> None:
    cold_path()
    rows, floors = rows_of(detector), _floors(group, detector, stream)
    far = floors * (_FAR / group.deviations)
    first = second = third = over_floor = over_far = full(0.0)
    for block in range(BLOCKS):
        highest = load(rows, MAXIMA + block)
        third = maximum(third, minimum(second, highest))
        second = maximum(second, minimum(first, highest))
        first = maximum(first, highest)
        over_floor += where(highest > floors, 1.0, 0.0)
        over_far += where(highest > far, 1.0, 0.0)
    blocks, margins = min(detector.clock // BLOCK + 1, BLOCKS), _margins(group)
    limits = margins * first
    if blocks > _FEWEST_RANKED:
        limits = minimum(limits, maximum(margins, 2.0) * third)
    # Where single values are seldom far out, the noise has light tails and the floors will do.
    few, single = 1.0 + blocks / _RARE, between(0, NOISE) & (windows() == 1.0)
    if not anywhere(single & (over_far > few)):
        limits = where(over_floor > few, limits, minimum(limits, 1.25 * floors))
    doubt = 1.0 + _YOUTH / max(detector.count, YOUNG) * sqrt(windows())
    limits = maximum(limits, doubt * floors)
    if detector.seen < detector.held_until:
        limits = maximum(limits, load(rows, HELD))
    store(rows, LIMIT, where(between(0, STATISTICS), limits, 1.0))


@inner
def accept(group: Struct, detector: Struct, stream: Struct) -> None:
    """Take an episode that has not ended for the stream's new normal."""
    cold_path()
    rows = rows_of(detector)
    store(rows, HELD, _margins(group) * load(rows, PEAK))
    detector.held_until = detector.seen + REFRESH
    set_aside(detector)
    restart(detector, stream)
    if abs(noise_of(stream).drift - detector.slope) > 0.5 * abs(detector.slope):
        detector.slope = 0.0


@inner
def change_season(detector: Struct, stream: Struct) -> None:
    """Forget as much of each maximum as the model's new season may explain.

    The limits stay up for a cycle, which shows how well the season fits.
    """
    cold_path()
    rows, season, profile = rows_of(detector), season_of(stream), profile_of(stream)
    lowest = highest = 0.0
    for place in range(season.bins):
        lowest, highest = min(lowest, profile[place]), max(highest, profile[place])
    amplitude, sized = (highest - lowest) * abs(segment_of(stream).gain), between(0, STILL)
    keep_peak(detector)
    for row in range(MAXIMA, MAXIMA + BLOCKS):
        store(rows, row, maximum(load(rows, row) - where(sized, amplitude, 0.0), 0.0))
    held = load(rows, LIMIT) + where(sized, detector.amplitude, 0.0)
    store(rows, HELD, held)
    store(rows, LIMIT, held)
    cycle = int(max(season.period, detector.period) * season.per_slot)
    detector.held_until, detector.amplitude = detector.seen + max(cycle, BLOCK), amplitude
    detector.former_until = 0
    restart(detector, stream)
