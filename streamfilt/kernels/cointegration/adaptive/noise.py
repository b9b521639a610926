"""The moving variance of the noise, the lagged moves, and the watch on far moves.

A far move may be a bad price, a jump or the start of a storm, and only the next few observations
tell which. Till then it is held: the legs count as missing, and moves are measured from before it.
"""

import math

from ...compile import inner
from ...memory import Struct, address, view
from ...statespace.layout import scale_of
from .. import hedge, moves
from ..layout import NOISE

DOF = 7.0
SQUARED_SCALE = (DOF - 2.0) / DOF
"""That of a Student-t of unit variance."""

FAST_MEMORY, SLOW_MEMORY, FAST_SHARE = 12.0, 150.0, 0.6
FAR, HELD_STEPS = 6.0, 3
"""A move of so many deviations is held, for up to so many observations."""

_LEAST, _MOST = 0.03, 100.0  # times the variance that `hedge` has, which follows a change of units
_CLIP = 5.0


@inner
def noise_of(head: Struct) -> Struct:
    return view(address(head, head.noise), NOISE)


@inner
def deviation(head: Struct) -> float:
    noise = noise_of(head)
    return math.sqrt(FAST_SHARE * noise.fast + (1.0 - FAST_SHARE) * noise.slow)


@inner
def bound(head: Struct) -> None:
    noise, usual = noise_of(head), max(moves.usual_variance(head), 1e-200)
    if noise.slow == 0.0:
        noise.fast = noise.slow = usual
    noise.fast = min(max(noise.fast, _LEAST * usual), _MOST * usual)
    noise.slow = min(max(noise.slow, _LEAST * usual), _MOST * usual)


@inner
def learn(head: Struct, ratio: float) -> None:
    """Take in a move's estimate of the variance, as a multiple of the present one."""
    noise, estimate = noise_of(head), ratio * deviation(head) ** 2
    noise.scored += 1
    noise.fast += (estimate - noise.fast) / FAST_MEMORY
    noise.slow += (estimate - noise.slow) / min(noise.scored + FAST_MEMORY, SLOW_MEMORY)


@inner
def is_far(head: Struct, innovation: float) -> bool:
    steps = head.gap + 1 - noise_of(head).held
    return bool(abs(innovation) > FAR * deviation(head) * math.sqrt(steps))


@inner
def hold(head: Struct, innovation: float) -> bool:
    """Note a far move, and say whether it is still held. If not, a storm has raised the noise."""
    noise, innovation = noise_of(head), min(max(innovation, -1e101), 1e101)
    if noise.held:
        noise.held_squares += (innovation - noise.held_move) ** 2
    else:
        noise.held_squares, noise.held_at = 0.0, head.index
    noise.held_move = innovation
    if noise.held < HELD_STEPS:
        noise.held += 1
        return True
    noise.fast = max(noise.fast, noise.held_squares / HELD_STEPS)
    return False


@inner
def shift_lags(head: Struct, innovation: float, usable: bool) -> None:
    """The lags are the last two innovations, and the last move of x, scaled to the noise."""
    lags, limit, push, variance = address(head, head.lags), _CLIP * deviation(head), 0.0, 0.0
    for leg in range(1, head.legs if usable else 0):
        slope = address(head, head.hedge)[leg]
        push -= slope * address(head, head.move)[leg]
        variance += slope * slope * hedge.move_variance(scale_of(head, leg))
    push = push / math.sqrt(variance) * math.sqrt(noise_of(head).slow) if variance > 0.0 else 0.0
    lags[1] = lags[0] if usable else 0.0
    lags[0] = min(max(innovation, -limit), limit) if usable else 0.0
    lags[2] = min(max(push, -limit), limit)
