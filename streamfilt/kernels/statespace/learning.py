"""Sets the parts of a model that come from the stream, just before each step.

An anchored model is a block of states for each dimension, whose first state is the level, and
its covariances are diagonal.
"""

import math

from ..compile import inner
from ..components import OWN, block_at, blocks_in_use, fresh_column
from ..elementary import log
from ..memory import Address, Struct, address, store
from ..scale import TICK_FLOOR, WIDTH, YOUTH_FLOOR, busyness, hazard_factor, observe
from .layout import (
    BELIEF,
    NOISE,
    RATIO_ROWS,
    RESET,
    TALLY,
    TALLY_LENGTH,
    TALLY_MEAN,
    TALLY_SCATTER,
    WANDER,
    components_of,
    emission_of,
    scale_of,
    transition_of,
)

_STATE_MEMORY = 2000.0


@inner
def is_learning(head: Struct) -> bool:
    return bool(head.anchored != 0 or head.learn_states != 0)


@inner
def observe_move(scale: Struct, move: float) -> None:
    """A scale learns from the moves between values, so this one is shown to it as one from 0."""
    scale.last, scale.seen = 0.0, max(scale.seen, 1)
    observe(scale, move)


@inner
def _ratio(head: Struct, regime: int, row: int, state: int) -> float:
    return float(address(head, head.ratios)[(regime * RATIO_ROWS + row) * head.states + state])


@inner
def _is_ready(head: Struct, dim: int) -> bool:
    """Whether enough of a dimension has been seen to predict it."""
    scale, needs_move = scale_of(head, dim), head.learn_states != 0
    for regime in range(head.regimes if head.anchored else 0):
        needs_move |= math.isnan(_ratio(head, regime, NOISE, 0))
    return bool(scale.moves > 0 if needs_move else scale.seen > 0)


@inner
def _variances(head: Struct, regime: int, dim: int) -> tuple[float, float, float]:
    """The unit of a dimension's ratios, its observation noise, and its level's wander."""
    scale = scale_of(head, dim)
    given, wander = _ratio(head, regime, NOISE, 0), _ratio(head, regime, WANDER, 0)
    unit = noise = scale.variance if math.isnan(given) else given
    if math.isnan(wander):
        # A local level's moves have the variance wander + 2 noise, and successive moves the
        # covariance -noise. A share of wander within two standard errors of 0 counts as none.
        share = min(1.0 + 2.0 * scale.lag_product / max(scale.move_power, 1e-9), 0.999)
        share *= busyness(scale)
        share = max(share - (1.0 - share) * 2.8 / math.sqrt(scale.lag_weight + 1.0), 1e-4)
        wander = 2.0 * share * scale.variance
        noise *= 1.0 - share if math.isnan(given) else 1.0
    else:
        wander *= unit
    if math.isnan(given) and not head.gamma:
        noise = max(noise, TICK_FLOOR * scale.tick, YOUTH_FLOOR * unit / (scale.weight + 1.0))
    return unit, noise, wander


@inner
def _set_unit(head: Struct) -> None:
    """With a precision, the model keeps only its proportions, and an innovation has about the
    variance 1. The precision then carries the units."""
    logs, count = 0.0, 0
    for dim in range(head.dims):
        if _is_ready(head, dim):
            _, noise, wander = _variances(head, 0, dim)
            steady = 0.5 * (wander + math.sqrt(wander) * math.sqrt(wander + 4.0 * noise))
            logs, count = logs + log(noise + steady), count + 1
    head.unit = math.exp(logs / count) if count else 0.0


@inner
def _set_noise(head: Struct, dim: int, y: float, seed: bool) -> None:
    """Set a dimension's variances and its reset. To `seed` is to start every belief afresh."""
    n, scale = head.states, scale_of(head, dim)
    block = n // head.dims
    divisor = head.unit if head.gamma and head.unit > 0.0 else 1.0
    last = 0.0 if math.isnan(scale.last) else scale.last
    for regime in range(head.regimes):
        unit, noise, wander = _variances(head, regime, dim)
        unit, noise, wander = unit / divisor, noise / divisor, wander / divisor
        emission_of(head, regime)[head.dims * (n + 1) + dim] = noise
        components = components_of(head, regime)
        for k in range(block):
            state, level = dim * block + k, k == 0
            step = wander if level else unit * _ratio(head, regime, WANDER, k)
            transition_of(head, regime)[n * (n + 1) + state] = step
            spread = unit * _ratio(head, regime, RESET, k)
            if level and math.isnan(y):
                spread = noise if seed else WIDTH * WIDTH * unit
            if not head.shared:
                fresh = fresh_column(components)
                fresh[BELIEF + state] = (last if math.isnan(y) else y) if level else 0.0
                fresh[BELIEF + n + state] = spread
            if seed:
                mean = (scale.earlier if scale.seen else last) if level else 0.0
                spread = noise / max(scale.seen - 1, 1) if level else spread
                _seed(head, components, state, mean, spread)


