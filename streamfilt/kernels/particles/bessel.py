"""The bootstrap particle filter: move, weigh, summarise, and resample if the weights are uneven."""

import math

from ..addresses import StateAddresses, state_for
from ..compile import entry, inner
from ..elementary import exp
from ..lanes import WIDTH, full, greatest, maximum, total
from ..memory import Address, Floats, Struct, address, load, store, view
from . import moves, noise
from .history import ancestors_of, frame_of, look_back
from .layout import (
    CLOUD,
    GENERATOR_AT,
    LATENT,
    LOG_WEIGHTS,
    REGIME_AT,
    SCRATCH,
    SHOCKS,
    TAPE_AT,
    VARIANCES,
    WEIGHTS,
    row_of,
)
from .regime import REGIME, bar_of, watch
from .resampling import inherit, resample
from .summary import P_HIGH, SUMMARY, VARIANCE, summarise
from .tape import TAPE, take

COLUMNS = (*SUMMARY, "ess", "log_pred", "change", "index")
"""A step's row of the table. The mean of each dimension follows."""
ESS, LOG_PRED, CHANGE, INDEX, MEANS = range(len(SUMMARY), len(COLUMNS) + 1)

_RESAMPLE_BELOW = 0.5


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
def _write_means(cloud: Struct, tape: Struct, out: Address) -> None:
    for dim in range(tape.dims):
        offsets = full(0.0)
        for block in range(cloud.stride // WIDTH if cloud.latent_rows else 0):
            weight = load(row_of(cloud, WEIGHTS), block)
            offsets += weight * load(row_of(cloud, LATENT + 2 * dim), block)
        out[dim] = (cloud.mean + total(offsets)) * tape.activity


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


@entry("the Bessel volatility filter")
def run(
    own: Floats,
    state_addresses: StateAddresses,
    series: Floats,
    dts: Floats,
    table: Floats,
    history: Floats,
) -> None:
    """Take (steps, dims) observations, and fill a row of the table for each.

    Unless the history is empty, the table's summaries are smoothed.
    """
    for step in range(len(series)):
        state = state_for(state_addresses, step, own)
        cloud, tape = view(state, CLOUD), view(address(state, TAPE_AT), TAPE)
        regime = view(address(state, REGIME_AT), REGIME)
        variances, weights = row_of(cloud, VARIANCES), row_of(cloud, WEIGHTS)
        out = address(table, step * table.shape[1])
        out[INDEX] = cloud.index
        take(tape, address(series, step * tape.dims), dts[step])
        _advance(cloud, tape.dims, tape.elapsed)
        constant = _weigh(cloud, tape) if tape.seen else 0.0
        log_mass, out[ESS] = _normalise(cloud)
        out[LOG_PRED] = tape.log_extra + (constant + log_mass if tape.seen else 0.0)
        unit, bar = tape.unit * tape.activity, bar_of(regime, tape)
        summarise(variances, weights, cloud.stride // WIDTH, unit, bar, out)
        _write_means(cloud, tape, address(out, MEANS))
        out[CHANGE] = watch(regime, tape, cloud.index, out[VARIANCE], out[P_HIGH])
        uneven, ancestors = out[ESS] < _RESAMPLE_BELOW * cloud.count, row_of(cloud, SCRATCH + 1)
        if len(history):
            look_back(cloud, history, step, unit, bar, table)
            frame = frame_of(cloud, history, step)
            frame.resampled, ancestors = uneven, ancestors_of(cloud, frame)
        if uneven:
            _renew(cloud, ancestors)
        cloud.index += 1
