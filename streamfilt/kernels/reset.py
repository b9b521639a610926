"""The reset recursion, for any model of a segment.

With w(s) the probability that the current segment began at s, an observation y gives

    w(s) <- w(s) stay p(y | segment from s)        w(new) <- enter p(y | prior)

up to a common factor, which is the predictive density of y. One step is `admit`, then the model
writes each component's density into its rows, then `weigh` and `normalise`. A filter with regimes
keeps a set of components for each, takes `stay` and `enter` from its switching matrix, and
normalises all the sets by the sum of their totals.

`Changepoint` calls the parts of those three, so as to do its own work between them. A part that
takes a count of components or blocks compiles to faster code where that is a constant.
"""

import numpy as np

from . import bounding
from .compile import cold_path, inner
from .components import (
    EXPONENT,
    FACTOR,
    FITS,
    JOINT,
    OWN,
    START,
    WEIGHT,
    block_at,
    block_of,
    blocks_in_use,
    cell,
    fresh_column,
    slots_of,
)
from .elementary import exp, log
from .lanes import (
    WIDTH,
    Lanes,
    Mask,
    between,
    fence,
    full,
    greatest,
    maximum,
    minimum,
    slide_down,
    total,
    where,
)
from .memory import Address, Struct, load, store

# Lighter weights become 0, because arithmetic on subnormal numbers is very slow.
_NEGLIGIBLE = 1e-280


@inner
def _closed_up(block: Address, row: int, after: Lanes, moves: Mask) -> Lanes:
    """A row, with each component in `moves` replaced by the next younger."""
    here = load(block, row)
    return fence(where(moves, slide_down(here, after), here))


@inner
def count_after_admitting(components: Struct) -> int:
    return int(min(components.count + 1, components.capacity))


@inner
def admit_by_choice(
    components: Struct, count: int, choice: int, index: int, stay: float, enter: float
) -> None:
    """`admit`, after `bounding.choose`. `count` includes the new component."""
    bounding.note(components, choice)
    heir, inherited = components.heir - (components.heir > components.removed), components.inherited
    if not components.merge:
        heir, stay = -1, stay / (1.0 - components.discarded)
    components.count, newest = count, count - 1
    removed, last = components.removed if choice >= 0 else newest, block_of(newest)
    fresh, rows = fresh_column(components), components.rows
    for number in range(last):
        block, after = block_at(components, number), block_at(components, number + 1)
        moves = between(removed - number * WIDTH, WIDTH)
        weight = _closed_up(block, WEIGHT, load(after, WEIGHT), moves)
        store(block, WEIGHT, where(slots_of(number) == heir, inherited, weight) * stay)
        if number >= block_of(removed):
            for row in range(START, OWN + rows):
                store(block, row, _closed_up(block, row, load(after, row), moves))

    block, nothing = block_at(components, last), full(0.0)
    moves, unused = between(removed - last * WIDTH, WIDTH), between(newest - last * WIDTH, WIDTH)
    weight = _closed_up(block, WEIGHT, nothing, moves)
    weight = where(slots_of(last) == heir, inherited, weight) * stay
    store(block, WEIGHT, where(slots_of(last) == newest, enter, weight))
    store(block, START, where(unused, index, _closed_up(block, START, nothing, moves)))
    for row in range(rows):
        kept = _closed_up(block, OWN + row, nothing, moves)
        store(block, OWN + row, where(unused, fresh[row], kept))


@inner
def admit(components: Struct, index: int, stay: float, enter: float) -> None:
    """Scale the weights by `stay`, and add a component of weight `enter` starting at `index`."""
    choice = bounding.choose(components, components.count, index)
    admit_by_choice(components, count_after_admitting(components), choice, index, stay, enter)


