"""`Changepoint`'s step, and the entry points built on it.

`family` is a module of `families`, and `joint` is `independent` or `wishart`. They are arguments
like any other, but numba resolves them while it compiles, so each pair gets its own code.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

from . import bank as banks
from . import brackets, reset
from .alarm import ALARM, watch
from .bank import (
    BANK,
    EXPONENT,
    FACTOR,
    FITS,
    OWN,
    WEIGHT,
    block_at,
    blocks_in_use,
    cell,
    likeliest_start,
    mass_after,
)
from .compile import entry, inner
from .elementary import log
from .lanes import WIDTH, full, total
from .memory import Address, Floats, Struct, address, at, load, store, view
from .roster import Roster, state_for
from .scale import WARM_UP, has_moved, hazard_factor, observe
from .stream import ALARM_AT, STREAM, VALUE_AT, prior_of, scale_of

COLUMNS = (
    "log_pred", "p_change", "p_recent", "p_since_alarm", "discarded", "run_length", "change",
    "index", "settled",
)  # fmt: skip
"""What `_step` returns, in order, and then two more."""

SETTLED = 0.1
"""A stray value pulls the mean towards itself, for as long as it might be a change. So a step
describes its segment only while `p_change` is within this of the hazard."""

MEAN, PRECISION, SLOPE, MOMENTS = range(4)


@inner
def _bank_of(stream: Struct) -> Struct:
    return view(address(stream, stream.bank_at), BANK)


@inner
def _own(bank: Struct, number: int) -> Address:
    return address(block_at(bank, number), OWN * WIDTH)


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
def _step(
    family: ModuleType, joint: ModuleType, stream: Struct, y: Address, dims: int
) -> tuple[Any, ...]:
    bank = _bank_of(stream)
    alarm, index = view(address(stream, ALARM_AT), ALARM), stream.index
    observed = False
    for dim in range(dims):
        observed |= not math.isnan(y[dim])

    hazard, after_reset = stream.hazard, stream.hazard_after_reset
    if stream.adaptive:
        idle = not observed or _is_idle(family, stream, y, dims)
        factor = 0.0 if idle else hazard_factor(stream.gap, max(hazard, after_reset))
        hazard, after_reset = hazard * factor, after_reset * factor
    reset.admit_at_hazard(bank, index, hazard, after_reset)
    log_pred = 0.0
    if observed:
        for number in range(blocks_in_use(bank)):
            part, exponent = joint.predict(family, stream, _own(bank, number), y, dims)
            store(block_at(bank, number), FACTOR, part)
            store(block_at(bank, number), EXPONENT, exponent)
        mass, level = reset.weigh(bank, stream.outlier_rate)
        reset.normalise(bank, mass)
        log_pred = level + log(mass)
    for number in range(blocks_in_use(bank)):
        fits = load(block_at(bank, number), FITS) if observed else full(0.0)
        joint.learn(family, stream, _own(bank, number), y, dims, fits)
    if stream.adaptive:
        for dim in range(dims):
            if not math.isnan(y[dim]):
                observe(scale_of(stream, dim), y[dim])
                family.adapt(prior_of(family, stream, dim), scale_of(stream, dim))
                # A joint segment cannot take in a dimension that starts late, so one begins there.
                if joint.ONE_COUNT and scale_of(stream, dim).seen <= WARM_UP:
                    alarm.earliest = index + 1

    if stream.seen == 0:
        alarm.since = index
    if stream.adaptive and stream.seen < WARM_UP:
        alarm.earliest = index + 1
    change = watch(alarm, banks, bank, index, observed, False)
    stream.index += 1
    stream.seen += observed
    stream.gap = 0 if observed else stream.gap + 1
    p_change = cell(bank, WEIGHT, bank.count - 1)[0]
    p_recent = mass_after(bank, index - stream.recent)
    run_length = index - likeliest_start(bank, -1)
    return log_pred, p_change, p_recent, alarm.probability, bank.discarded, run_length, change


@inner
def _averages(family: ModuleType, joint: ModuleType, stream: Struct, dim: int) -> tuple[float, ...]:
    """The filtered mean and precision of one dimension."""
    bank = _bank_of(stream)
    means, precisions = full(0.0), full(0.0)
    for number in range(blocks_in_use(bank)):
        weight = load(block_at(bank, number), WEIGHT)
        mean, precision, _ = joint.moments(family, stream, _own(bank, number), dim)
        means += weight * mean
        precisions += weight * precision
    return total(means), total(precisions)


@inner
def _record_moments(family: ModuleType, joint: ModuleType, stream: Struct, table: Floats) -> None:
    bank = _bank_of(stream)
    blocks = table.shape[2] // WIDTH
    for dim in range(stream.dims):
        rows = address(table, dim * MOMENTS * blocks * WIDTH)
        for number in range(blocks_in_use(bank)):
            mean, precision, slope = joint.moments(family, stream, _own(bank, number), dim)
            store(rows, MEAN * blocks + number, mean)
            store(rows, PRECISION * blocks + number, precision)
            store(rows, SLOPE * blocks + number, slope)


class Kernels(NamedTuple):
    """The entry points for one family. Each compiles when it is first called."""

    one: Callable[..., tuple[Any, ...]]
    many: Callable[..., None]
    record: Callable[..., None]


@functools.cache
def kernels(family: ModuleType, joint: ModuleType, vector: bool) -> Kernels:
    """Kernels for numbers are compiled apart, which frees them of every loop over dimensions."""
    name = family.__name__.rpartition(".")[2]
    name += " vector" if vector else ""

    # Handing the GIL over for so short a call would cost far more than the call.
    @entry(f"the {name} changepoint filter for single values", nogil=False)
    def one(place: int, y: float) -> tuple[Any, ...]:
        """`place` is the state's address, which is cheaper to pass than the array."""
        state = at(place)
        stream = view(state, STREAM)
        stream.value = y
        index = stream.index
        log_pred, p_change, p_recent, p_since, discarded, run_length, change = _step(
            family, joint, stream, address(state, VALUE_AT), 1
        )
        mean, precision = _averages(family, joint, stream, 0)
        alarm = change if change >= 0 else None
        return (
            index, log_pred, alarm, p_change, p_recent, run_length, mean, precision, p_since,
            discarded,
        )  # fmt: skip

    @entry(f"the {name} changepoint filter")
    def many(state: Floats, roster: Roster, ys: Floats, columns: Floats, averages: Floats) -> None:
        """ys is (steps, dims), columns (COLUMNS, steps) and averages (2, steps, dims)."""
        steps, dims = len(ys), ys.shape[1] if vector else 1
        for t in range(steps):
            stream = view(state_for(roster, t, state), STREAM)
            index = stream.index
            (
                columns[0, t], columns[1, t], columns[2, t], columns[3, t], columns[4, t],
                columns[5, t], columns[6, t],
            ) = _step(family, joint, stream, address(ys, t * dims), dims)  # fmt: skip
            columns[7, t] = index
            columns[8, t] = columns[1, t] < SETTLED + stream.hazard or index == 0
            for dim in range(dims):
                mean, precision = _averages(family, joint, stream, dim)
                averages[MEAN, t, dim], averages[PRECISION, t, dim] = mean, precision

    @entry(f"the {name} changepoint smoother")
    def record(
        state: Floats, ys: Floats, marks: Struct, weights: Floats, moments: Floats, rows: Floats
    ) -> None:
        """Filter ys onto a tape. weights is (steps, slots), moments (steps, dims, MOMENTS,
        slots), and rows (steps, 1 + the bank's rows, slots), or empty to leave those out."""
        stream = view(address(state, 0), STREAM)
        bank = _bank_of(stream)
        steps, dims, slots = len(ys), ys.shape[1] if vector else 1, weights.shape[1]
        for t in range(steps):
            _step(family, joint, stream, address(ys, t * dims), dims)
            brackets.record(bank, marks[t], address(weights, t * slots))
            _record_moments(family, joint, stream, moments[t])
            if len(rows):
                brackets.record_statistics(bank, address(rows, t * (1 + bank.rows) * slots), slots)

    return Kernels(one, many, record)
