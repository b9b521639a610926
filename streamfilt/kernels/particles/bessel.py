"""The bootstrap particle filter: move, weigh, summarise, and resample if the weights are uneven."""

import math

import numpy as np

from ..addresses import StateAddresses, state_for
from ..compile import entry, inner
from ..elementary import exp
from ..lanes import WIDTH, full, greatest, maximum, total
from ..memory import Address, Floats, Struct, address, load, store, view
from . import adaptive, calendar, moments, moves, noise, outlook
from . import learner as learning
from .history import ancestors_of, backdate, frame_of, look_back
from .layout import (
    CLOUD,
    GENERATOR_AT,
    LATENT,
    LOG_WEIGHTS,
    SCRATCH,
    SHOCKS,
    VARIANCES,
    WEIGHTS,
    belief_of,
    calendar_of,
    jumps_of,
    learner_of,
    regime_of,
    row_of,
    tape_of,
)
from .learner import now
from .regime import announce_jump, bar_of, watch
from .resampling import inherit, resample
from .summary import P_HIGH, SUMMARY, VARIANCE, summarise
from .tape import activity, learn_level, leg_of, read

COLUMNS = (*SUMMARY, "ess", "log_pred", "change", "index")
BY_DIMENSION = ("mean", "pit", "value_at_risk", "expected_shortfall")
"""A step's row of the table has `COLUMNS`, and then each of these for every dimension."""
ESS, LOG_PRED, CHANGE, INDEX, MEANS = range(len(SUMMARY), len(COLUMNS) + 1)

_RESAMPLE_BELOW = 0.5


def table_for(steps: int, dims: int) -> Floats:
    return np.empty((steps, MEANS + len(BY_DIMENSION) * dims))


@inner
def _advance(cloud: Struct, dims: int, dt: float) -> None:
    blocks = cloud.stride // WIDTH
    elapsed = dt + cloud.prelude if cloud.index == 0 else dt
    if elapsed > 0.0:
        decay, spread = moves.law(cloud.reversion, cloud.vol_of_vol, elapsed)
        moves.move(
            address(cloud, GENERATOR_AT),
            row_of(cloud, VARIANCES),
            blocks,
            cloud.dof,
            decay,
            spread,
            cloud.leverage * cloud.shocked,
            row_of(cloud, SHOCKS),
            row_of(cloud, SCRATCH),
        )
        cloud.shocked = 0
    if cloud.latent_rows:
        kept, mean_var = full(cloud.mean_persistence**dt), full(cloud.mean_var)
        for block in range(blocks):
            latent = address(row_of(cloud, LATENT), block * WIDTH)
            noise.predict_mean(dims, latent, cloud.stride, kept, mean_var)


