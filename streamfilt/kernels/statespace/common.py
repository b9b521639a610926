"""The parts of a step that `switching` and `shared` have in common."""

import math

from .. import alarm as alarms
from ..compile import inner
from ..components import OWN, START, WEIGHT, block_at, blocks_in_use, cell, mass_after
from ..elementary import log, log1p, log_rising
from ..lanes import Lanes, Mask, full, maximum, minimum, total, where
from ..memory import Address, Struct, address, load, store, view
from ..scale import WARM_UP
from . import layout, regimes
from .layout import COUNT, P_REGIME, PRECISION, SCATTER, components_of, emission_of, scale_of
from .learning import is_learning

LOG_2PI = math.log(2 * math.pi)

_ALIKE = 1.5  # precisions
_RECENT = 10  # steps
_PATIENCE = 0.25  # of a mean segment


@inner
def take_in(head: Struct, row: Address, extra: int) -> Address:
    """Set this step's emission matrices, and return a copy of the observation.

    `row` is the observation and then `extra` numbers, which replace the last entries of each
    matrix. If one of those is missing, so is the observation.
    """
    dims, lags, size = head.dims, head.lags, head.dims * head.states
    y, history, usable = address(head, head.y), address(head, head.history), True
    for regime in range(head.regimes):
        matrix, base = emission_of(head, regime), address(head, head.bases + regime * size)
        for entry in range(size):
            matrix[entry] = base[entry]
        for dim in range(dims):
            for lag in range(lags):
                matrix[dim * (head.states + lags) + lag] = history[dim * lags + lag]
        for k in range(extra):
            known = not math.isnan(row[dims + k])
            matrix[size - extra + k] = row[dims + k] if known else 0.0
            usable &= known
    for dim in range(dims):
        y[dim] = row[dim] if usable else math.nan
        past = address(history, dim * lags)
        # A missing value stands in the history as the one before it.
        for lag in range(lags - 1, 0, -1):
            past[lag] = past[lag - 1]
        if lags and not math.isnan(row[dim]):
            past[0] = row[dim]
    return y


@inner
def count_seen(y: Address, dims: int) -> int:
    seen = 0
    for dim in range(dims):
        seen += not math.isnan(y[dim])
    return seen


@inner
def student(shape: Lanes, rate: Lanes, distance: Lanes, seen: int) -> Lanes:
    """The log density of a whitened innovation whose precision is Gamma(shape, rate)."""
    half = 0.5 * seen
    tail = (shape + half) * log1p(minimum(0.5 * distance / rate, 1e300))
    return log_rising(shape, half) - half * (LOG_2PI + log(rate)) - tail


@inner
def gamma_posterior(head: Struct, block: Address) -> tuple[Lanes, Lanes]:
    shape = head.shape + 0.5 * load(block, OWN + COUNT)
    return shape, maximum(head.rate + 0.5 * load(block, OWN + SCATTER), shape * head.floor)


@inner
def learn_precision(head: Struct, block: Address, distance: Lanes, seen: int, fits: Mask) -> None:
    store(block, OWN + COUNT, load(block, OWN + COUNT) + where(fits, seen, 0.0))
    scatter = load(block, OWN + SCATTER) + where(fits, distance, 0.0)
    store(block, OWN + SCATTER, minimum(scatter, 1e300))
    shape, rate = gamma_posterior(head, block)
    store(block, OWN + PRECISION, where(rate > 0.0, shape / rate, 0.0))


@inner
def average(head: Struct, regime: int, row: int) -> float:
    """The weighted sum of one of the model's own rows, in a regime."""
    components, sums = components_of(head, regime), full(0.0)
    for number in range(blocks_in_use(components)):
        block = block_at(components, number)
        sums += load(block, WEIGHT) * load(block, OWN + row)
    return float(total(sums))


@inner
def _is_one_change(head: Struct, alarm: Struct, precision: float) -> bool:
    """Whether an HLDS's `precision` is that of the segment which an alarm would now name.

    A change that is still waiting for its place gives way to a later one.
    """
    if regimes.mass_after(head, alarm.since) < alarm.threshold:
        return True
    components, start = components_of(head, 0), regimes.likeliest_start(head, alarm.since)
    if start > alarm.certain_at:
        alarm.certain_at = 0
    for slot in range(components.count):
        if cell(components, START, slot)[0] == start:
            own = cell(components, OWN + PRECISION, slot)[0]
            return bool(precision <= _ALIKE * own and own <= _ALIKE * precision)
    return True


@inner
def report(head: Struct, out: Address, log_pred: float, observed: bool, urgent: bool) -> None:
    """Run the alarm, write `COLUMNS` and the regimes' probabilities, and end the step."""
    alarm, index = view(address(head, head.alarm), alarms.ALARM), head.index
    p_change, discarded, precision = 0.0, 0.0, 0.0
    for regime in range(head.regimes):
        components = components_of(head, regime)
        out[P_REGIME + regime] = mass_after(components, -1)
        p_change += cell(components, WEIGHT, components.count - 1)[0]
        discarded += components.discarded
        precision += average(head, regime, PRECISION) if head.gamma else 0.0
    if head.seen == 0:
        alarm.since = index
    if (is_learning(head) or head.learn_gamma) and head.seen < WARM_UP:
        alarm.earliest = index + 1
    if head.by_regime:
        change = regimes.announce(head, alarm, address(out, P_REGIME), observed)
    else:
        ready = observed and (not head.shared or _is_one_change(head, alarm, precision))
        if head.shared and alarm.certain_at:  # where changes are frequent, the next comes soon
            urgent |= (index - alarm.certain_at) * address(head, head.leave)[0] >= _PATIENCE
        change = alarms.watch(alarm, regimes, head, index, ready, urgent)
        if head.shared and 0 <= change < index - alarms.PATIENCE:
            # What made an old change certain may be the start of a new one, which is still to come.
            alarm.since = min(alarm.since, index - _RECENT)
    out[layout.INDEX], out[layout.LOG_PRED], out[layout.CHANGE] = index, log_pred, change
    out[layout.P_CHANGE] = min(p_change, 1.0)
    out[layout.P_RECENT] = regimes.mass_after(head, index - head.recent)
    out[layout.RUN_LENGTH] = index - regimes.likeliest_start(head, -1)
    out[layout.P_SINCE_ALARM], out[layout.DISCARDED] = alarm.probability, discarded
    out[layout.MEAN_PRECISION] = precision
    out[layout.VOLATILITY] = 1.0 / math.sqrt(precision) if precision > 0.0 else 0.0
    head.index += 1
    head.seen += observed
    head.gap = 0 if observed else head.gap + 1


@inner
def hide_unknown(head: Struct, levels: Address, means: Address) -> None:
    """A learnt model has no level for a dimension that it has never seen."""
    for dim in range(head.dims if is_learning(head) else 0):
        if math.isnan(scale_of(head, dim).last):
            levels[dim] = math.nan
            if head.anchored:
                means[dim * (head.states // head.dims)] = math.nan
