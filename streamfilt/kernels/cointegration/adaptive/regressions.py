"""A segment's regression of the spread's move, as a Kalman filter over its coefficients.

    move = offset + lags . lagged moves - pull (level - gaps . x) + Student-t noise

`level` and x count from the segment's start, and `level` is under the slopes that it began with. So
the segment's own slopes are those plus `gaps`. The coefficients are the offset, the lags', the pull
and pull * gaps, which makes the regression linear. A loose segment has only the first two kinds.

Values are multiplied by UNIT, which a segment takes from the noise at its first move, and is 0 till
then. Each x is also multiplied by its GAP_WIDTH, the prior deviation of its gap.
"""

import math
from typing import NamedTuple

from ...compile import inner
from ...components import EXPONENT, FACTOR, FITS, OWN
from ...lanes import WIDTH, Lanes, full, maximum, minimum, sqrt, where
from ...memory import Address, Struct, address, load, store
from ..layout import LAGS
from .noise import DOF, SQUARED_SCALE

# A component's first rows. DECAY is 1 - phi. Three rows for each x follow, then the coefficients'
# means, and then their covariance, as a lower triangle by rows.
DECAY, UNIT, LEVEL, LEGS = range(4)
SLOPE, GAP_WIDTH, PLACE, LEG_ROWS = range(4)
# The coefficients.
OFFSET, FIRST_LAG, PULL, FIRST_GAP = 0, 1, 1 + LAGS, 2 + LAGS
# The scratch rows. The regressors follow, and then the covariance times them.
_ERROR, _VARIANCE, _NOISE, _REGRESSORS = range(4)

_DENSITY = math.exp(math.lgamma(DOF / 2 + 0.5) - math.lgamma(DOF / 2)) / math.sqrt(DOF * math.pi)
# These keep every product finite, and the covariance positive through rounding.
_FARTHEST, _LEAST_NOISE = 1e8, 1e-11


@inner
def size(legs: int, tied: bool) -> int:
    """How many coefficients there are."""
    return FIRST_GAP + legs - 1 if tied else PULL


@inner
def leg_row(leg: int) -> int:
    return LEGS + LEG_ROWS * (leg - 1)


@inner
def entry_of(i: int, j: int) -> int:
    """The place in the triangle of an entry with j <= i."""
    return ((i * (i + 1)) >> 1) + j


class RowCounts(NamedTuple):
    """Where a component's means and covariance begin, and how many rows and scratch rows it has."""

    means: int
    covariance: int
    rows: int
    scratch: int


def row_counts(legs: int, tied: bool) -> RowCounts:
    count, means = FIRST_GAP + legs - 1 if tied else PULL, LEGS + LEG_ROWS * (legs - 1)
    rows = means + count * (count + 3) // 2
    return RowCounts(means, means + count, rows, _REGRESSORS + 2 * count)


@inner
def parts(head: Struct, block: Address, count: int) -> tuple[Address, Address, Address, Address]:
    """A block's first rows, means, covariance and scratch rows."""
    rows = address(block, OWN * WIDTH)
    means = address(rows, leg_row(head.legs) * WIDTH)
    covariance = address(means, count * WIDTH)
    return rows, means, covariance, address(covariance, entry_of(count, 0) * WIDTH)


@inner
def clip(x: Lanes, least: float, most: float) -> Lanes:
    return minimum(maximum(x, least), most)


@inner
def _bounded(x: Lanes) -> Lanes:
    return clip(x, -_FARTHEST, _FARTHEST)


@inner
def _times_unit(rows: Address, x: Lanes) -> Lanes:
    return _bounded(clip(x, -1e160, 1e160) * load(rows, UNIT))


@inner
def predict(head: Struct, block: Address, count: int, move: float, deviation: float) -> None:
    """Write each component's density of a move, whose noise has that deviation at each step."""
    rows, means, covariance, scratch = parts(head, block, count)
    z = address(scratch, _REGRESSORS * WIDTH)
    unit, gain = load(rows, UNIT), address(z, count * WIDTH)
    scale = clip(unit * deviation, 1.0 / _FARTHEST, _FARTHEST)
    noise = SQUARED_SCALE * scale * scale
    store(z, OFFSET, 1.0)
    for lag in range(LAGS):
        store(z, FIRST_LAG + lag, _bounded(unit * address(head, head.lags)[lag]))
    if count > PULL:
        store(z, PULL, _times_unit(rows, 0.0 - load(rows, LEVEL)))
        for leg in range(1, head.legs):
            place = load(rows, leg_row(leg) + PLACE) * load(rows, leg_row(leg) + GAP_WIDTH)
            store(z, FIRST_GAP + leg - 1, _times_unit(rows, place))
    if head.gap:  # these are exact for a pull of 0 or 1, and for an endless gap
        pull, steps = clip(load(rows, DECAY), 0.0, 1.0), head.gap + 1.0
        noise *= steps / (1.0 + head.gap * pull * (2.0 - pull))
        for i in range(count):
            store(z, i, load(z, i) * (steps / (1.0 + head.gap * pull)))

    error, doubt, power = _bounded(unit * move), full(0.0), full(0.0)
    for i in range(count):
        own, sums = load(z, i), full(0.0)
        for j in range(i):
            entry = load(covariance, entry_of(i, j))
            sums += entry * load(z, j)
            store(gain, j, load(gain, j) + entry * own)
        store(gain, i, sums + load(covariance, entry_of(i, i)) * own)
    for i in range(count):
        own = load(z, i)
        error -= load(means, i) * own
        doubt += load(gain, i) * own
        power += own * own
    noise += _LEAST_NOISE * power
    variance = noise + maximum(doubt, 0.0)
    store(scratch, _ERROR, error)
    store(scratch, _VARIANCE, variance)
    store(scratch, _NOISE, noise)
    tail = variance * DOF / (variance * DOF + error * error)
    tail *= tail  # with DOF at 7, the density is its fourth power
    # In units of the deviation, so that no scale of the data can underflow.
    store(block, FACTOR, maximum(tail * tail * (_DENSITY * scale) / sqrt(variance), 1e-200))
    store(block, EXPONENT, 0.0)