@inner
def _seed(head: Struct, components: Struct, state: int, mean: float, variance: float) -> None:
    if head.shared:
        belief = address(head, head.kalman)
        belief[state], belief[head.states + state] = mean, variance
        return
    for number in range(blocks_in_use(components)):
        store(block_at(components, number), OWN + BELIEF + state, mean)
        store(block_at(components, number), OWN + BELIEF + head.states + state, variance)


@inner
def tally_of(head: Struct, regime: int, dim: int) -> Address:
    return address(head, head.tallies + TALLY_LENGTH * (regime * head.dims + dim))


@inner
def _set_states(head: Struct, dim: int) -> None:
    """A learnt HMM's emissions. A state starts wide, so that it can hold a volatile regime."""
    scale = scale_of(head, dim)
    for regime in range(head.regimes):
        tally, emission = tally_of(head, regime, dim), emission_of(head, regime)
        variance = (tally[TALLY_SCATTER] + WIDTH * WIDTH * scale.variance) / (tally[TALLY] + 1.0)
        emission[head.dims + dim] = max(variance, TICK_FLOOR * scale.tick)
        if not tally[TALLY] and not math.isnan(scale.last):
            emission[dim] = scale.last


@inner
def prepare(head: Struct, y: Address, unobserved: Address) -> float:
    """Fit the model to the stream so far, and blank out of y what cannot be predicted yet.

    `unobserved` gets the values that `finish` has still to show the scales. Returns the factor
    on the chances of a reset, which rest when there is nothing to predict.
    """
    ready, seeds = False, address(head, head.work)
    for dim in range(head.dims):
        scale, unobserved[dim] = scale_of(head, dim), y[dim]
        seeds[dim] = 0.0 if _is_ready(head, dim) else 1.0
        if seeds[dim] and not math.isnan(y[dim]):
            observe(scale, y[dim])
            unobserved[dim] = math.nan
            if scale.seen == 1 or not _is_ready(head, dim):
                y[dim] = math.nan
        ready |= not math.isnan(y[dim])
    if head.gamma and head.anchored and math.isnan(_ratio(head, 0, NOISE, 0)):
        _set_unit(head)
    for dim in range(head.dims):
        if head.anchored:
            _set_noise(head, dim, y[dim], seeds[dim] != 0.0)
        else:
            _set_states(head, dim)
    return reset_factor(head, ready)


@inner
def reset_factor(head: Struct, ready: bool) -> float:
    """The chances of a reset rest through a gap, and the value after it gets them all."""
    leave, hazard = address(head, head.leave), 0.0
    for i in range(head.regimes):
        row = 0.0
        for j in range(head.regimes):
            row += leave[i * head.regimes + j]
        hazard = max(hazard, row)
    return hazard_factor(head.gap, hazard) if ready else 0.0


@inner
def finish(head: Struct, unobserved: Address) -> None:
    for dim in range(head.dims):
        if not math.isnan(unobserved[dim]):
            observe(scale_of(head, dim), unobserved[dim])


@inner
def teach_state(head: Struct, regime: int, y: Address) -> None:
    """A learnt HMM gives each value to its likeliest state. Sharing would blur the states."""
    for dim in range(head.dims):
        tally, variance = tally_of(head, regime, dim), emission_of(head, regime)[head.dims + dim]
        stray = tally[TALLY] > 0.0 and (y[dim] - tally[TALLY_MEAN]) ** 2 > 36.0 * variance
        if not (math.isnan(y[dim]) or stray):
            if tally[TALLY] >= _STATE_MEMORY:
                tally[TALLY_SCATTER] *= 1.0 - 1.0 / _STATE_MEMORY
            tally[TALLY] = min(tally[TALLY] + 1.0, _STATE_MEMORY)
            error = y[dim] - tally[TALLY_MEAN]
            residual = error * (1.0 - 1.0 / tally[TALLY])
            tally[TALLY_MEAN] = y[dim] - residual
            tally[TALLY_SCATTER] += error * residual
            emission_of(head, regime)[dim] = tally[TALLY_MEAN]
