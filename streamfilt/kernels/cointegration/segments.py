"""The density of a move of the spread within a segment, and what the segment learns from it.

With a the spread's level before the move r, and pull = 1 - phi,

    r = c - pull a + N(0, 1/l)

pull is 0 when loose. When tied it lies in (0, 2): uniformly if `lean` is 0, and otherwise with a
density proportional to pull / (lean + pull)^3. With a fixed equilibrium, c is 0 and l is
known. With a moving one, a counts from the segment's start (LEVEL), c ~ N(0, 1/(strength l)) and l
is Gamma; c integrates out by centring a and r on their means. What is left of the squared errors is

    S(pull) = SCATTER + SQUARES (pull - PRODUCTS / SQUARES)^2

and the evidence is the integral over pull of exp(-S/2), or of S^-SHAPE once l is integrated out.
Gauss-Legendre quadrature on each side of the peak gives it, and the moments of pull. Unlike a
difference of two tail masses it loses nothing when SQUARES is 0, or the peak is far out of range.

Values are multiplied by UNIT, which a moving segment takes from the prior at its first move.
EVIDENCE is the log of the integral, and PULL, PULL_SQUARED and PRECISION are posterior means.
"""

import math

import numpy as np

from ..compile import inner
from ..components import EXPONENT, FACTOR, FITS, OWN
from ..elementary import exp, log
from ..lanes import WIDTH, Lanes, full, maximum, minimum, sqrt, where
from ..memory import Address, Struct, address, load, store
from .layout import (
    COUNT,
    EVIDENCE,
    LEVEL,
    MEAN_LEVEL,
    MEAN_MOVE,
    PRECISION,
    PRODUCTS,
    PULL,
    PULL_SQUARED,
    RATIO,
    ROWS,
    SCATTER,
    SHAPE,
    SQUARES,
    UNIT,
)

# The nodes on each side, and the fall in the log density that they span. The fixed model is good
# to 1e-10. The moving one has heavy tails, which a wider span would spend the nodes on: 1e-3.
_FIXED_NODES, _FIXED_FALL = 16, 24.0
_MOVING_NODES, _MOVING_FALL = 8, 9.0
_RULES = np.hstack([np.polynomial.legendre.leggauss(n) for n in (_FIXED_NODES, _MOVING_NODES)])
_NODES, _WEIGHTS = (_RULES[0] + 1.0) / 2.0, _RULES[1] / 2.0

# These keep every product finite.
_FARTHEST, _LEAST_SQUARES = 1e30, 1e-60


def mean_pull(lean: float) -> float:
    """Of the tied prior."""
    if not lean:
        return 1.0
    return 0.5 * lean * ((lean + 2.0) ** 2 * math.log1p(2.0 / lean) - 2.0 * lean - 6.0)


@inner
def _clip(x: Lanes, least: float, most: float) -> Lanes:
    return minimum(maximum(x, least), most)


@inner
def _integrate(moving: bool, lean: float, rows: Address) -> None:
    """Set EVIDENCE and the posterior means from the other rows."""
    squares, shape = load(rows, SQUARES) + _LEAST_SQUARES, load(rows, SHAPE)
    best = load(rows, PRODUCTS) / squares
    peak = _clip(best, 0.0, 2.0)
    excess = squares * (peak - best) * (peak - best)
    least = maximum(load(rows, SCATTER) + excess, 1.0)
    # At a distance d from the peak, S has risen by d (2 tilt + squares d).
    tilt, inverse = sqrt(excess * squares), 1.0 / least
    rise = least * (exp(_MOVING_FALL / shape) - 1.0) if moving else full(2.0 * _FIXED_FALL)
    reach = rise / (tilt + sqrt(tilt * tilt + squares * rise))
    first, count = (_FIXED_NODES, _MOVING_NODES) if moving else (0, _FIXED_NODES)
    mass, pull, pull_squared, precision = full(0.0), full(0.0), full(0.0), full(0.0)
    for side in range(-1, 2, 2):
        width = minimum(reach, peak if side < 0 else 2.0 - peak)
        for node in range(first, first + count):
            distance = width * _NODES[node]
            risen = distance * (2.0 * tilt + squares * distance)
            ratio = 1.0 + risen * inverse
            fall = shape * log(ratio) if moving else 0.5 * risen
            part, at = exp(0.0 - fall) * width * _WEIGHTS[node], peak + side * distance
            if lean > 0.0:
                shifted = lean + at
                part *= at * (lean * (lean + 2.0) * (lean + 2.0)) / (shifted * shifted * shifted)
            mass += part
            pull += part * at
            pull_squared += part * at * at
            precision += part / ratio
    share = 1.0 / mass
    store(rows, EVIDENCE, log(0.5 * mass) - (shape * log(least) if moving else 0.5 * excess))
    store(rows, PULL, pull * share)
    store(rows, PULL_SQUARED, pull_squared * share)
    store(rows, PRECISION, 2.0 * shape * inverse * precision * share)


