"""What a new component takes from the others: the lags' coefficients, and the slopes' gaps.

A gap is how far a long-run slope lies from the hedge. Each is handed on as a normal with the mean
and variance that all components give it together. A loose component learns nothing of the gaps, and
only keeps them in its SLOPE and GAP_WIDTH rows for the next tie.
"""

import math

import numpy as np

from ...compile import cold_path, inner
from ...components import OWN, WEIGHT, block_at, blocks_in_use, fresh_column
from ...lanes import full, total, where
from ...memory import Struct, address, load, store
from ...statespace.layout import components_of, scale_of
from .. import hedge
from ..layout import LAGS
from . import noise
from .regimes import REGIMES, TIES, type_of
from .regressions import (
    DECAY,
    FIRST_GAP,
    FIRST_LAG,
    GAP_WIDTH,
    PULL,
    SLOPE,
    UNIT,
    entry_of,
    leg_row,
    parts,
    pull_of,
    size,
)

LAG_VARS = np.array([0.5, 0.4, 0.2]) ** 2
"""Before any move is seen."""
_LEAST_LAG_VAR = 4e-4
_GAP_WIDTH = 0.2
"""The most that a gap's prior deviation is, in the noise over a move of its leg."""
_WIDEST = 1e50


@inner
def _widest_gap(head: Struct, leg: int) -> float:
    variance = hedge.move_variance(scale_of(head, leg))
    if not (head.learn_slope and variance > 0.0):
        return 0.0
    return min(_GAP_WIDTH * math.sqrt(noise.noise_of(head).slow) / math.sqrt(variance), _WIDEST)


@inner
def prepare(head: Struct, scored: bool) -> None:
    """Write the rows that each regime's next component starts with."""
    legs, unit = head.legs, 1.0 / noise.deviation(head) if scored else 0.0
    for regime in range(REGIMES):
        components, kind = components_of(head, regime), type_of(head, regime)
        rows, tied = fresh_column(components), regime < TIES
        for row in range(components.rows):
            rows[row] = 0.0
        rows[DECAY], rows[UNIT] = kind.pull, unit
        if not scored:
            continue
        means = address(rows, leg_row(legs))
        covariance = address(means, size(legs, tied))
        covariance[0] = kind.offset_var
        for lag in range(LAGS):
            at = FIRST_LAG + lag
            means[at] = address(head, head.lag_mean)[lag]
            covariance[entry_of(at, at)] = address(head, head.lag_var)[lag]
        for leg in range(1, legs if head.learn_slope else 0):
            widest = _widest_gap(head, leg)
            slope = min(max(address(head, head.gap_mean)[leg], -3.0 * widest), 3.0 * widest)
            variance = min(address(head, head.gap_var)[leg], widest * widest)
            if tied:
                precision = address(head, head.short_moments)[leg * legs + leg]
                slope -= address(head, head.hedge)[leg]
                variance += min(1.0 / max(precision, 1e-100), 100.0 * widest * widest)
                at = FIRST_GAP + leg - 1
                covariance[entry_of(at, at)] = kind.pull * kind.pull
            rows[leg_row(leg) + SLOPE], rows[leg_row(leg) + GAP_WIDTH] = slope, math.sqrt(variance)
        if tied:
            means[PULL], covariance[entry_of(PULL, PULL)] = kind.pull, kind.pull_var


@inner
def begin_waiting(head: Struct) -> None:
    """Start the components that were admitted while no move was scored."""
    cold_path()
    for regime in range(REGIMES):
        components = components_of(head, regime)
        for number in range(blocks_in_use(components)):
            block, fresh = block_at(components, number), fresh_column(components)
            begun = load(block, OWN + UNIT) > 0.0
            for row in range(components.rows):
                store(block, OWN + row, where(begun, load(block, OWN + row), fresh[row]))


@inner
def _pool_lag(head: Struct, lag: int) -> None:
    first, second, at = full(0.0), full(0.0), FIRST_LAG + lag
    for regime in range(REGIMES):
        components, count = components_of(head, regime), size(head.legs, regime < TIES)
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            _, means, covariance, _ = parts(head, block, count)
            weight, mean = load(block, WEIGHT), load(means, at)
            first += weight * mean
            second += weight * (mean * mean + load(covariance, entry_of(at, at)))
    mean = total(first)
    address(head, head.lag_mean)[lag] = min(max(mean, -1.0), 1.0)
    address(head, head.lag_var)[lag] = min(max(total(second) - mean * mean, _LEAST_LAG_VAR), 1.0)


@inner
def _pool_gap(head: Struct, leg: int) -> None:
    first, second, at = full(0.0), full(0.0), FIRST_GAP + leg - 1
    for regime in range(REGIMES):
        components, count = components_of(head, regime), size(head.legs, regime < TIES)
        for number in range(blocks_in_use(components)):
            block = block_at(components, number)
            rows, means, covariance, _ = parts(head, block, count)
            gap, width = load(rows, leg_row(leg) + SLOPE), load(rows, leg_row(leg) + GAP_WIDTH)
            variance = width * width
            if regime < TIES:  # the gap is a ratio of two coefficients, here made linear
                inverse = 1.0 / pull_of(means, type_of(head, regime))
                ratio = load(means, at) * inverse
                doubt = ratio * load(covariance, entry_of(PULL, PULL))
                doubt = ratio * (doubt - 2.0 * load(covariance, entry_of(at, PULL)))
                variance *= (load(covariance, entry_of(at, at)) + doubt) * inverse * inverse
                gap += ratio * width + address(head, head.hedge)[leg]
            weight = load(block, WEIGHT)
            first += weight * gap
            second += weight * (gap * gap + variance)
    mean = total(first)
    address(head, head.gap_mean)[leg] = mean
    address(head, head.gap_var)[leg] = max(total(second) - mean * mean, 0.0)


@inner
def pool(head: Struct) -> None:
    """Sum up what the components know after a scored move."""
    for lag in range(LAGS):
        _pool_lag(head, lag)
    for leg in range(1, head.legs if head.learn_slope else 0):
        _pool_gap(head, leg)
