"""Learns from the times of a stream how the variance of its returns follows the clock.

The log of a return's variance gains the effects of the slots in which it begins: of the day at
three widths, and of the week at two. A return across a gap has the effects of gaps instead. Each
effect has a Kalman filter, on the score of the return's density.

Results come every 13 weeks, on about the same weekday, so each day of that cycle also recalls how
large its returns were.
"""

import math

import numpy as np

from ..compile import inner, routine
from ..elementary import log
from ..memory import Address, Floats, Struct, address, length, struct

_LEARNT = "last step closing opening shift paused pause usual_square", "steps misses"
LEARNT = tuple(" ".join(_LEARNT).split())

CALENDAR = struct(
    floats=f"{_LEARNT[0]} pattern widening quarterly", integers=f"{_LEARNT[1]} count day"
)
"""`last` is the latest time, and `step` the median of the `steps` between times so far. `closing`
and `opening` are at the usual times of day, which `misses` closes in a row have not kept, and
`shift` is how far summer time has moved them. The latest close of under a day began at the time of
day `paused`, and lasted for `pause`. `usual_square` is the mean of what the days of the quarter
recall.

`plan` leaves, for one return: `pattern`, the factor on its variance apart from any gap;
`widening`, what it adds to 1 / `tail_dof`; `quarterly`, the log size of its `day` of the quarter,
which is -1 if that does not apply; and the `count` of its slots."""

HOUR, DAY, WEEK = 3600, 86_400, 604_800

