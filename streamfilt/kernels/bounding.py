"""The two rules that choose which component leaves when there is no room.

A choice is one number: twice a slot, plus 1 if that component absorbs the one before it. Otherwise
it is the one that leaves.
"""

from .compile import inner
from .components import START, WEIGHT, block_at, blocks_for, cell
from .lanes import (
    TAG_ZERO,
    WIDTH,
    Lanes,
    between,
    fma,
    full,
    minimum,
    ramp,
    slide_up,
    tag_of_least,
    tagged,
    where,
)
from .memory import Struct, load

# Added to costs, so that tagging a cost of 0 makes no subnormal number.
_LEAST_COST = 1e-300
_ABOVE_ANY_COST = 1e300


@inner
def _choices(number: int) -> Lanes:
    """As tags, the choices by which each component of a block leaves."""
    return 2.0 * ramp() + (TAG_ZERO + 2 * number * WIDTH)


@inner
def _lightest(components: Struct, count: int) -> int:
    lightest = full(_ABOVE_ANY_COST)
    for number in range(blocks_for(count)):
        cost = tagged(load(block_at(components, number), WEIGHT) + _LEAST_COST, _choices(number))
        lightest = where(between(0, count - number * WIDTH), minimum(cost, lightest), lightest)
    return int(tag_of_least(lightest))


@inner
def _cheapest_pair(components: Struct, count: int, index: int) -> int:
    """Of the neighbours with the least min(weights) * gap / age, the heavier takes the lighter."""
    cheapest, last_weight, last_start = full(_ABOVE_ANY_COST), full(0.0), full(0.0)
    for number in range(blocks_for(count)):
        block, first, choices = block_at(components, number), number * WIDTH, _choices(number)
        weight, start = load(block, WEIGHT), load(block, START)
        older = slide_up(last_weight, weight)
        closeness = (start - slide_up(last_start, start)) / (index - start)
        cost = fma(minimum(weight, older), closeness, _LEAST_COST)
        cost = tagged(cost, where(weight > older, choices + 1.0, choices))
        cheapest = where(between(1 - first, count - first), minimum(cost, cheapest), cheapest)
        last_weight, last_start = weight, start
    return int(tag_of_least(cheapest))


@inner
def choose(components: Struct, count: int, index: int) -> int:
    """How `count` components make room for a start at `index`; -1 if they need not."""
    if count < components.capacity:
        return -1
    return (
        _cheapest_pair(components, count, index)
        if components.merge
        else _lightest(components, count)
    )


@inner
def note(components: Struct, choice: int) -> None:
    """Write what a choice means into the `COMPONENTS` record."""
    components.removed, components.heir, components.discarded, components.inherited = (
        -1,
        -1,
        0.0,
        0.0,
    )
    if choice < 0:
        return
    slot, absorbs = choice >> 1, choice & 1
    components.removed = components.heir = slot - absorbs
    components.discarded = cell(components, WEIGHT, components.removed)[0]
    if components.merge:
        components.heir = slot - 1 + absorbs
        components.inherited = components.discarded + cell(components, WEIGHT, components.heir)[0]
