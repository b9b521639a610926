"""The step of the HLDS: one Kalman filter, run with precision 1, and precisions as components."""

import math

from ..compile import inner
from ..components import EXPONENT, FACTOR, FITS, block_at, blocks_in_use
from ..kalman import single
from ..kalman.steps import advance, measure
from ..lanes import full, greatest
from ..memory import Address, Struct, address, load, store
from ..scale import TICK_FLOOR
from . import breaks as lone_breaks
from . import learning, regimes
from .common import (
    count_seen,
    gamma_posterior,
    hide_unknown,
    learn_precision,
    report,
    student,
    take_in,
)
from .layout import P_REGIME, components_of, emission_of, scale_of, transition_of

NAME = "HLDS"

STRAYED = 4.0
"""Two values together this many deviations from the level mean that it has moved."""


@inner
def _learn_prior(head: Struct, sizes: Struct, first: bool) -> None:
    head.rate = head.shape * 2.0 * sizes.variance
    # The first move out of a constant run is a break, and not yet a tick.
    if head.anchored and head.dims == 1 and not first:
        head.floor = TICK_FLOOR * scale_of(head, 0).tick


@inner
def _anchor(head: Struct, belief: Address, y: Address, breaks: bool) -> None:
    """Move a level that has been left behind to its value. A small gain would echo the gap for
    a long time, and that would pass for volatility."""
    for dim in range(head.dims):
        scale, level, gap = scale_of(head, dim), dim * (head.states // head.dims), y[dim]
        for state in range(head.states):
            gap -= emission_of(head, 0)[dim * head.states + state] * belief[state]
        far = abs(gap) > STRAYED * math.sqrt(max(scale.variance, scale.tick))
        stayed = abs(scale.last - scale.earlier) < 0.5 * abs(gap)
        if not math.isnan(gap) and (breaks or (far and stayed)):
            belief[level] += gap
            belief[head.states + level] = emission_of(head, 0)[head.dims * (head.states + 1) + dim]


@inner
def step(head: Struct, row: Address, extra: int, out: Address) -> None:
    n, dims, components, sizes = (
        head.states,
        head.dims,
        components_of(head, 0),
        scale_of(head, head.dims),
    )
    y, emission = take_in(head, row, extra), emission_of(head, 0)
    unobserved, values = address(y, dims), count_seen(y, dims)
    observed = values > 0
    factor = learning.reset_factor(head, observed) if head.learn_gamma else 1.0
    if head.anchored:
        factor = learning.prepare(head, y, unobserved)
    work, zeros = address(head, head.work), address(head, head.zeros)
    belief, after = address(head, head.kalman), address(head, head.kalman + n * (n + 2))
    if head.index:
        advance(single, belief, n, transition_of(head, 0), work, zeros)
    seen = count_seen(y, dims)
    distance, log_det = measure(single, belief, n, emission, y, dims, work, zeros, after)
    for entry in range(n * (n + 2)):
        belief[entry] = after[entry]

    distance = min(distance, 1e280)
    size, first = math.sqrt(distance / max(seen, 1)), sizes.moves == 0
    usual = math.sqrt(2.0 * max(sizes.variance, sizes.tick))
    breaks = head.seen > 1 and size > lone_breaks.BREAK * usual
    lone = lone_breaks.NONE
    if seen and not first and head.anchored and head.outlier_rate:
        lone = lone_breaks.classify(head, y, size, breaks)
    may_be_peg = lone == lone_breaks.FIRST and not lone_breaks.is_about_zero(head, usual)
    if lone == lone_breaks.FIRST:
        factor = lone_breaks.reset_factor(head, factor)
    if first and seen:
        learning.observe_move(sizes, size)
    if head.learn_gamma:
        _learn_prior(head, sizes, first)
    regimes.admit(head, factor if head.rate > 0.0 else 0.0)
    log_pred, scored = 0.0, seen > 0 and head.rate > 0.0
    if scored and lone:
        chance = head.outlier_rate + address(head, head.leave)[0]
        prior = student(full(head.shape), full(head.rate), full(distance), seen)
        log_pred = math.log(chance) + greatest(prior) - 0.5 * log_det
    elif scored:
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            shape, rate = gamma_posterior(head, block)
            store(block, FACTOR, 1.0)
            store(block, EXPONENT, student(shape, rate, full(distance), seen) - 0.5 * log_det)
        in_earnest = breaks or lone_breaks.just_broke(head)
        log_pred = regimes.weigh(head, 0.0 if in_earnest else head.outlier_rate)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        # Values that have never varied are evidence of calm, though nothing could score them.
        fits = load(block, FITS) > (2.0 if lone else 0.0 if scored else -1.0)
        learn_precision(
            head, block, full(distance), seen if scored or head.seen == 0 else values, fits
        )
    if seen and not first:
        learning.observe_move(sizes, size)
    if head.anchored:
        learning.finish(head, unobserved)
        _anchor(head, belief, y, breaks)

    report(head, out, log_pred, observed, breaks)
    if may_be_peg:
        lone_breaks.announce_if_held(head, out, size)
    levels = address(out, P_REGIME + 1)
    for dim in range(dims):
        levels[dim] = emission[dims * n + dim]
        for i in range(n):
            levels[dim] += emission[dim * n + i] * belief[i]
    for i in range(n):
        levels[dims + i], levels[dims + n + i] = belief[i], 0.0
    hide_unknown(head, levels, address(levels, dims))