@inner
def _weigh(cloud: Struct, tape: Struct) -> float:
    """Add each particle's log density to its log weight, less a constant that is returned."""
    heavy, tail_dof, mean = cloud.tail_dof > 0.0, full(cloud.tail_dof), full(cloud.mean)
    variances, log_weights = row_of(cloud, VARIANCES), row_of(cloud, LOG_WEIGHTS)
    shocks, rows = row_of(cloud, SHOCKS), row_of(cloud, LATENT)
    stride, seen, unit = cloud.stride if cloud.latent_rows else 0, tape.seen, tape.unit
    wider = noise.widening(heavy, tail_dof)
    leaning = cloud.shocked = cloud.leverage != 0.0
    for block in range(cloud.stride // WIDTH):
        variance = unit * maximum(load(variances, block), noise.LEAST_VARIANCE)
        latent = address(rows, block * WIDTH)
        distance, log_det, lean = noise.misfit(tape, variance, mean, latent, stride, wider)
        density = noise.log_kernel(heavy, tail_dof, seen, distance, log_det)
        store(log_weights, block, load(log_weights, block) + density)
        if leaning:
            store(shocks, block, noise.normal_score(heavy, tail_dof, lean))
        if stride:
            variance = noise.effective_variance(heavy, tail_dof, seen, variance, distance)
            noise.correct_mean(tape, variance, mean, latent, stride)
    return float(greatest(noise.log_constant(heavy, tail_dof, seen)))


@inner
def _normalise(cloud: Struct) -> tuple[float, float]:
    """Make the weights sum to 1. Returns the log of their sum before, and the effective size."""
    weights, log_weights = row_of(cloud, WEIGHTS), row_of(cloud, LOG_WEIGHTS)
    blocks, tops = cloud.stride // WIDTH, full(-math.inf)
    for block in range(blocks):
        tops = maximum(tops, load(log_weights, block))
    top, sums, squares = greatest(tops), full(0.0), full(0.0)
    for block in range(blocks):
        weight = exp(load(log_weights, block) - top)
        store(weights, block, weight)
        sums += weight
        squares += weight * weight
    mass = total(sums)
    log_mass, share = math.log(mass), 1.0 / mass
    for block in range(blocks):
        store(weights, block, load(weights, block) * share)
        store(log_weights, block, load(log_weights, block) - top - log_mass)
    return top + log_mass, min(mass * mass / total(squares), cloud.count)


@inner
def _write_means(cloud: Struct, tape: Struct, learnt: float, out: Address) -> None:
    for dim in range(tape.dims):
        leg, offsets, squares = leg_of(tape, dim), full(0.0), full(0.0)
        for block in range(cloud.stride // WIDTH if cloud.latent_rows else 0):
            weight = load(row_of(cloud, WEIGHTS), block)
            offset = load(row_of(cloud, LATENT + 2 * dim), block)
            offsets += weight * offset
            squares += weight * (offset * offset + load(row_of(cloud, LATENT + 2 * dim + 1), block))
        leg.offset = total(offsets)
        leg.offset_var = max(total(squares) - leg.offset**2, 0.0)
        out[dim] = (cloud.mean + leg.offset + learnt) * tape.activity


@inner
def _renew(cloud: Struct, ancestors: Address) -> None:
    count, scratch, log_weights = cloud.count, row_of(cloud, SCRATCH), row_of(cloud, LOG_WEIGHTS)
    generator = address(cloud, GENERATOR_AT)
    resample(generator, cloud.scheme, row_of(cloud, WEIGHTS), count, ancestors, scratch)
    for row in range(VARIANCES, LATENT + cloud.latent_rows):
        if row != SHOCKS or cloud.shocked:
            inherit(row_of(cloud, row), ancestors, count, scratch)
    even = -math.log(count)
    for i in range(count):
        log_weights[i] = even


@inner
def _observe(
    cloud: Struct, ys: Address, dt: float, time: float, pits: Address
) -> tuple[int, float, float]:
    """Read an observation and score it, and leave the tape ready for the particles.

    Returns what became of it, its log density if the model is adaptive, and the unit of v.
    """
    tape, stretch, mode = tape_of(cloud), 1.0, 0.0
    known, moving, spans_a_gap = tape.level > 0.0, activity(tape), leg_of(tape, 0).span > 0.0
    if cloud.adaptive:
        stretch = calendar.plan(calendar_of(cloud), time - calendar_of(cloud).last)
    read(tape, ys, dt, stretch)
    if cloud.adaptive:
        if not known:
            adaptive.begin(cloud, tape)
        tape.elapsed = adaptive.elapsed(cloud, tape.elapsed)
        mode = adaptive.predict(cloud, tape.elapsed + (0.0 if cloud.index else cloud.prelude))
        adaptive.steer(cloud)
    outlook.write_pits(cloud, mode, moving, pits)
    if not cloud.adaptive:
        if tape.seen and tape.learning:
            learn_level(tape)
        return adaptive.USUAL, 0.0, tape.unit
    learner, fate, density = learner_of(cloud), adaptive.USUAL, 0.0
    if tape.seen:
        fate, density = adaptive.observe(cloud, tape, spans_a_gap)
    elif tape.elapsed > 0.0:
        adaptive.pass_time(cloud)
    jumps_of(cloud).stalls += tape.stale
    unit = adaptive.unit_of(cloud) if tape.level else 0.0
    tape.unit = now(learner, learning.UNIT) * now(learner, learning.WIDER) if tape.seen else unit
    calendar.move_to(calendar_of(cloud), time)
    return fate, density, unit


@inner
def _rescale(cloud: Struct, factor: float) -> None:
    variances = row_of(cloud, VARIANCES)
    for block in range(cloud.stride // WIDTH):
        store(variances, block, factor * load(variances, block))


@entry("the Bessel volatility filter")
def run(
    own: Floats,
    state_addresses: StateAddresses,
    series: Floats,
    timing: Floats,
    table: Floats,
    history: Floats,
) -> None:
    """Take (steps, dims) observations, and fill a row of the table for each.

    `timing` has a row for each too: its dt, and its time or NaN. Unless the history is empty, the
    table's summaries are smoothed.
    """
    for step in range(len(series)):
        cloud = view(state_for(state_addresses, step, own), CLOUD)
        tape, regime, blocks = tape_of(cloud), regime_of(cloud), cloud.stride // WIDTH
        variances, weights = row_of(cloud, VARIANCES), row_of(cloud, WEIGHTS)
        ys, out = address(series, step * tape.dims), address(table, step * table.shape[1])
        out[INDEX], pits = cloud.index, address(out, MEANS + tape.dims)
        fate, density, unit = _observe(cloud, ys, timing[step, 0], timing[step, 1], pits)
        _advance(cloud, tape.dims, tape.elapsed)
        if fate == adaptive.JUMPED:  # the level has taken over all that v had risen
            _rescale(cloud, 1.0 / now(learner_of(cloud), learning.PRIOR_MEAN))
        constant = _weigh(cloud, tape) if tape.seen and fate == adaptive.USUAL else 0.0
        log_mass, out[ESS] = _normalise(cloud)
        pattern, mean = 1.0, 0.0
        if cloud.adaptive:
            pattern = calendar_of(cloud).pattern
            mean = now(learner_of(cloud), learning.POINT, learning.MEAN) * math.sqrt(unit * pattern)
        else:
            density, shocks = constant + log_mass if tape.seen else 0.0, row_of(cloud, SHOCKS)
            moments.of_particles(
                belief_of(cloud), variances, shocks, weights, blocks, cloud.shocked
            )
        out[LOG_PRED] = tape.log_extra + density
        unit, bar = unit * pattern * tape.activity, pattern * bar_of(regime, tape)
        summarise(variances, weights, blocks, unit, bar, out)
        _write_means(cloud, tape, mean, address(out, MEANS))
        if fate == adaptive.JUMPED:
            start = jumps_of(cloud).start
            out[CHANGE] = announce_jump(regime, tape, start, out[P_HIGH])
            if len(history):
                backdate(cloud, history, step, cloud.index - start, unit)
        else:
            p_high = 0.5 if fate == adaptive.SET_ASIDE else out[P_HIGH]  # a stray settles nothing
            out[CHANGE] = watch(regime, tape, cloud.index, out[VARIANCE], p_high)
        uneven, ancestors = out[ESS] < _RESAMPLE_BELOW * cloud.count, row_of(cloud, SCRATCH + 1)
        if len(history):
            look_back(cloud, history, step, unit, bar, table)
            frame = frame_of(cloud, history, step)
            frame.resampled, ancestors = uneven, ancestors_of(cloud, frame)
        if uneven:
            _renew(cloud, ancestors)
        cloud.index += 1
        outlook.write_losses(cloud, tape.pace, cloud.risk_level, address(pits, tape.dims))
