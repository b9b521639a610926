"""Learns a stream's scale and texture, so that a filter needs no prior from its user.

Everything comes from the moves between successive values, which know nothing of the level and
little of its changes. Moves are clipped, so a spike or a step counts for a few ordinary ones.
docs/changepoint.md gives the reasoning behind each quantity.
"""

import math

from .compile import inner
from .memory import Struct, struct

SCALE = struct(
    floats="""last earlier noise tick spread offset moving isolated size weight
              last_move lag_product move_power lag_weight streak_noise
              variance floor width""",
    integers="seen moves streak",
)
"""
last, earlier            the last two values seen
noise                    half the mean squared move: the variance, for white noise
tick                     half the square of the smallest recent move
spread, offset           variance of the series rebuilt from clipped moves, and `last` less its mean
moving                   the share of moves that are not zero
isolated                 the share of recent moves that came straight after a tie
size                     the mean absolute move
weight                   how many moves those averages hold
last_move, lag_product,
move_power, lag_weight   the same for the lag-one autocorrelation of moves
streak, streak_noise     successive moves far above (+) or below (-) `noise`, and their sum
seen, moves              how many values, and how many of them differed from the one before

The results, set by `observe` once there has been a move:
variance                 the prior guess of a segment's noise variance: `noise`, but for ties
floor                    the least noise variance a segment may claim
width                    the scale of the Cauchy density of outliers and of new levels
"""

WARM_UP = 6
"""So few values say too little about the scale for a change among them to mean anything."""

MEMORY = 300.0
LAG_MEMORY = 1000.0
CLIP = 4.0
STREAK = 6
WANDER_FLOOR = 0.1
YOUTH_FLOOR = 25.0
TICK_FLOOR = 0.5
WIDTH = 4.0


@inner
def _is_move(difference: float, y: float) -> bool:
    """Neither the last bits of a float, nor the NaN that the first value makes, is a move."""
    return abs(difference) > max(1e-15 * abs(y), 1e-100)


@inner
def _restart(scale: Struct, noise: float, weight: float) -> None:
    scale.noise = scale.spread = scale.variance = noise
    scale.size = math.sqrt(noise * 4.0 / math.pi)
    scale.weight, scale.offset, scale.streak = weight, 0.0, 0


@inner
def _follow_streak(scale: Struct, square: float, usual: float) -> None:
    """Clipped averages would take thousands of steps to follow a change of units."""
    # The limits are a little off round numbers, which data on a grid would hit exactly.
    side = 1 if square > 1.001 * CLIP * CLIP * usual else -int(square < 0.0099 * usual)
    if side * scale.streak <= 0:
        scale.streak, scale.streak_noise = 0, 0.0
    scale.streak += side
    scale.streak_noise += square
    if abs(scale.streak) == STREAK:
        _restart(scale, scale.streak_noise / STREAK, STREAK)
        scale.moving = 1.0


@inner
def _heavy_floor(scale: Struct) -> float:
    """Heavy-tailed noise has calm stretches by chance, which must not count as segments."""
    # E[move^2] / E[|move|]^2, ties aside, is 1.57 for Gaussian noise and 2 for exponential.
    peakedness = 2.0 * scale.noise * scale.moving / max(scale.size * scale.size, 1e-9 * scale.noise)
    return float(scale.noise * min(2.0 * (peakedness - 1.6), 1.0))


@inner
def busyness(scale: Struct) -> float:
    """From 0 for a stream that has moved only a few times lately, to 1.

    A few moves in a constant stream are steps, and say nothing of its texture.
    """
    return float(min(max(scale.moving * scale.weight - 3.0, 0.0) / STREAK, 1.0))


@inner
def observe(scale: Struct, y: float) -> None:
    """Take in a value that is not missing."""
    move = y - scale.last
    scale.last, scale.earlier = y, scale.last if scale.seen else y
    scale.seen += 1
    if not _is_move(move, y):
        move = 0.0
    square = 0.5 * move * move
    if move != 0.0:
        if scale.moves <= 2 and square < 1e-8 * scale.tick:  # the moves so far were one spike
            _restart(scale, 0.0, scale.weight)
            scale.moves, scale.last_move = 0, 0.0
        scale.tick = min(square, 1.2 * scale.tick) if scale.moves else square
        scale.moves += 1
        scale.isolated += ((scale.last_move == 0.0) - scale.isolated) / min(scale.moves, 20)
    if scale.seen > 1:
        scale.weight = min(scale.weight + 1.0, MEMORY)
    if scale.moves == 0:
        return

    usual = max(scale.variance, scale.tick)
    limit = CLIP * math.sqrt(2.0 * usual)
    clipped = min(max(move, -limit), limit)
    rate = 1.0 / scale.weight
    scale.noise += rate * (0.5 * clipped * clipped - scale.noise)
    scale.noise = max(scale.noise, 1e-9 * scale.tick)
    scale.size += rate * (abs(clipped) - scale.size)
    scale.moving += rate * ((move != 0.0) - scale.moving)
    scale.variance = scale.noise / max(scale.moving, 1.0 / MEMORY)

    keep = scale.weight / (scale.weight + 1.0)
    offset = scale.offset + clipped
    scale.spread = keep * (scale.spread + (1.0 - keep) * offset * offset)
    scale.offset = keep * offset

    scale.lag_weight = min(scale.lag_weight + 1.0, LAG_MEMORY)
    rate, relative = 1.0 / scale.lag_weight, clipped / scale.variance
    scale.lag_product += rate * (relative * scale.last_move - scale.lag_product)
    scale.move_power = max(scale.move_power + rate * (relative * clipped - scale.move_power), 1e-9)
    scale.last_move = clipped
    if move != 0.0:
        _follow_streak(scale, square, usual)

    wander = max(scale.spread - scale.noise, 0.0)
    youth = YOUTH_FLOOR * (scale.noise + wander) / (scale.weight + 1.0)
    # A gauge that is read faster than it changes is as noisy as its moves, not as its ties.
    held = 2.0 * scale.variance * scale.isolated * scale.isolated * busyness(scale)
    grain = max(TICK_FLOOR * scale.tick, held)
    scale.floor = max(WANDER_FLOOR * wander, youth, grain, _heavy_floor(scale))
    scale.width = WIDTH * math.sqrt(max(scale.variance, scale.floor) + wander)


@inner
def has_moved(scale: Struct, y: float) -> bool:
    """Whether the stream has ever varied, counting the value y that comes next."""
    return bool(scale.moves > 0 or _is_move(y - scale.last, y))


@inner
def breaks_constant_run(scale: Struct, y: float) -> bool:
    """Whether y is the first value to differ, after enough of them to call the stream constant."""
    return bool(scale.moves == 0 and scale.seen >= WARM_UP and _is_move(y - scale.last, y))


@inner
def hazard_factor(gap: int, hazard: float) -> float:
    """What a learning filter multiplies its hazard by at the first value after a gap.

    It opens no segment within the gap, where all starts are alike. Their chances go to this value,
    up to a half, so that silence alone never makes a change likely.
    """
    return max(min(gap + 1.0, 0.5 / hazard), 1.0) if gap else 1.0
