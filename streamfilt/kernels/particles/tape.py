"""Turns observations into returns, and learns their scale and how often they are not zero.

Nothing here depends on the particles. They hold the variance as a multiple of `level`.
"""

import math

from ..compile import inner
from ..memory import Address, Struct, address, length, struct, view

_LEARNT_FLOATS = "level weight peak small lull lull_squares lull_length gap longest tick pace"
_LEARNT_INTEGERS = "steps moves zeros"
LEARNT = (*_LEARNT_FLOATS.split(), *_LEARNT_INTEGERS.split())

TAPE = struct(
    floats=f"adaptation time_share mean {_LEARNT_FLOATS} elapsed unit activity square log_extra",
    integers=f"dims input learning {_LEARNT_INTEGERS} seen stale",
)
"""`level` is the long-run variance of a return, 0 until known, `weight` the returns behind it,
and `peak` the largest recent square. `small` is the share of squares far below the level, and
`lull` the evidence that it is far too high. `moves` counts the returns that were not zero, `gap` is
the mean number of observations for each, `longest` the most of late, `zeros` those since the last,
and `tick` their least size. `pace` is the mean dt of the `steps` so far.

The last observation left: `seen`, how many of its returns should weigh the particles; `stale`,
whether it was a price standing still; `elapsed`, the time by which to move the particles; `square`,
the returns' mean square; `unit`, the level that applies to them; `activity`, the share of
observations that are not stale; and `log_extra`, the log density that all particles share.
"""

LEG = struct(floats="last span value loading offset offset_var strayed")
"""One for each dimension, after the tape. `last` is a price, and `span` the time over which
variance has gathered since. `value` is the return over the root of its span, and `loading` is
that root, or 0 if there was no return. `offset` and `offset_var` sum up the particles' latent
means, and `strayed` is the sum of the returns since a jump came into doubt."""

TAPE_LENGTH = length(TAPE)
LEG_LENGTH = length(LEG)

INPUTS = ("prices", "log_prices", "returns")
PRICES, LOG_PRICES, RETURNS = range(len(INPUTS))

SMALLEST = 1e-100
LEAST_SPAN = 1e-6
_GAP_MEMORY = 25.0  # moves
_PACE_MEMORY = 1000.0
_LULL_RATIO = 8.0
_LULL_EVIDENCE = 12.0  # nats
_STALE_FROM = 0.2


@inner
def leg_of(tape: Struct, dim: int) -> Struct:
    return view(address(tape, TAPE_LENGTH + dim * LEG_LENGTH), LEG)


@inner
def _log_return(price: float, last: float) -> float:
    if abs(price - last) < 0.5 * last:
        return math.log1p((price - last) / last)
    return math.log(price) - math.log(last)


@inner
def _fill_legs(tape: Struct, ys: Address, dt: float, stretch: float) -> float:
    """Fill the legs. Returns the size of the smallest return that is not zero, or infinity."""
    seen, squares, least = 0, 0.0, math.inf
    tape.log_extra = 0.0
    tape.steps += 1
    tape.pace += (min(dt, 100.0 * tape.pace) - tape.pace) / min(tape.steps + 1.0, _PACE_MEMORY)
    tape.pace = max(tape.pace, LEAST_SPAN)
    for dim in range(tape.dims):
        leg, y = leg_of(tape, dim), ys[dim]
        span = leg.span + stretch * tape.pace + stretch * tape.time_share * (dt - tape.pace)
        leg.span = span if tape.input != RETURNS and math.isnan(y) else 0.0
        if tape.input != RETURNS and not math.isnan(y):
            y, leg.last = _log_return(y, leg.last) if tape.input == PRICES else y - leg.last, y
        leg.value = leg.loading = 0.0
        if not math.isnan(y):
            leg.loading = math.sqrt(max(span, LEAST_SPAN))
            leg.value = y / leg.loading
            seen += 1
            squares += (leg.value - tape.mean * leg.loading) ** 2
            least = min(least, abs(y)) if abs(y) > SMALLEST else least
            if span != 1.0:
                tape.log_extra -= math.log(leg.loading)
    tape.seen, tape.square = seen, squares / max(seen, 1)
    return least