@inner
def predict(
    head: Struct, block: Address, tied: bool, level: float, move: float, first_ratio: float
) -> None:
    """Write each component's density, and into the scratch rows what it would then know.

    `level` is the spread before the move, and `first_ratio` is Gamma(shape + 1/2) / Gamma(shape).
    """
    old, new = address(block, OWN * WIDTH), address(block, (OWN + ROWS) * WIDTH)
    moving, count = head.moving != 0, load(old, COUNT)
    unit, ratio = full(math.sqrt(head.shape / head.rate)), full(math.sqrt(0.5))
    shape, scatter, keep, levels = full(0.0), load(old, SCATTER), full(1.0), full(level)
    if moving:
        begun, strength = count > 0.0, count + (head.tied_strength if tied else head.loose_strength)
        unit = where(begun, load(old, UNIT), math.sqrt(0.5 / head.rate))
        shape = where(begun, load(old, SHAPE), head.shape)
        ratio = where(begun, load(old, RATIO), first_ratio)
        scatter = where(begun, scatter, 1.0)
        keep, levels = strength / (strength + 1.0), load(old, LEVEL)
    # Levels are negated, so that their coefficient is the pull.
    a = _clip(unit * (0.0 - levels), -_FARTHEST, _FARTHEST) - load(old, MEAN_LEVEL)
    r = _clip(unit * move, -_FARTHEST, _FARTHEST) - load(old, MEAN_MOVE)
    a = a if tied else full(0.0)
    before = load(old, SQUARES) + _LEAST_SQUARES
    error = r - a * (load(old, PRODUCTS) / before)
    added = keep * error * error * (before / (before + keep * a * a))

    store(new, COUNT, count + 1.0)
    store(new, UNIT, unit)
    store(new, SHAPE, shape + 0.5)
    store(new, RATIO, shape / ratio)
    store(new, MEAN_LEVEL, load(old, MEAN_LEVEL) + (1.0 - keep) * a)
    store(new, MEAN_MOVE, load(old, MEAN_MOVE) + (1.0 - keep) * r)
    store(new, SQUARES, load(old, SQUARES) + keep * a * a)
    store(new, PRODUCTS, load(old, PRODUCTS) + keep * a * r)
    store(new, SCATTER, scatter + added)
    if tied:
        _integrate(moving, head.lean, new)
    else:
        store(new, EVIDENCE, (-0.5 - shape) * log(scatter + added) if moving else full(0.0))
        store(new, PULL, 0.0)
        store(new, PULL_SQUARED, 0.0)
        store(new, PRECISION, (2.0 * shape + 1.0) / maximum(scatter + added, 1.0))
    gain = load(new, EVIDENCE) - load(old, EVIDENCE)
    store(block, EXPONENT, gain if moving else gain - 0.5 * added)
    store(block, FACTOR, ratio * unit * sqrt(keep * (1.0 / math.pi)))


@inner
def learn(block: Address) -> None:
    """Keep what `predict` worked out, in the components that take the move as their own."""
    fits = load(block, FITS) > 0.0
    for row in range(OWN, OWN + LEVEL):
        store(block, row, where(fits, load(block, row + ROWS), load(block, row)))


@inner
def zscores(head: Struct, rows: Address, spread: float) -> Lanes:
    """How far the spread is from each tied component's equilibrium, in stationary deviations."""
    pull, unit = maximum(load(rows, PULL), 1e-100), load(rows, UNIT)
    if head.moving:
        centre = load(rows, MEAN_MOVE) / pull - load(rows, MEAN_LEVEL)
        away = (load(rows, LEVEL) * unit - centre) * sqrt(load(rows, PRECISION))
    else:
        away = spread * unit
    return _clip(away, -_FARTHEST, _FARTHEST) * sqrt(maximum(pull * (2.0 - pull), 0.0))