@inner
def learn(head: Struct, block: Address, count: int, kind: Struct) -> Lanes:
    """Take in the move that was predicted. Returns each component's estimate of its noise variance,
    over the one that was assumed."""
    rows, means, covariance, scratch = parts(head, block, count)
    gain = address(scratch, (_REGRESSORS + count) * WIDTH)
    error, variance = load(scratch, _ERROR), load(scratch, _VARIANCE)
    # A Student-t error is a normal one whose noise is uncertain, and wider for a large error.
    square = error * error / variance
    widening = (DOF + square) * (1.0 / (DOF + 1.0))
    precision = 1.0 / (variance + load(scratch, _NOISE) * (widening - 1.0))
    precision = where(load(block, FITS) > 0.0, precision, 0.0)
    for i in range(count):
        own = load(gain, i) * precision
        store(means, i, _bounded(load(means, i) + own * error))
        for j in range(i + 1):
            at = entry_of(i, j)
            store(covariance, at, load(covariance, at) - own * load(gain, j))
    if count > PULL:
        store(covariance, 0, load(covariance, 0) + kind.wander * load(scratch, _NOISE))
        persistence = maximum(1.0 - load(means, FIRST_LAG) - load(means, FIRST_LAG + 1), 0.2)
        store(rows, DECAY, clip(load(means, PULL) / persistence, 1e-4, 1.99))
    return square / widening


@inner
def _level_move(head: Struct, rows: Address) -> Lanes:
    """Given slopes may be refitted, so the present ones are used."""
    move = address(head, head.move)
    change = full(move[0])
    for leg in range(1, head.legs):
        own = load(rows, leg_row(leg) + SLOPE)
        change -= move[leg] * (own if head.learn_slope else full(-address(head, head.hedge)[leg]))
    return change


@inner
def advance(head: Struct, block: Address) -> None:
    """Carry a tied block's levels over `move`."""
    rows = address(block, OWN * WIDTH)
    store(rows, LEVEL, load(rows, LEVEL) + _level_move(head, rows))
    for leg in range(1, head.legs):
        at = leg_row(leg) + PLACE
        store(rows, at, load(rows, at) + address(head, head.move)[leg])


@inner
def pull_of(means: Address, kind: Struct) -> Lanes:
    """The pull, kept far enough from 0 to divide by."""
    return maximum(load(means, PULL), 0.25 * kind.pull)


@inner
def deviations(head: Struct, block: Address, kind: Struct, ahead: float) -> tuple[Lanes, Lanes]:
    """How far the spread is from each tied component's equilibrium, after `ahead` times `move`.

    The second result has it over the root of the stationary variance for unit noise.
    """
    rows, means, _, _ = parts(head, block, FIRST_GAP)
    unit, pull, level = load(rows, UNIT), pull_of(means, kind), load(rows, LEVEL)
    if ahead:
        level += _level_move(head, rows)
    centre = load(means, OFFSET) / maximum(unit, 1e-150)
    for leg in range(1, head.legs):
        place = load(rows, leg_row(leg) + PLACE) + (address(head, head.move)[leg] if ahead else 0.0)
        centre += load(means, FIRST_GAP + leg - 1) * load(rows, leg_row(leg) + GAP_WIDTH) * place
    away = where(unit > 0.0, level - centre / pull, 0.0)
    # Lagged terms that undo a move leave less of it to decay, and add noise that passes at once.
    decay = maximum(load(rows, DECAY), 0.25 * kind.pull)
    lasting = minimum(decay / pull, 5.0)
    variance = 1.0 + lasting * lasting * (1.0 / (decay * (2.0 - decay)) - 1.0)
    return away, away / sqrt(variance)