@inner
def _zero_share(tape: Struct) -> float:
    return float(1.0 - 1.0 / (tape.gap + max(tape.zeros + 1.0 - tape.gap, 0.0) / _GAP_MEMORY))


@inner
def activity(tape: Struct) -> float:
    """The chance that a return is not a stale zero. Rare zeros are returns like any other."""
    share = _zero_share(tape)
    return 1.0 - min(max(3.0 * (share - _STALE_FROM), 0.0), share)


@inner
def _learn_gap(tape: Struct, least: float) -> None:
    tape.moves += 1
    # One long silence is an outage, and says little of what follows. Those that recur count.
    gap = min(tape.zeros + 1.0, max(6.0 * tape.gap, 4.0 * tape.longest))
    tape.longest = max(gap, 0.99 * tape.longest)
    tape.gap += (gap - tape.gap) / min(tape.moves + 10.0, _GAP_MEMORY)
    tape.tick = least if tape.moves == 1 else min(least, 1.01 * tape.tick)
    tape.zeros = 0


@inner
def learn_level(tape: Struct) -> bool:
    """Learn from the returns that were seen. Says whether the level began again, far lower."""
    tape.weight += 1.0
    square = max(tape.square, SMALLEST * SMALLEST)
    # A lone spike is clipped, but each large return makes room for a larger.
    clipped = min(square, max(30.0 * tape.level, 5.0 * tape.peak))
    tape.peak = max(clipped, 0.99 * tape.peak)
    tape.level += (clipped - tape.level) * max(1.0 / tape.weight, tape.adaptation)
    # A mean is slow to forget a storm, so a CUSUM test watches for a far lower variance.
    evidence = 0.5 * (math.log(_LULL_RATIO) - (_LULL_RATIO - 1.0) * square / tape.unit)
    # Where most moves are of one tick, a run of small ones proves less.
    tape.small += ((evidence > 0.5) - tape.small) / min(tape.weight + 50.0, 300.0)
    tape.lull += evidence * min(((1.0 - tape.small) / 0.6) ** 2, 1.0)
    tape.lull_squares += square
    tape.lull_length += 1.0
    fell = tape.lull > _LULL_EVIDENCE
    if fell:
        # Twice the mean, because the particles have already come part of the way down.
        tape.level = 2.0 * tape.lull_squares / tape.lull_length
    if not 0.0 < tape.lull <= _LULL_EVIDENCE:
        tape.lull = tape.lull_squares = tape.lull_length = 0.0
    return bool(fell)


@inner
def read(tape: Struct, ys: Address, dt: float, stretch: float) -> None:
    """Read an observation that comes dt after the last, at a time when variance gathers `stretch`
    times as fast as usual."""
    least = _fill_legs(tape, ys, dt, stretch)
    tape.unit, tape.elapsed, tape.stale, moving = tape.level, dt, 0, activity(tape)
    if least < math.inf:
        _learn_gap(tape, least)
    elif tape.seen and tape.level > 0.0:
        if moving < 1.0:
            # The price stood still: that chance is spread over one tick, to make it a density.
            tick = tape.tick if tape.moves else math.sqrt(tape.level)
            tape.log_extra, tape.seen = math.log(_zero_share(tape)) - tape.seen * math.log(tick), 0
            tape.elapsed, tape.stale = 0.0, 1
        tape.zeros += 1
    if tape.level == 0.0:
        if least < math.inf:
            tape.unit = tape.level = max(tape.square, least * least * LEAST_SPAN)
            tape.weight = 1.0
        tape.log_extra, tape.seen = 0.0, 0
    elif tape.seen and moving < 1.0:
        tape.log_extra += math.log(moving)
    tape.activity = activity(tape)


@inner
def take(tape: Struct, ys: Address, dt: float) -> None:
    """`read`, for the plain model, whose level learns from every return."""
    read(tape, ys, dt, 1.0)
    if tape.seen and tape.learning:
        learn_level(tape)
