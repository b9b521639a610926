"""The step: `advance` takes an observation, and `report` says what is now believed."""

import math
import sys
from types import ModuleType
from typing import Any

from .. import components as weights
from .. import reset
from ..alarm import decide
from ..changepoint.state import alarm_of, components_of, scale_of
from ..changepoint.step import admit, own_rows, summarise
from ..compile import inner, routine
from ..components import (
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
    heavier,
)
from ..densities import near_last
from ..elementary import exp, log
from ..lanes import WIDTH, Lanes, full, greatest, minimum, tag_of_greatest, total, where
from ..memory import Address, Struct, address, load, store
from ..scale import has_moved, hazard_factor, observe
from . import alarms, lags, noise, priors, regression
from .state import ERROR, INFLATION, NOISE, column_of, rows_of, scratch_of

THIS = sys.modules[__name__]
"""It stands as the `joint` of `changepoint.step`, which asks only for its `moments`."""

_LEAST_POWER = 0.03
_FAR_BEHIND = 8.0


@inner
def _likeliest(components: Struct) -> int:
    heaviest = full(0.0)
    for number in range(blocks_in_use(components)):
        heaviest = heavier(heaviest, load(block_at(components, number), WEIGHT), number)
    return int(tag_of_greatest(heaviest))


@routine
def _learn_prior(stream: Struct, dim: int, y: float, slot: int) -> None:
    """Make a column's next prior from the likeliest component, or begin its regressions."""
    column, scale, components = column_of(stream, dim), scale_of(stream, dim), components_of(stream)
    restarts = column.takes and 0 < column.restart_at <= stream.index
    if restarts:
        column.taken = column.restart_at = 0
    priors.set_floor(column, scale)
    if column.taken:
        priors.inherit(components, column, dim, slot)
    elif scale.moves:
        variance = column.spread if restarts else max(scale.spread, scale.variance)
        priors.begin(components, column, dim, variance, 0 if variance else column.window)
        alarm_of(stream).earliest = stream.index + alarms.FIRST_STEPS
    else:  # a constant run ends, which is all the warm-up that its segment needs
        priors.begin(components, column, dim, priors.FLOOR * (y - scale.last) ** 2, scale.seen)
        column.taken = scale.seen + noise.WARM_UP


@routine
def _prepare(stream: Struct, dim: int, y: float, slot: int) -> None:
    """Decide whether a column is `ready` and `takes` y, and make its terms and its next prior."""
    column = column_of(stream, dim)
    full_lags = column.filled == column.window
    column.takes = not math.isnan(y) and lags.is_usable(column) and full_lags
    if stream.adaptive:
        column.takes = column.takes and has_moved(scale_of(stream, dim), y)
    column.ready = full_lags and (column.takes or column.taken > 0 or not stream.adaptive)
    if not column.ready:
        return
    if stream.adaptive and not column.taken:
        lags.remove_spikes(column, scale_of(stream, dim))
    lags.write_terms(column)
    column.row[column.terms] = column.lags[0] if math.isnan(y) else y
    if column.taken:
        lane = cell(components_of(stream), OWN + dim * column.rows, slot)
        noise.choose_order(column, stream.adaptive != 0, lane)
    if stream.adaptive:
        _learn_prior(stream, dim, y, slot)


@inner
def _hazard_scale(stream: Struct) -> float:
    """Under a learnt prior, a segment begins only at a value that the regressions take."""
    if not stream.adaptive:
        return 1.0
    for dim in range(stream.dims):
        column = column_of(stream, dim)
        if column.takes and column.taken >= noise.WARM_UP:
            return hazard_factor(stream.gap, max(stream.hazard, stream.hazard_after_reset))
    return 0.0


@routine
def _predict(stream: Struct) -> None:
    """Write each component's density."""
    components = components_of(stream)
    for number in range(blocks_in_use(components)):
        own, density = own_rows(components, number), full(0.0)
        for dim in range(stream.dims):
            column = column_of(stream, dim)
            rows, scratch = rows_of(column, own, dim), scratch_of(stream, column, own, dim)
            if column.ready:
                regression.predict(column, rows, scratch)
            if column.takes:
                density += noise.log_density(column, stream.adaptive != 0, rows, scratch)
        store(block_at(components, number), FACTOR, 1.0)
        store(block_at(components, number), EXPONENT, density)


@routine
def _temper(stream: Struct) -> float:
    """Fill JOINT with the densities raised to a power, and FITS. Returns the sum of JOINT.

    Errors that come in bursts hold less evidence than their number suggests. A component takes no
    value that another predicts far better, or it would soon pass for the new segment.
    """
    components, dispersion = components_of(stream), 1.0
    for dim in range(stream.dims):
        if column_of(stream, dim).takes:
            dispersion = max(dispersion, column_of(stream, dim).dispersion)
    power, best, mass = max(dispersion**-1.5, _LEAST_POWER), -math.inf, full(0.0)
    for slot in range(components.count):
        if cell(components, WEIGHT, slot)[0] > 0.0:
            best = max(best, cell(components, EXPONENT, slot)[0])
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        behind = minimum(load(block, EXPONENT) - best, 0.0)
        store(block, FITS, where(behind > -_FAR_BEHIND, 1.0, 0.0))
        store(block, JOINT, load(block, WEIGHT) * exp(power * behind))
        mass += load(block, JOINT)
    return float(total(mass))


