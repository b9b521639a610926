"""The verdict, the columns of a step, and the tape for a backward pass."""

import math

from .. import brackets, components
from ..alarm import ALARM
from ..compile import inner, routine
from ..components import EXPONENT, FACTOR, OWN, START, WEIGHT, block_at, blocks_in_use
from ..lanes import full, total
from ..memory import Address, Floats, Struct, address, load, store, view
from ..statespace.layout import components_of
from . import hedge, layout
from .layout import LOOSE, TIED

LONGEST_HALF_LIFE = 1e6

# A tape's rows for one regime at one step. The model's own rows follow, if there is room.
TAPE_WEIGHT, TAPE_FACTOR, TAPE_EXPONENT, TAPE_PULL, TAPE_START, TAPE_OWN = range(6)
# What a tape notes besides for one regime at one step.
KIND, FAVOUR, STAY, NOTES = range(4)


@inner
def alarm_of(head: Struct) -> Struct:
    return view(address(head, head.alarm), ALARM)


@routine
def mass_after(head: Struct, first: int, stop: int, index: int) -> float:
    """The probability of a segment that began after `index`, in a range of the regimes."""
    mass = full(0.0)
    for regime in range(first, stop):
        among = components_of(head, regime)
        for number in range(blocks_in_use(among)):
            mass = components.add_after(mass, block_at(among, number), index)
    return min(float(total(mass)), 1.0)


@routine
def _likeliest_start(head: Struct, first: int, stop: int, after: int) -> int:
    """Of each regime's likeliest start, that with the most weight in the range; or -1."""
    best, heaviest = -1, -1.0
    for regime in range(first, stop):
        start = components.likeliest_start(components_of(head, regime), after)
        if start > after and start != best:
            weight = mass_after(head, first, stop, start - 1) - mass_after(head, first, stop, start)
            if weight > heaviest:
                best, heaviest = start, weight
    return best


@routine
def _place(head: Struct, first: int, stop: int) -> int:
    """Where the segment of a range of regimes began, after the last alarm; or -1.

    The adaptive model's starts are spread so widely that the heaviest is merely the one that has
    absorbed the most neighbours. So it takes their median.
    """
    low, high = alarm_of(head).since, head.index
    if not head.adaptive:
        return _likeliest_start(head, first, stop, low)
    half = 0.5 * mass_after(head, first, stop, low)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (
            (middle, high) if mass_after(head, first, stop, middle) > half else (low, middle)
        )
    return int(high) if half > 0.0 else -1


@inner
def announce(head: Struct, p_tied: float, may_tie: bool) -> int:
    """Move the verdict on. Returns where the tie broke or was restored if it turns, or else -1."""
    alarm, last = alarm_of(head), head.announced
    # A tie looks loose under a rough slope, and would seem restored when the slope settles.
    rough = head.learn_slope and last < 0 and head.taught < hedge.SETTLING_MOVES
    if last != TIED and p_tied >= alarm.threshold and may_tie:
        head.announced, start = TIED, _place(head, 0, head.tied)
    elif last != LOOSE and 1.0 - p_tied >= alarm.threshold and not rough:
        head.announced, start = LOOSE, _place(head, head.tied, head.regimes)
    else:
        return -1
    if last < 0 or start < 0:
        return -1
    alarm.since = start
    return start


@inner
def _half_life(pull: float) -> float:
    fall = min(pull, 2.0 - pull)
    if fall >= 1.0:
        return 0.0
    return min(math.log(0.5) / math.log1p(-max(fall, 1e-100)), LONGEST_HALF_LIFE)


@inner
def write(head: Struct, pull_row: int, weights: int, spread: float, out: Address) -> None:
    """Write the `COLUMNS` that both models fill alike. `spread` is at `last`, under the hedge at
    the place `weights`."""
    index, count, pulls, discarded = head.index, head.regimes, full(0.0), 0.0
    for regime in range(count):
        among = components_of(head, regime)
        discarded += among.discarded
        for number in range(blocks_in_use(among)):
            block = block_at(among, number)
            pulls += load(block, WEIGHT) * load(block, OWN + pull_row)
    out[layout.INDEX], out[layout.DISCARDED] = index, discarded
    out[layout.P_CHANGE] = mass_after(head, 0, count, index - 1)
    out[layout.P_RECENT] = mass_after(head, 0, count, max(index - head.recent, -1))
    out[layout.RUN_LENGTH] = index - _likeliest_start(head, 0, count, -1)
    out[layout.DECIDED], out[layout.IS_TIED] = head.announced >= 0, head.announced == TIED
    out[layout.PHI], out[layout.HALF_LIFE] = 1.0 - total(pulls), _half_life(total(pulls))
    out[layout.SPREAD], out[layout.INTERCEPT] = spread, head.intercept
    if head.learn_intercept and not math.isnan(address(head, head.last)[0]):
        out[layout.INTERCEPT] = hedge.dot(head, weights, head.last) - spread
    for leg in range(1, head.legs):
        out[layout.SLOPES + leg - 1] = 0.0 - address(head, weights)[leg]


@inner
def record(
    head: Struct, kind: int, pull_row: int, t: int, marks: Struct, tape: Floats, notes: Floats
) -> None:
    """marks is (steps, regimes), tape (steps, regimes, rows, slots), and notes (steps, regimes,
    NOTES). With no steps, nothing is recorded."""
    height, slots = tape.shape[2], tape.shape[3]
    for regime in range(head.regimes if len(tape) else 0):
        among = components_of(head, regime)
        rows = address(tape, (t * head.regimes + regime) * height * slots)
        brackets.record(among, marks[t, regime], address(rows, TAPE_WEIGHT * slots))
        if height > TAPE_OWN:
            brackets.record_statistics(among, address(rows, TAPE_START * slots), slots)
        for number in range(blocks_in_use(among)):
            block = block_at(among, number)
            store(address(rows, TAPE_FACTOR * slots), number, load(block, FACTOR))
            store(address(rows, TAPE_EXPONENT * slots), number, load(block, EXPONENT))
            store(address(rows, TAPE_PULL * slots), number, load(block, OWN + pull_row))
            store(address(rows, TAPE_START * slots), number, load(block, START))
        notes[t, regime, KIND] = kind
        notes[t, regime, FAVOUR] = address(head, head.favour)[regime]
        notes[t, regime, STAY] = address(head, head.stay)[regime]
