"""`Changepoint`'s step: `advance` takes an observation, and `report` says what is now believed.

`family` is a family's module, and `joint` is `independent` or `wishart`. They are arguments like
any other, but numba resolves them while it compiles, so each pair gets its own code. `count` is
how many components there are once the step's own is admitted.

A processor looks only some dozens of operations ahead. So passes over components are few, and each
slow result, such as a sum over lanes, is followed by work that does not need it.
"""

import math
from types import ModuleType
from typing import Any

from .. import bounding, reset
from .. import components as weights
from ..alarm import decide
from ..compile import cold_path, inner
from ..components import (
    EXPONENT,
    FACTOR,
    OWN,
    START,
    WEIGHT,
    add_after,
    block_at,
    blocks_for,
    blocks_in_use,
    cell,
    heavier,
)
from ..lanes import WIDTH, fma, full, nowhere, tag_of_greatest, total
from ..memory import Address, Struct, address, load, store
from ..scale import WARM_UP, has_moved, hazard_factor, observe
from .state import alarm_of, components_of, prior_of, scale_of


@inner
def own_rows(components: Struct, number: int) -> Address:
    return address(block_at(components, number), OWN * WIDTH)


@inner
def _is_idle(family: ModuleType, stream: Struct, y: Address, dims: int) -> bool:
    """Whether a filter with a learnt prior has nothing to go on, and so suspends its hazard.

    Otherwise the hazard alone would make a change certain in a constant stream.
    """
    if stream.seen == 0:
        return True
    idle = bool(family.NEEDS_SCALE)
    for dim in range(dims):
        idle &= not has_moved(scale_of(stream, dim), y[dim])
    return idle


@inner
def choose_ahead(stream: Struct, count: int) -> None:
    """Make the next step's choice now, unless that step will first alter the weights."""
    if stream.hazard_after_reset == stream.hazard:
        stream.choice = 1 + bounding.choose(components_of(stream), count, stream.index)


@inner
def _choose_late(stream: Struct, hazard: float, after_reset: float) -> tuple[int, float]:
    """The choice that was not made ahead, and the chance of a reset."""
    cold_path()
    components = components_of(stream)
    if components.count > 0 and after_reset != hazard:
        hazard = reset.condition_on_staying(components, hazard, after_reset)
    return bounding.choose(
        components, components.count, stream.index
    ), hazard if components.count else 1.0


@inner
def admit(stream: Struct, count: int, hazard_scale: float) -> None:
    choice, hazard = stream.choice - 1, stream.hazard * hazard_scale
    if choice < 0:
        choice, hazard = _choose_late(stream, hazard, stream.hazard_after_reset * hazard_scale)
    stream.choice = 0
    reset.admit_by_choice(components_of(stream), count, choice, stream.index, 1.0 - hazard, hazard)


@inner
def take(
    family: ModuleType, joint: ModuleType, stream: Struct, count: int, y: Address, dims: int
) -> tuple[float, float]:
    """Weigh the components by y and update them. Returns what `advance` does."""
    components, outlier_rate = components_of(stream), stream.outlier_rate
    # Weighing any block waits for the newest component's density.
    newest_first = range(blocks_for(count) - 1, -1, -1)
    for number in newest_first:
        part, power = joint.predict(family, stream, own_rows(components, number), y, dims)
        store(block_at(components, number), FACTOR, part)
        store(block_at(components, number), EXPONENT, power)
    factor, exponent = reset.prior_density(components, count)
    sums = full(0.0)
    for number in newest_first:
        weighed, fits = reset.weigh_block(
            block_at(components, number), factor, exponent, outlier_rate
        )
        sums += weighed
        joint.learn(family, stream, own_rows(components, number), y, dims, fits)
    mass = total(sums)
    if not reset.is_in_range(mass):
        factor = 1.0
        mass, exponent = reset.weigh_in_logs(components, outlier_rate)
    reset.normalise_blocks(components, blocks_for(count), mass)
    return factor * mass, exponent


