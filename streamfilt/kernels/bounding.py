"""The two rules that choose which component leaves a full bank.

A choice is one number: twice a slot, plus 1 if that component absorbs the one before it. Otherwise
it is the one that leaves.
"""

from .bank import START, WEIGHT, block_at, blocks_for, cell
from .compile import inner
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
def _lightest(bank: Struct, count: int) -> int:
    lightest = full(_ABOVE_ANY_COST)
    for number in range(blocks_for(count)):
        cost = tagged(load(block_at(bank, number), WEIGHT) + _LEAST_COST, _choices(number))
        lightest = where(between(0, count - number * WIDTH), minimum(cost, lightest), lightest)
    return int(tag_of_least(lightest))


@inner
def _cheapest_pair(bank: Struct, count: int, index: int) -> int:
    """Of the neighbours with the least min(weights) * gap / age, the heavier takes the lighter."""
    cheapest, last_weight, last_start = full(_ABOVE_ANY_COST), full(0.0), full(0.0)
    for number in range(blocks_for(count)):
        block, first, choices = block_at(bank, number), number * WIDTH, _choices(number)
        weight, start = load(block, WEIGHT), load(block, START)
        older = slide_up(last_weight, weight)
        closeness = (start - slide_up(last_start, start)) / (index - start)
        cost = fma(minimum(weight, older), closeness, _LEAST_COST)
        cost = tagged(cost, where(weight > older, choices + 1.0, choices))
        cheapest = where(between(1 - first, count - first), minimum(cost, cheapest), cheapest)
        last_weight, last_start = weight, start
    return int(tag_of_least(cheapest))


@inner
def choose(bank: Struct, count: int, index: int) -> int:
    """How a bank of `count` components makes room for a start at `index`; -1 if it need not."""
    if count < bank.capacity:
        return -1
    return _cheapest_pair(bank, count, index) if bank.merge else _lightest(bank, count)


@inner
def note(bank: Struct, choice: int) -> None:
    """Write what a choice means into the bank's record."""
    bank.removed, bank.heir, bank.discarded, bank.inherited = -1, -1, 0.0, 0.0
    if choice < 0:
        return
    slot, absorbs = choice >> 1, choice & 1
    bank.removed = bank.heir = slot - absorbs
    bank.discarded = cell(bank, WEIGHT, bank.removed)[0]
    if bank.merge:
        bank.heir = slot - 1 + absorbs
        bank.inherited = bank.discarded + cell(bank, WEIGHT, bank.heir)[0]
