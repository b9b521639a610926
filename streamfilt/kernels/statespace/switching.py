"""The step of a filter in which every component is a Kalman filter."""

import math

from ..compile import inner
from ..components import EXPONENT, FACTOR, FITS, OWN, WEIGHT, block_at, blocks_in_use, slots_of
from ..densities import IMPOSSIBLE, cauchy
from ..elementary import log
from ..kalman import across
from ..kalman.steps import advance, measure
from ..lanes import Lanes, full, maximum, minimum, total, where
from ..memory import Address, Struct, address, load, store
from ..scale import WIDTH
from . import learning, regimes
from .common import (
    LOG_2PI,
    average,
    count_seen,
    gamma_posterior,
    hide_unknown,
    learn_precision,
    report,
    student,
    take_in,
)
from .layout import BELIEF, P_REGIME, TALLY, components_of, emission_of, scale_of, transition_of

NAME = "state-space"

_LOG_STRAY = math.log(0.02)  # in a learnt HMM, so that a lone spike claims no state


@inner
def _log_broad(head: Struct, regime: int, y: Address) -> Lanes:
    """The density of a level that may lie anywhere: Cauchy around the last values."""
    density = full(0.0)
    for dim in range(head.dims):
        if not math.isnan(y[dim]):
            scale = scale_of(head, dim)
            noise = emission_of(head, regime)[head.dims * (head.states + 1) + dim]
            width = scale.width
            if head.anchored and not (head.gamma and scale.moves):
                width = max(width, WIDTH * math.sqrt(noise))
            factor, exponent = cauchy(width, y[dim] - scale.last, y[dim] - scale.earlier)
            density += exponent + log(factor)
    return density


@inner
def _visits(head: Struct, regime: int) -> float:
    most = 0.0
    for dim in range(head.dims):
        most = max(most, learning.tally_of(head, regime, dim)[TALLY])
    return most


@inner
def _predict(head: Struct, regime: int, y: Address, seen: int) -> None:
    """Write each component's density, and in its scratch rows its belief after y."""
    components, n, emission = components_of(head, regime), head.states, emission_of(head, regime)
    work, zeros = address(head, head.work), address(head, head.zeros)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        belief, after = across.at(block, OWN + BELIEF), across.at(block, OWN + components.rows + 1)
        distance, log_det = measure(across, belief, n, emission, y, head.dims, work, zeros, after)
        distance = minimum(distance, 1e300)
        store(block, OWN + components.rows, distance)
        if head.gamma or head.learn_states:
            shape, rate = gamma_posterior(head, block)
            if head.learn_states:
                shape = rate = full(1.0 + 0.5 * _visits(head, regime))
            density = student(shape, rate, distance, seen) - 0.5 * log_det
        else:
            density = -0.5 * (distance + log_det + seen * LOG_2PI)
        if head.anchored:
            newest = slots_of(number) >= components.count - 1
            density = where(newest, _log_broad(head, regime, y), density)
        elif head.learn_states and _visits(head, regime) == 0.0:
            # Unused states are alike, so they are taken up in order.
            waiting = regime > 0 and _visits(head, regime - 1) == 0.0
            density = _log_broad(head, regime, y) + (IMPOSSIBLE if waiting else 0.0)
        elif head.learn_states:
            density = maximum(density, _log_broad(head, regime, y) + _LOG_STRAY)
        store(block, FACTOR, 1.0)
        store(block, EXPONENT, density)


@inner
def _commit(head: Struct, regime: int, seen: int) -> None:
    components = components_of(head, regime)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        fits = load(block, FITS) > (0.0 if seen else 1.0)
        for row in range(components.rows - BELIEF):
            after = load(block, OWN + components.rows + 1 + row)
            store(block, OWN + BELIEF + row, where(fits, after, load(block, OWN + BELIEF + row)))
        if head.gamma:
            learn_precision(head, block, load(block, OWN + components.rows), seen, fits)


@inner
def _summarise(head: Struct, out: Address) -> None:
    """Write the mixture's levels, means and variances."""
    n, dims = head.states, head.dims
    levels = address(out, P_REGIME + head.regimes)
    means, variances = address(levels, dims), address(levels, dims + n)
    for entry in range(dims + 2 * n):
        levels[entry] = 0.0
    for regime in range(head.regimes):
        emission = emission_of(head, regime)
        for dim in range(dims):
            levels[dim] += out[P_REGIME + regime] * emission[dims * n + dim]
        for i in range(n):
            part = average(head, regime, BELIEF + i)
            means[i] += part
            for dim in range(dims):
                levels[dim] += emission[dim * n + i] * part
    for regime in range(head.regimes):
        components = components_of(head, regime)
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            belief, weight = across.at(block, OWN + BELIEF), load(block, WEIGHT)
            for i in range(n):
                gap = load(belief, i) - means[i]
                spread = gap * gap
                for k in range(i + 1):
                    loading = load(belief, (2 + i) * n + k)
                    spread += loading * load(belief, n + k) * loading
                variances[i] += total(where(weight > 0.0, weight * spread, 0.0))
    hide_unknown(head, levels, means)


@inner
def step(head: Struct, row: Address, extra: int, out: Address) -> None:
    y = take_in(head, row, extra)
    unobserved, observed = address(y, head.dims), count_seen(y, head.dims) > 0
    factor = learning.reset_factor(head, observed) if head.learn_gamma else 1.0
    if learning.is_learning(head):
        factor = learning.prepare(head, y, unobserved)
    if head.learn_gamma:
        head.rate = head.shape * head.unit
    work, zeros = address(head, head.work), address(head, head.zeros)
    for regime in range(head.regimes):
        components = components_of(head, regime)
        for number in range(blocks_in_use(components)):
            belief = across.at(block_at(components, number), OWN + BELIEF)
            advance(across, belief, head.states, transition_of(head, regime), work, zeros)
    regimes.admit(head, factor)

    seen, log_pred = count_seen(y, head.dims), 0.0
    if seen:
        for regime in range(head.regimes):
            _predict(head, regime, y, seen)
        log_pred = regimes.weigh(head, head.outlier_rate)
    for regime in range(head.regimes):
        _commit(head, regime, seen)
    report(head, out, log_pred, observed, False)
    if head.learn_states:
        likeliest = 0
        for regime in range(head.regimes):
            if out[P_REGIME + regime] > out[P_REGIME + likeliest]:
                likeliest = regime
        learning.teach_state(head, likeliest, row)
    if learning.is_learning(head):
        learning.finish(head, unobserved)
    _summarise(head, out)