@inner
def skip(family: ModuleType, joint: ModuleType, stream: Struct, y: Address, dims: int) -> None:
    """Move the components on past a missing observation."""
    cold_path()
    components = components_of(stream)
    for number in range(blocks_in_use(components)):
        joint.learn(family, stream, own_rows(components, number), y, dims, nowhere())


@inner
def _adapt(family: ModuleType, joint: ModuleType, stream: Struct, y: Address, dims: int) -> None:
    """Learn the prior from y, and hold alarms back until it means something."""
    warming = stream.seen < WARM_UP
    for dim in range(dims):
        if not math.isnan(y[dim]):
            scale = scale_of(stream, dim)
            observe(scale, y[dim])
            family.adapt(prior_of(family, stream, dim), scale)
            # A joint segment cannot take in a dimension that starts late, so one begins there.
            warming |= joint.ONE_COUNT and scale.seen <= WARM_UP
    if warming:
        alarm_of(stream).earliest = stream.index + 1


@inner
def advance(
    family: ModuleType, joint: ModuleType, stream: Struct, count: int, y: Address, dims: int
) -> tuple[float, float]:
    """Take in an observation, and return the factor and exponent of its predictive density."""
    observed = False
    for dim in range(dims):
        observed |= not math.isnan(y[dim])

    hazard_scale = 1.0
    if stream.adaptive:
        idle = not observed or _is_idle(family, stream, y, dims)
        highest = max(stream.hazard, stream.hazard_after_reset)
        hazard_scale = 0.0 if idle else hazard_factor(stream.gap, highest)
    admit(stream, count, hazard_scale)
    density = 1.0, 0.0
    if observed:
        density = take(family, joint, stream, count, y, dims)
    else:
        skip(family, joint, stream, y, dims)
    if stream.adaptive:
        _adapt(family, joint, stream, y, dims)

    if stream.seen == 0:
        alarm_of(stream).since = stream.index
    stream.index += 1
    stream.seen += observed
    stream.gap = 0 if observed else stream.gap + 1
    return density


@inner
def summarise(family: ModuleType, joint: ModuleType, stream: Struct, count: int) -> tuple[Any, ...]:
    """p_change, p_recent, the heaviest component's slot, and the first dimension's mean and
    precision. It also sets the alarm's probability."""
    components, alarm, index = components_of(stream), alarm_of(stream), stream.index - 1
    unreported = recent = heaviest = means = precisions = full(0.0)
    for number in range(blocks_for(count)):
        block = block_at(components, number)
        mean, precision, _ = joint.moments(family, stream, own_rows(components, number), 0)
        weight = load(block, WEIGHT)
        unreported = add_after(unreported, block, alarm.since)
        recent = add_after(recent, block, index - stream.recent)
        heaviest = heavier(heaviest, weight, number)
        means, precisions = fma(weight, mean, means), fma(weight, precision, precisions)
    choose_ahead(stream, count)
    p_change, slot = cell(components, WEIGHT, count - 1)[0], tag_of_greatest(heaviest)
    alarm.probability, p_recent = min(total(unreported), 1.0), min(total(recent), 1.0)
    return p_change, p_recent, slot, total(means), total(precisions)


@inner
def report(family: ModuleType, joint: ModuleType, stream: Struct, count: int) -> tuple[Any, ...]:
    """p_change, p_recent, run_length, change, and the first dimension's mean and precision."""
    components, index = components_of(stream), stream.index - 1
    p_change, p_recent, slot, mean, precision = summarise(family, joint, stream, count)
    run_length = index - int(cell(components, START, slot)[0])
    change = decide(alarm_of(stream), weights, components, index, stream.gap == 0, False)
    return p_change, p_recent, run_length, change, mean, precision


@inner
def averages_of(
    family: ModuleType, joint: ModuleType, stream: Struct, dim: int
) -> tuple[float, float]:
    """The filtered mean and precision of one dimension."""
    components = components_of(stream)
    means = precisions = full(0.0)
    for number in range(blocks_in_use(components)):
        weight = load(block_at(components, number), WEIGHT)
        mean, precision, _ = joint.moments(family, stream, own_rows(components, number), dim)
        means, precisions = fma(weight, mean, means), fma(weight, precision, precisions)
    return total(means), total(precisions)
