"""Tells a lone break in an HLDS's level, such as a split or a wrong price, from a storm's start.

A lone break moves the level and teaches no precision. It opens a segment with a fair chance, and
the values that follow say whether that was right.
"""

import math

from ..alarm import ALARM
from ..compile import inner
from ..memory import Address, Struct, address, view
from . import layout
from .common import average
from .layout import PRECISION, emission_of, scale_of, transition_of

BREAK = 10.0
"""An innovation this many times the usual size is no outlier, but a break."""

NONE, FIRST, UNDONE = range(3)
"""A value is no lone break, or is one, or takes one back."""

_STORM_CHANCE = 0.15
_DOUBT = 10  # values after a lone break, in which another is a storm unless it undoes the first
_NEAR = 0.25  # of the first break


@inner
def classify(head: Struct, y: Address, size: float, breaks: bool) -> int:
    """`size` is that of the innovation, and `breaks` says that it is far beyond the usual."""
    move = 0.0
    for dim in range(head.dims):
        part = y[dim] - scale_of(head, dim).last
        move += 0.0 if math.isnan(part) else part
    if head.doubt:
        head.doubt, head.strayed = head.doubt - 1, head.strayed + move
        # Among returns, a wrong price first lands as far out on the other side.
        left = min(abs(head.strayed), abs(head.strayed + head.first_break))
        return UNDONE if breaks and left < _NEAR * abs(head.first_break) else NONE
    if not breaks or size * math.sqrt(average(head, 0, PRECISION)) < BREAK:
        return NONE
    head.doubt, head.strayed, head.first_break = _DOUBT, move, move
    return FIRST


@inner
def just_broke(head: Struct) -> bool:
    """Whether the value that `classify` last saw came straight after a lone break."""
    return bool(head.doubt == _DOUBT - 1)


@inner
def reset_factor(head: Struct, factor: float) -> float:
    """What multiplies the hazard at a lone break."""
    hazard = address(head, head.leave)[0]
    return max(factor, _STORM_CHANCE / hazard) if hazard > 0.0 else factor


@inner
def is_about_zero(head: Struct, usual: float) -> bool:
    """Whether the last value was, as a return is. Returns hold their level, but are no peg."""
    near = True
    for dim in range(head.dims):
        near &= not abs(scale_of(head, dim).last) > BREAK * usual
    return near


@inner
def announce_if_held(head: Struct, out: Address, size: float) -> None:
    """A level that does not wander is pegged, so its break is news at once, whatever follows."""
    n, index = head.states, head.index - 1
    wander = transition_of(head, 0)[n * (n + 1)]
    alarm = view(address(head, head.alarm), ALARM)
    if wander < emission_of(head, 0)[head.dims * (n + 1)] and address(head, head.leave)[0] > 0.0:
        alarm.since, alarm.certain_at = index, 0
        out[layout.CHANGE] = index if index >= alarm.earliest else -1
        out[layout.P_SINCE_ALARM] = 1.0
        out[layout.MEAN_PRECISION], out[layout.VOLATILITY] = 1.0 / (size * size), size
