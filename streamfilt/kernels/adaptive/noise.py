"""Learns the size and the autocorrelation of a stream's noise, and the least that it may be.

Everything comes from the moves between successive values, less the season, the peaks and the
drift. Moves know nothing of the level and little of its changes. They are clipped, so a spike or a
step counts for a few ordinary ones. docs/changepoint.md gives the reason for each floor.
"""

import math

from ..compile import cold_path, inner
from ..memory import Address, Struct, struct
from .tune import K

NOISE = struct(
    floats="""last earlier drift weight noise size moving jumps isolated tick usual
              last_move lag_product move_power lag_weight streak_noise excursion
              offset age spread age_spread joint_spread
              resolution variance floor bare_floor correlation width wander peakedness""",
    integers="seen moves busy_run streak away",
)
"""
last, earlier            the last two values seen, less their season
drift                    the move that is expected at each step
weight                   how many moves the averages hold
noise                    half the mean squared move: the variance, for white noise
size                     the mean absolute move
moving                   the share of moves that are not ties
jumps                    the share that are clipped
isolated                 the share of recent moves that came straight after a tie
tick                     half the square of the smallest recent move
usual                    half the square of a usual move, which sets the clipping
last_move, lag_product,
move_power, lag_weight   the same for the lag-one autocorrelation of moves
streak, streak_noise     successive moves far above (+) or below (-) `usual`, and their sum
excursion, away          how far the stream has gone since a far move, and in how many steps
offset, age              the series rebuilt from clipped moves, and time, each less its mean
spread, age_spread,
joint_spread             the variances of those two, and their covariance
resolution               a move no larger is a tie
seen, moves, busy_run    how many values, how many were not ties, and how many of those in a row

The results, set once there has been a move:
variance                 the prior guess of a segment's noise variance
floor                    the least noise variance that a segment may claim
correlation              the lag-one autocorrelation of the noise
width                    the scale of the Cauchy density of outliers and of new levels
"""

MEMORY = 300.0
LAG_MEMORY = 1000.0
CLIP = 4.0
STREAK = 6
WIDTH = 4.0
_NOISELESS = 1e-8


@inner
def is_move(noise: Struct, difference: float, y: float) -> bool:
    """Neither the last bits of a float, nor the NaN that the first value makes, is a move."""
    return bool(abs(difference) > max(1e-14 * abs(y), noise.resolution, 1e-100))


@inner
def forget_wander(noise: Struct) -> None:
    noise.offset = noise.age = noise.age_spread = noise.joint_spread = 0.0
    noise.spread, noise.excursion, noise.away = noise.noise, 0.0, 0


@inner
def _follow_streak(noise: Struct, square: float) -> None:
    """Clipped averages would take thousands of steps to follow a change of units."""
    # The limits are a little off round numbers, which data on a grid would hit exactly.
    side = 1 if square > 1.001 * CLIP * CLIP * noise.usual else -int(square < 0.0099 * noise.usual)
    if side * noise.streak <= 0:
        noise.streak, noise.streak_noise = 0, 0.0
    noise.streak += side
    noise.streak_noise += square
    if abs(noise.streak) == STREAK:
        noise.noise = max(noise.streak_noise / STREAK, _NOISELESS * noise.noise)
        noise.size = math.sqrt(noise.noise * 4.0 / math.pi)
        noise.weight, noise.streak, noise.moving = STREAK, 0, 1.0
        forget_wander(noise)


@inner
def _busyness(noise: Struct) -> float:
    """From 0 for a stream whose moves are few and far between, to 1.

    Such moves are steps, and say nothing of noise.
    """
    if noise.busy_run >= 3 or noise.moving > 0.45:
        return 1.0
    often = min(max(noise.moving - 0.03, 0.0) / 0.05, 1.0)
    return float(often * min(max(noise.moving * noise.weight - 2.5, 0.0) / 2.0, 1.0))