# Each table of effects: its period, the width of a slot, and an effect's prior variance.
_PERIODS = np.array([DAY, DAY, DAY, WEEK, WEEK])
_WIDTHS = np.array([HOUR, HOUR // 2, 300, DAY, HOUR])
_FIRSTS = np.append(0, np.cumsum(_PERIODS // _WIDTHS))
_CLOSE = int(
    _FIRSTS[-1]
)  # the effect that all closes share. One for each doubling of a gap follows
_DOUBLINGS = 24
_PRIORS = np.repeat([0.3, 0.05, 0.03, 0.02, 0.03, 1.0, 0.1], [*np.diff(_FIRSTS), 1, _DOUBLINGS])

_QUARTER, _HOURS = 91, WEEK // HOUR
ARRAYS = {
    **dict.fromkeys(("effects", "doubts"), len(_PRIORS)),
    **dict.fromkeys(("excesses", "visits"), _QUARTER),
    **dict.fromkeys(("closes", "pauses", "repeats"), _HOURS),
}
"""What follows the record. `doubts` are the variances of the effects. For each hour of the week,
`closes` has the second at which a close began there, and `repeats` how well that has held."""
_EFFECTS, _DOUBTS, _EXCESSES, _VISITS, _CLOSES, _PAUSES, _REPEATS, _SLOTS = np.cumsum(
    [length(CALENDAR), *ARRAYS.values()]
).tolist()
_SHARES = _SLOTS + len(_WIDTHS)
LENGTH = _SHARES + len(_WIDTHS)

_GAP = 4.5  # steps. A long weekend among days is none
_SHORTEST_CLOSE = 1800.0
_PUNCTUAL = 60.0  # seconds
_MEMORY = 500.0  # visits to a slot
_SHARED = 0.15  # how much of their surprise the returns of one visit have in common
_QUARTERS_KEPT = 0.9
_QUARTER_PRIOR = 5.0  # as many visits
_LARGEST_SQUARE = 12.0


def arrays(memory: Floats) -> dict[str, Floats]:
    """Python's views of `ARRAYS`, in the memory of a calendar."""
    parts = np.split(memory[_EFFECTS:_SLOTS], np.cumsum(list(ARRAYS.values()))[:-1])
    return dict(zip(ARRAYS, parts, strict=True))


def prepare(memory: Floats) -> None:
    record = memory[:_EFFECTS].view(CALENDAR)
    record["last"] = record["closing"] = record["opening"] = np.nan
    record["usual_square"] = 1.0
    arrays(memory)["doubts"][:] = _PRIORS


@inner
def _second_of_week(calendar: Struct, ahead: float) -> int:
    return int(math.floor(calendar.last - calendar.shift + ahead) % WEEK)


@inner
def _is_close(calendar: Struct, gap: float) -> bool:
    return bool(gap > max(_GAP * calendar.step, _SHORTEST_CLOSE) and calendar.step < 0.5 * DAY)


@inner
def _add_slot(calendar: Struct, slot: int, share: float) -> float:
    cells: Address = address(calendar, 0)
    cells[_SLOTS + calendar.count], cells[_SHARES + calendar.count] = slot, share
    calendar.count += 1
    return float(cells[_EFFECTS + slot])


@inner
def _plan_quarter(calendar: Struct, ahead: float) -> None:
    """A date that slips does so by a day or by a week."""
    excesses = address(calendar, _EXCESSES)
    day = calendar.day = math.floor((calendar.last + ahead) / DAY) % _QUARTER
    excess = excesses[day]
    for slip in (-7, -1, 1, 7):
        excess += 0.25 * excesses[(day + slip) % _QUARTER]
    excess /= address(calendar, _VISITS)[day] + _QUARTER_PRIOR
    calendar.quarterly = log(1.0 + max(excess, -0.7))


@routine
def plan(calendar: Struct, gap: float) -> float:
    """The factor on the variance of a return that ends so many seconds after the last time."""
    calendar.pattern, calendar.widening, calendar.quarterly = 1.0, 0.0, 0.0
    calendar.count, calendar.day, step = 0, -1, calendar.step
    if math.isnan(gap) or not calendar.steps or step > 1.5 * DAY:
        return 1.0
    ahead, logs = min(0.5 * step, 0.25 * DAY), 0.0
    if step >= 0.5 * DAY or gap >= 0.5 * DAY:
        _plan_quarter(calendar, ahead)
    if gap > _GAP * step:
        length = log(gap / step)
        doublings = min(int(length / math.log(2.0) + 0.5), _DOUBLINGS)
        logs = 0.5 * length + _add_slot(calendar, _CLOSE + doublings, 1.0)
        if _is_close(calendar, gap):
            logs += _add_slot(calendar, _CLOSE, 1.0)
            calendar.widening = 0.05 + 0.5 * address(calendar, _DOUBTS)[_CLOSE]
        return math.exp(min(max(logs, -20.0), 20.0))
    second = _second_of_week(calendar, ahead)
    for table in range(len(_WIDTHS)):
        width = _WIDTHS[table]
        if step <= 1.5 * width:
            share = 1.0 / (1.0 + _SHARED * max(width / step - 1.0, 0.0))
            logs += _add_slot(calendar, _FIRSTS[table] + second % _PERIODS[table] // width, share)
    calendar.pattern = math.exp(min(max(logs, -20.0), 20.0))
    return float(calendar.pattern)


@inner
def learn(calendar: Struct, score: float, information: float, square: float) -> None:
    """From the planned return: the score and the Fisher information of its log variance, and its
    square over the variance that was expected."""
    cells, spread = address(calendar, 0), 1.0
    for k in range(calendar.count):
        spread += information * cells[_SHARES + k] * cells[_DOUBTS + int(cells[_SLOTS + k])]
    for k in range(calendar.count):
        slot, share = int(cells[_SLOTS + k]), cells[_SHARES + k]
        gain, fading = share * cells[_DOUBTS + slot] / spread, share / _MEMORY
        cells[_EFFECTS + slot] += gain * score - 0.5 * fading * cells[_EFFECTS + slot]
        cells[_DOUBTS + slot] *= 1.0 - gain * information - fading
        cells[_DOUBTS + slot] += fading * _PRIORS[slot]
    if calendar.day >= 0:
        square, day = min(square, _LARGEST_SQUARE), calendar.day
        calendar.usual_square += (square - calendar.usual_square) / _MEMORY
        excess = square / max(calendar.usual_square, 0.1) - 1.0
        cells[_EXCESSES + day] = _QUARTERS_KEPT * cells[_EXCESSES + day] + excess
        cells[_VISITS + day] = _QUARTERS_KEPT * cells[_VISITS + day] + 1.0


@inner
def _closed_here_before(calendar: Struct, second: int) -> bool:
    hour, cells = second // HOUR, address(calendar, 0)
    near = abs(cells[_CLOSES + hour] - second) <= 0.5 * calendar.step
    return bool(near and cells[_REPEATS + hour] > 0.0)


@inner
def expected_gap(calendar: Struct) -> float:
    """The seconds until the next time: a step, unless the market usually closes now."""
    if math.isnan(calendar.last) or not calendar.steps:
        return math.nan
    second, cells = _second_of_week(calendar, 0.0), address(calendar, 0)
    if _closed_here_before(calendar, second) and cells[_REPEATS + second // HOUR] > 1.0:
        return float(cells[_PAUSES + second // HOUR])
    # Until the week is known, a close on one day of it stands for one on every day.
    daily = abs(calendar.paused - second % DAY) <= 0.5 * calendar.step and calendar.pause > 0.0
    if daily and cells[_REPEATS + second // HOUR] >= 0.0:
        return float(calendar.pause)
    return float(calendar.step)


@inner
def _learn_closes(calendar: Struct, gap: float) -> None:
    """A holiday or an outage must not displace the close of every week."""
    second, cells = _second_of_week(calendar, 0.0), address(calendar, 0)
    hour, known = second // HOUR, _closed_here_before(calendar, second)
    repeats = cells[_REPEATS + hour]
    if not _is_close(calendar, gap):
        if known or (calendar.pause > 0.0 and expected_gap(calendar) > calendar.step):
            cells[_REPEATS + hour] = repeats - 1.0 if repeats > 1.0 else -1.0
            calendar.pause = 0.0
    elif known:
        cells[_REPEATS + hour] = min(repeats + 1.0, 3.0)
        cells[_PAUSES + hour] = min(gap, cells[_PAUSES + hour] + HOUR)
    elif repeats <= 1.0:
        cells[_CLOSES + hour], cells[_PAUSES + hour], cells[_REPEATS + hour] = second, gap, 1.0
    if _is_close(calendar, gap) and gap < DAY:
        calendar.paused, calendar.pause = second % DAY, gap


@inner
def _moved(time: float, usual: float) -> float:
    return (time - usual + 0.5 * DAY) % DAY - 0.5 * DAY


@inner
def _follow_summer_time(calendar: Struct, time: float) -> None:
    """A market keeps its own clock, so when a close and the open after it have both moved by an
    hour, the pattern goes with them."""
    early, late = _moved(calendar.last, calendar.closing), _moved(time, calendar.opening)
    if max(abs(early), abs(late)) < HOUR + _PUNCTUAL:
        shift, calendar.misses = HOUR * np.rint(late / HOUR), 0
        if max(abs(early - shift), abs(late - shift)) < _PUNCTUAL:
            calendar.shift = shift
    elif math.isnan(late) or calendar.misses >= 2:
        calendar.closing, calendar.opening = calendar.last - calendar.shift, time - calendar.shift
        calendar.misses = 0
    else:
        calendar.misses += 1


@routine
def move_to(calendar: Struct, time: float) -> None:
    """Make this the last time. It is NaN for an observation that has none."""
    gap = time - calendar.last
    if gap > 0.0:
        if calendar.steps:
            _learn_closes(calendar, gap)
            if _is_close(calendar, gap) and gap > 0.25 * DAY:
                _follow_summer_time(calendar, time)
        calendar.steps += 1
        # Small steps towards each gap find their median, and rest exactly on a regular one.
        pace, step = 1.05 + 2.0 / calendar.steps, calendar.step
        young = calendar.steps == 1 or (calendar.steps <= 3 and gap < step)
        calendar.step = max(gap if young else min(max(gap, step / pace), step * pace), 1e-9)
    calendar.last = time