@inner
def condition_on_staying(components: Struct, hazard: float, after_reset: float) -> float:
    """Make the weights those given no reset, and return the chance of a reset.

    A segment ends with probability `hazard`, or `after_reset` if it has only one observation.
    """
    newest = cell(components, WEIGHT, components.count - 1)
    enter = hazard * (1.0 - newest[0]) + after_reset * newest[0]
    newest[0] *= (1.0 - after_reset) / (1.0 - hazard)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        store(block, WEIGHT, load(block, WEIGHT) * ((1.0 - hazard) / (1.0 - enter)))
    return float(enter)


@inner
def prior_density(components: Struct, count: int) -> tuple[float, float]:
    """The factor and exponent of the newest component's density, which is JOINT's unit."""
    return cell(components, FACTOR, count - 1)[0], cell(components, EXPONENT, count - 1)[0]


@inner
def weigh_block(
    block: Address, factor: float, exponent: float, outlier_rate: float
) -> tuple[Lanes, Mask]:
    """Fill a block's JOINT, given the `prior_density`. Returns it, and where the value fits."""
    inlier = (1.0 - outlier_rate) / factor
    own = load(block, FACTOR) * inlier * exp(load(block, EXPONENT) - exponent)
    joint = load(block, WEIGHT) * (own + outlier_rate)
    store(block, JOINT, joint)
    # With no outliers, a density fits even if it underflows.
    return joint, own > (outlier_rate if outlier_rate else -1.0)


@inner
def is_in_range(mass: float) -> bool:
    """Whether `weigh_block` lost nothing to overflow or underflow, by the sum of JOINT."""
    return 1e-20 < mass < 1e100


@inner
def weigh_in_logs(components: Struct, outlier_rate: float) -> tuple[float, float]:
    """`weigh`, slowly, for densities of any size."""
    cold_path()
    factor, exponent = prior_density(components, components.count)
    log_prior, log_inlier = exponent + log(factor), log(1.0 - outlier_rate)
    log_outlier = log(outlier_rate) if outlier_rate else -np.inf
    peaks = full(-np.inf)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        weight = load(block, WEIGHT)
        own = load(block, EXPONENT) - log_prior + log(load(block, FACTOR)) + log_inlier
        store(block, FITS, where(own > log_outlier, 1.0, 0.0))
        larger = maximum(own, log_outlier)
        both = larger + log(exp(own - larger) + exp(log_outlier - larger))
        joint = where(weight > 0.0, log(weight) + both, -np.inf)
        store(block, JOINT, joint)
        peaks = maximum(peaks, joint)
    peak, mass = greatest(peaks), full(0.0)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        joint = exp(load(block, JOINT) - peak)
        store(block, JOINT, joint)
        mass += joint
    return total(mass), log_prior + peak


@inner
def weigh(components: Struct, outlier_rate: float) -> tuple[float, float]:
    """Multiply weights by densities, into JOINT, and decide FITS.

    An outlier is a draw from the prior, that is, from the newest component's density. Returns
    (mass, level): JOINT sums to `mass`, in units of exp(level).
    """
    factor, exponent = prior_density(components, components.count)
    sums = full(0.0)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        joint, fits = weigh_block(block, factor, exponent, outlier_rate)
        store(block, FITS, where(fits, 1.0, 0.0))
        sums += joint
    mass = total(sums)
    if is_in_range(mass):
        return mass, exponent + log(factor)
    return weigh_in_logs(components, outlier_rate)


@inner
def normalise_blocks(components: Struct, blocks: int, mass: float) -> None:
    """`normalise`, for a caller that knows how many blocks are in use."""
    share = 1.0 / mass
    for number in range(blocks):
        block = block_at(components, number)
        weight = load(block, JOINT) * share
        store(block, WEIGHT, where(weight > _NEGLIGIBLE, minimum(weight, 1.0), 0.0))


@inner
def normalise(components: Struct, mass: float) -> None:
    """Make JOINT / mass the weights."""
    normalise_blocks(components, blocks_in_use(components), mass)