@inner
def _correlation(noise: Struct, wander: float, busyness: float) -> float:
    # Successive moves of an AR(1) series have the correlation (phi - 1) / 2.
    phi = min(1.0 + 2.0 * noise.lag_product / noise.move_power, 1.0)
    # That is too rough near 1, where the series' own variance gives a better figure.
    rough = K(47, 5.0) * max(phi, 0.0) * phi / math.sqrt(noise.lag_weight + K(48, 20.0))
    phi = min(phi + rough, 1.0 - K(49, 0.7) * noise.noise / (noise.noise + wander))
    # A short series cannot tell wandering from changing, the less so the further it wanders.
    needed = min(K(1, 2.5) * (1.0 + wander / noise.noise), K(2, 15.0))
    needed /= noise.lag_weight * noise.moving + 1e-9
    phi /= 1.0 + (needed * needed) * (needed * needed)
    # Rounding to a tick makes moves flicker back and forth, which hides that a price wanders.
    rounded = min(2.0 - 2.0 * noise.moving, 1.0) * busyness
    wandering = rounded * (1.0 - 1.5 * noise.noise / (noise.noise + wander))
    return float(min(max(phi, wandering, 0.0), K(3, 0.998)))


@inner
def _wander(noise: Struct) -> float:
    """The variance that the moves do not explain. A straight line has none, however steep."""
    explained = noise.joint_spread * noise.joint_spread / (noise.age_spread + 1e-9)
    bent = max(noise.spread - explained - K(4, 1.2) * noise.noise, 0.0)
    return float(min(max(noise.spread - noise.noise, 0.0), K(5, 300.0) * bent))


@inner
def _conclude(noise: Struct) -> None:
    busyness, wander = _busyness(noise), _wander(noise)
    variance = noise.noise / max(noise.moving, 1.0 / MEMORY)
    noise.correlation = _correlation(noise, wander, busyness)
    rest = wander * (1.0 - K(17, 0.85) * noise.correlation) ** 2
    youth = (K(6, 2.5) * noise.noise + K(7, 10.0) * rest) / (noise.weight + 1.0)
    # A gauge that is read faster than it changes is as noisy as its moves, not as its ties.
    held = 2.0 * variance * noise.isolated * noise.isolated
    grain = max(0.5 * noise.tick * min(10.0 * (1.0 - noise.moving), 1.0), held)
    # Heavy-tailed noise has calm stretches by chance. E[move^2] / E[|move|]^2, ties aside, is 1.57
    # for Gaussian noise and 2 for exponential.
    peakedness = 2.0 * noise.noise * noise.moving / max(noise.size * noise.size, 1e-9 * noise.noise)
    heavy = noise.noise * min(max(K(8, 2.0) * (peakedness - K(9, 1.6)), K(14, 0.3)), K(10, 1.0))
    floor = max(K(11, 0.1) * rest, youth, grain, heavy)
    share = max(busyness * busyness, _NOISELESS)
    least = noise.resolution * noise.resolution
    noise.usual = max(variance, grain, least)
    noise.variance, noise.floor = max(share * variance, least), max(share * floor, least)
    noise.bare_floor = max(share * max(grain, heavy), least)
    noise.wander, noise.peakedness = share * wander, peakedness
    noise.width = K(12, 3.0) * math.sqrt(max(variance, floor, least) + wander)


@inner
def _follow(noise: Struct, move: float, limit: float) -> tuple[float, bool]:
    """The move of the rebuilt series, and whether the stream is on an excursion.

    A burst rises in one clipped move and falls in several that are not, which would add up to a
    walk. So after a far move the rebuilt series waits for the stream to come back. If it does not,
    that was a step, and counts for one clipped move.
    """
    if not noise.away and abs(move) <= limit:
        return move, False
    noise.excursion, noise.away = noise.excursion + move, noise.away + 1
    is_back, excursion = abs(noise.excursion) < 0.4 * limit, noise.excursion
    if not is_back and noise.away < K(15, 10.0):
        return 0.0, True
    noise.excursion, noise.away = 0.0, 0
    return min(max(excursion, -limit), limit), True


