"""Learns the size and the autocorrelation of a stream's noise, and the least that it may be.

Everything comes from the moves between successive values, less the season, the peaks and the
drift. Moves know nothing of the level and little of its changes. They are clipped, so a spike or a
step counts for a few ordinary ones. docs/metrics.md gives the reason for each floor.
"""

import math

from ..compile import inner
from ..memory import Struct, struct

NOISE = struct(
    floats="""last earlier drift weight noise size moving jumps isolated tick usual
              last_move lag_product move_power lag_weight skew streak_noise excursion
              offset age spread age_spread joint_spread
              resolution variance floor bare_floor correlation width wander tails""",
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
skew                     likewise, the skewness of the values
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
bare_floor               the same, less what youth and wandering add
wander                   the variance of the series that its moves do not explain
tails                    how far the noise is from Gaussian, from 0 to 1
width                    the scale of the Cauchy density of outliers and of new levels
"""

MEMORY = 300.0
LAG_MEMORY = 1000.0
CLIP = 4.0
STREAK = 6
NOISELESS = 1e-8
_WIDTH = 3.2  # deviations
_LONGEST_BURST = 5.4  # steps
_MOST_CORRELATION = 0.998
_WANDER_FLOOR = 0.029  # the share of the wandering that counts as noise
_YOUTH_FLOOR = 4.3
_YOUTH_WANDER_FLOOR = 7.3
_BEND = 140.0  # how much a departure from a straight line counts, beside the line itself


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
        noise.noise = max(noise.streak_noise / STREAK, NOISELESS * noise.noise)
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
    rough = 5.4 * max(phi, 0.0) * phi / math.sqrt(noise.lag_weight + 20.0)
    phi = min(phi + rough, 1.0 - 0.66 * noise.noise / (noise.noise + wander))
    # A short series cannot tell wandering from changing, the less so the further it wanders.
    needed = min(2.5 * (1.0 + wander / noise.noise), 18.0)
    needed /= noise.lag_weight * noise.moving + 1e-9
    phi /= 1.0 + (needed * needed) * (needed * needed)
    # Rounding to a tick makes moves flicker back and forth, which hides that a price wanders.
    rounded = min(2.0 - 2.0 * noise.moving, 1.0) * busyness
    wandering = rounded * (1.0 - 1.5 * noise.noise / (noise.noise + wander))
    return float(min(max(phi, wandering, 0.0), _MOST_CORRELATION))


@inner
def _wander(noise: Struct) -> float:
    """The variance that the moves do not explain. A straight line has none, however steep."""
    explained = noise.joint_spread * noise.joint_spread / (noise.age_spread + 1e-9)
    bent = max(noise.spread - explained - 1.2 * noise.noise, 0.0)
    return float(min(max(noise.spread - noise.noise, 0.0), _BEND * bent))


@inner
def _tails(noise: Struct) -> float:
    """From 0 for Gaussian noise, to 1 for noise with heavy tails or a strong skew."""
    # E[move^2] / E[|move|]^2, ties aside, is 1.57 for Gaussian noise and 2 for exponential.
    peakedness = 2.0 * noise.noise * noise.moving / max(noise.size * noise.size, 1e-9 * noise.noise)
    skew = abs(noise.skew) - 10.0 / math.sqrt(noise.lag_weight)
    return float(min(max(4.0 * (peakedness - 1.65), 1.5 * skew, 0.0), 1.0))


@inner
def _conclude(noise: Struct) -> None:
    busyness, wander = _busyness(noise), _wander(noise)
    variance = noise.noise / max(noise.moving, 1.0 / MEMORY)
    noise.correlation = _correlation(noise, wander, busyness)
    # What the autocorrelation accounts for needs no floor.
    rest = wander * (1.0 - 0.8 * noise.correlation) ** 2
    youth = (_YOUTH_FLOOR * noise.noise + _YOUTH_WANDER_FLOOR * rest) / (
        min(noise.lag_weight, MEMORY) + 1.0
    )
    # A gauge that is read faster than it changes is as noisy as its moves, not as its ties.
    held = 2.0 * variance * noise.isolated * noise.isolated
    grain = max(0.5 * noise.tick * min(10.0 * (1.0 - noise.moving), 1.0), held)
    tails = _tails(noise)
    # A change in the noise looks like heavy tails for a while, so they count once they persist.
    settled = noise.weight == MEMORY and tails > noise.tails
    noise.tails += (0.04 if settled else 1.0) * (tails - noise.tails)
    heavy = noise.noise * max(noise.tails, 0.1)  # such noise has calm stretches by chance
    if noise.weight < min(24.0, 0.5 * noise.lag_weight):
        heavy = 0.0  # after a change of units, a floor would let the old segment pass for a new one
    floor = max(_WANDER_FLOOR * rest, youth, grain, heavy)
    share = max(busyness * busyness, NOISELESS)
    least = noise.resolution * noise.resolution
    noise.usual = max(variance, grain, least)
    noise.variance, noise.floor = max(share * variance, least), max(share * floor, least)
    noise.bare_floor = max(share * max(grain, heavy), least)
    noise.wander = share * wander
    noise.width = _WIDTH * math.sqrt(max(variance, floor, least) + wander)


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
    if not is_back and noise.away < _LONGEST_BURST:
        return 0.0, True
    noise.excursion, noise.away = 0.0, 0
    return min(max(excursion, -limit), limit), True


@inner
def _observe_path(noise: Struct, excess: float, limit: float) -> None:
    """Move the rebuilt series on, and the statistics of successive moves."""
    clipped, on_excursion = _follow(noise, excess, limit)
    keep = noise.weight / (noise.weight + 1.0)
    offset, age = noise.offset + clipped + noise.drift, noise.age + 1.0
    noise.spread = keep * (noise.spread + (1.0 - keep) * offset * offset)
    noise.age_spread = keep * (noise.age_spread + (1.0 - keep) * age * age)
    noise.joint_spread = keep * (noise.joint_spread + (1.0 - keep) * offset * age)
    noise.offset, noise.age = keep * offset, keep * age

    clipped = 0.0 if on_excursion else clipped
    noise.lag_weight = min(noise.lag_weight + 1.0, LAG_MEMORY)
    rate, relative = 1.0 / noise.lag_weight, clipped / noise.usual
    noise.lag_product += rate * (relative * noise.last_move - noise.lag_product)
    noise.move_power = max(noise.move_power + rate * (relative * clipped - noise.move_power), 1e-9)
    # For independent values, E[move^2 * next move] is less their third moment.
    cube = relative * noise.last_move * noise.last_move * (CLIP * math.sqrt(2.0) / limit)
    noise.skew += rate * (cube - noise.skew)
    noise.last_move = clipped


@inner
def observe(noise: Struct, move: float, spread: float, y: float) -> None:
    """Take in the move to y. Its noise is `spread` times the usual."""
    moved = is_move(noise, move, y)
    move = move if moved else 0.0
    noise.weight = min(noise.weight + 1.0, MEMORY)
    was_busy, noise.busy_run = noise.busy_run > 0, noise.busy_run + 1 if moved else 0
    excess = (move - noise.drift) / spread
    # A drift is known only so well, and on a line with no noise that is all there is.
    square = max(0.5 * excess * excess, NOISELESS * noise.drift * noise.drift)
    if moved:
        if noise.moves <= 2 and square < 1e-8 * noise.usual and noise.busy_run == 1:
            # The moves so far were one spike.
            noise.noise = noise.size = noise.last_move = noise.usual = 0.0
            noise.moves = 0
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
    noise.jumps += ((abs(excess) > limit) - noise.jumps) / max(noise.weight, 60.0)

    _observe_path(noise, excess, limit)
    if moved:
        _follow_streak(noise, square)
    # Long averages move slowly, and their results take as long to work out as the rest.
    if noise.weight < MEMORY or noise.moving < 0.9 or noise.seen % 8 == 0:
        _conclude(noise)