@routine
def _take(stream: Struct) -> float:
    """Weigh the components and update them. Returns the log density of what they took."""
    components, learnt = components_of(stream), stream.adaptive != 0
    mass, level = reset.weigh(components, 0.0 if learnt else stream.outlier_rate)
    reset.normalise(components, _temper(stream) if learnt else mass)
    for dim in range(stream.dims):
        column = column_of(stream, dim)
        if not column.takes:
            continue
        for number in range(blocks_in_use(components)):
            own, fits = own_rows(components, number), load(block_at(components, number), FITS) > 0.0
            rows, scratch = rows_of(column, own, dim), scratch_of(stream, column, own, dim)
            weight = noise.learn(column, learnt, rows, scratch, fits)
            regression.learn(column, rows, scratch, weight)
        column.taken += 1
    return float(level + log(mass))


@routine
def _remember(stream: Struct, dim: int, y: float, slot: int) -> float:
    """Note the prediction of the component in a slot, and add y to a column's lags and scale.

    Returns the log density of y, if the regressions pass it over and the scale gives one.
    """
    column, scale = column_of(stream, dim), scale_of(stream, dim)
    stray, density = False, 0.0
    if column.ready:
        own = address(own_rows(components_of(stream), block_of(slot)), slot % WIDTH)
        rows, scratch = rows_of(column, own, dim), scratch_of(stream, column, own, dim)
        error = scratch[(ERROR + column.chosen) * WIDTH]
        column.order = column.orders[column.chosen]
        column.expected = column.row[column.terms] - error
        if stream.adaptive and column.takes:
            variance = rows[(NOISE + column.chosen) * WIDTH]
            variance *= scratch[(INFLATION + column.chosen) * WIDTH]
            column.error, squared = error, min(max(error * error, column.floor) / variance, 1e200)
            noise.follow(column, squared, stream.index)
            stray = noise.is_stray(column, squared, stream.outlier_rate)
            if stray:
                column.surprised_at = stream.index
    else:
        last = column.lags[0] if column.filled else y
        column.order, column.expected = 0, last if stream.adaptive else column.mean
    if stream.adaptive and not math.isnan(y):
        if scale.moves and not column.takes:
            factor, exponent = near_last(scale, y)
            density = greatest(exponent + log(factor))
            stray = column.taken > 0 and lags.is_far(scale, y - column.lags[0])
        observe(scale, y)
    lags.push(column, y, stray)
    return density


@routine
def advance(stream: Struct, y: Address) -> float:
    """Take in an observation, and return its log predictive density."""
    components, takes = components_of(stream), False
    slot = _likeliest(components)
    for dim in range(stream.dims):
        _prepare(stream, dim, y[dim], slot)
        takes |= column_of(stream, dim).takes != 0
    admit(stream, reset.count_after_admitting(components), _hazard_scale(stream))
    _predict(stream)
    slot, log_pred = _likeliest(components), 0.0
    for dim in range(stream.dims):
        log_pred += _remember(stream, dim, y[dim], slot)
    if takes:
        log_pred += _take(stream)
    if stream.seen == 0 and not stream.adaptive:
        alarm_of(stream).since = stream.index
    stream.index += 1
    stream.seen += takes
    stream.gap = 0 if takes or not stream.seen else stream.gap + 1
    return log_pred


@inner
def moments(family: ModuleType, stream: Struct, own: Address, dim: int) -> tuple[Lanes, ...]:
    """Each component's mean, precision and slope. Until a value is taken, the scale stands in."""
    column, scale = column_of(stream, dim), scale_of(stream, dim)
    if stream.adaptive and not column.taken:
        rough = 1.0 / scale.variance if scale.moves else 0.0
        return full(scale.last - scale.offset), full(rough), full(0.0)
    rows = rows_of(column, own, dim)
    precision = noise.precision(column, stream.adaptive != 0, rows)
    return regression.average(column, rows), precision, full(0.0)


@routine
def report(stream: Struct) -> tuple[Any, ...]:
    """As `changepoint.step.report`."""
    components, index = components_of(stream), stream.index - 1
    p_change, p_recent, slot, mean, precision = summarise(THIS, THIS, stream, components.count)
    if stream.adaptive:
        change = alarms.decide(stream, stream.gap == 0)
    else:
        alarm = alarm_of(stream)
        change = decide(alarm, weights, components, index, stream.gap == 0, False)
        if change >= 0:  # values whose lags straddle a change may make a short segment of their own
            alarm.since = max(alarm.since, change + column_of(stream, 0).window)
    return (
        p_change,
        p_recent,
        index - int(cell(components, START, slot)[0]),
        change,
        mean,
        precision,
    )