@inner
def observe(noise: Struct, move: float, spread: float, y: float) -> None:
    """Take in the move to y. Its noise is `spread` times the usual."""
    moved = is_move(noise, move, y)
    move = move if moved else 0.0
    noise.weight = min(noise.weight + 1.0, MEMORY)
    was_busy, noise.busy_run = noise.busy_run > 0, noise.busy_run + 1 if moved else 0
    excess = (move - noise.drift) / spread
    # A drift is known only so well, and on a line with no noise that is all there is.
    square = max(0.5 * excess * excess, _NOISELESS * noise.drift * noise.drift)
    if moved:
        if noise.moves <= 2 and square < 1e-8 * noise.usual and noise.busy_run == 1:
            # The moves so far were one spike.
            noise.moves, noise.noise, noise.size, noise.last_move, noise.usual = (
                0,
                0.0,
                0.0,
                0.0,
                0.0,
            )
            noise.lag_product = noise.move_power = 0.0
            forget_wander(noise)
        half = 0.5 * move * move / (spread * spread)
        noise.tick = min(half, 1.2 * noise.tick) if noise.moves else half
        noise.usual = noise.usual if noise.usual else square
        noise.moves += 1
        noise.isolated += ((not was_busy) - noise.isolated) / min(noise.moves, 20)
    if noise.moves == 0:
        return

    limit, rate = CLIP * math.sqrt(2.0 * noise.usual), 1.0 / noise.weight
    clipped = min(max(excess, -limit), limit)
    noise.noise += rate * (min(square, 0.5 * limit * limit) - noise.noise)
    noise.noise = max(noise.noise, 1e-9 * noise.usual)
    noise.size += rate * (abs(clipped) - noise.size)
    noise.moving += rate * (moved - noise.moving)
    noise.jumps += ((abs(excess) > limit) - noise.jumps) / max(noise.weight, K(103, 60.0))

    clipped, on_excursion = _follow(noise, excess, limit)
    keep = noise.weight / (noise.weight + 1.0)
    offset, age = noise.offset + clipped + noise.drift, noise.age + 1.0
    noise.spread = keep * (noise.spread + (1.0 - keep) * offset * offset)
    noise.age_spread = keep * (noise.age_spread + (1.0 - keep) * age * age)
    noise.joint_spread = keep * (noise.joint_spread + (1.0 - keep) * offset * age)
    noise.offset, noise.age = keep * offset, keep * age

    clipped = 0.0 if on_excursion else min(max(clipped, -K(98, 0.5) * limit), K(98, 0.5) * limit)
    noise.lag_weight = min(noise.lag_weight + 1.0, LAG_MEMORY)
    rate, relative = 1.0 / noise.lag_weight, clipped / noise.usual
    noise.lag_product += rate * (relative * noise.last_move - noise.lag_product)
    noise.move_power = max(noise.move_power + rate * (relative * clipped - noise.move_power), 1e-9)
    noise.last_move = clipped
    if moved:
        _follow_streak(noise, square)
    _conclude(noise)


@inner
def _median(values: Address, count: int) -> float:
    """Sorts the values in place, by insertion, since they are few or the call is rare."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return float(0.5 * (values[(count - 1) // 2] + values[count // 2]))


@inner
def relearn(noise: Struct, values: Address, count: int, scratch: Address) -> None:
    """Forget all, and learn from these values, whose median move sets the drift and the clipping.

    Running averages cannot tell a spike among the first few values from noise. Medians can.
    """
    cold_path()
    moves, y = count - 1, values[count - 1]
    for i in range(moves):
        scratch[i] = values[i + 1] - values[i]
    middle = _median(scratch, moves)
    for i in range(moves):
        scratch[i] = abs(scratch[i] - middle)
    deviation = _median(scratch, moves)
    drifts = moves >= 3 and abs(middle) * math.sqrt(moves) > K(13, 3.0) * deviation
    noise.drift = middle if drifts else 0.0
    for i in range(moves):
        scratch[i] = abs(values[i + 1] - values[i] - noise.drift)
    deviation = _median(scratch, moves)
    if moves > 3:  # so few give a rough median, under which a step could pass for noise
        deviation = min(deviation, K(18, 0.3) * scratch[moves - 2])
    usual = max(deviation * deviation, _NOISELESS * noise.drift * noise.drift)
    noise.variance = noise.floor = noise.bare_floor = noise.correlation = noise.wander = 0.0
    noise.weight = noise.noise = noise.size = noise.moving = noise.isolated = noise.usual = 0.0
    noise.last_move = noise.lag_product = noise.move_power = noise.lag_weight = 0.0
    noise.jumps = 0.0
    noise.moves = noise.busy_run = noise.streak = 0
    forget_wander(noise)
    for i in range(moves):
        if i < 16 and is_move(noise, math.sqrt(usual), y):
            noise.usual = usual
        observe(noise, values[i + 1] - values[i], 1.0, values[i + 1])
