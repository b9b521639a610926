"""A segment's noise, and what its errors say of the order and of the stream.

Under a given prior the noise is Gaussian, with a gamma precision. Under a learnt one it is
Student's t, whose scale and coefficients are fitted by weighing each value by its error.
"""

import math

from ..compile import inner, routine
from ..densities import gamma_ratio, mean_precision, next_ratio, student
from ..elementary import log
from ..lanes import WIDTH, Lanes, Mask, fma, full, maximum, minimum, where
from ..memory import Address, Struct, load, store
from .state import COUNT, ERROR, INFLATION, NOISE, RATIO

DOF = 5.0
STRENGTH = 11.0
"""How many values a learnt prior on the noise is worth, with the one in hand."""

GAIN = 1.5
"""The weights shrink large errors, so a plain running mean would be slow to find the scale."""

SETTLING, SETTLING_RATE = 32, 0.2
"""A regression's first errors are those of its learning, so the noise forgets them fast."""

WARM_UP = 64
"""So many values go to the first segment before another may begin."""

MEMORY = 1000.0
_FIRST_DISPERSION = 2.0
_FIRST_DISPERSION_STRENGTH = 20.0
_SCORE_MEMORY = 16.0
_CLIP = 9.0
_FAR = 0.5
_PEAK_MEMORY = 200.0
_GROWN = 100.0
_MOST_LEVERAGE = 200.0
_LOG_PEAK = math.log(gamma_ratio(DOF / 2) / math.sqrt(math.pi * DOF))


@inner
def _inflation(column: Struct, rows: Address, scratch: Address) -> Lanes:
    """Under a learnt prior, lags that hold a rare leap do not excuse a grown segment's errors."""
    count, inflation = load(rows, COUNT), load(scratch, INFLATION + column.chosen)
    if not column.leap:
        return inflation
    return where(count > SETTLING, minimum(inflation, 1.0 + _MOST_LEVERAGE / count), inflation)


@inner
def _square(column: Struct, rows: Address, scratch: Address) -> Lanes:
    """The squared error in units of its scale, under a learnt prior."""
    error = load(scratch, ERROR + column.chosen)
    scale = load(rows, NOISE + column.chosen) * _inflation(column, rows, scratch)
    return minimum(error * error / scale, 1e200)


@inner
def log_density(column: Struct, learnt: bool, rows: Address, scratch: Address) -> Lanes:
    noise, inflation = load(rows, NOISE + column.chosen), load(scratch, INFLATION + column.chosen)
    if learnt:
        tail = log(fma(_square(column, rows, scratch), 1.0 / DOF, 1.0))
        return _LOG_PEAK - 0.5 * fma(
            DOF + 1.0, tail, log(noise * _inflation(column, rows, scratch))
        )
    count, ratio, error = load(rows, COUNT), load(rows, RATIO), load(scratch, ERROR + column.chosen)
    factor, exponent = student(column, count, noise, ratio, error, inflation, full(1.0))
    return exponent + log(factor)


@inner
def learn(column: Struct, learnt: bool, rows: Address, scratch: Address, fits: Mask) -> Lanes:
    """Update the noise of every order, and return the value's weight in the regression."""
    count, weight = load(rows, COUNT), where(fits, 1.0, 0.0)
    store(rows, COUNT, count + weight)
    recent = maximum(minimum(count, column.taken - SETTLING), 0.0)
    rate = weight * (
        full(SETTLING_RATE) if column.taken < SETTLING else GAIN / (GAIN * STRENGTH + recent)
    )
    if learnt:
        weight *= (DOF + 1.0) / (DOF + _square(column, rows, scratch))
    else:
        store(rows, RATIO, next_ratio(column, count, load(rows, RATIO), fits))
    for candidate in range(column.candidates):
        error, noise = load(scratch, ERROR + candidate), load(rows, NOISE + candidate)
        leverage = load(scratch, INFLATION + candidate) - 1.0
        scatter = weight * error * error / fma(weight, leverage, 1.0)
        move = rate * (maximum(scatter, column.floor) - noise) if learnt else scatter
        store(rows, NOISE + candidate, noise + move)
    return weight


@inner
def precision(column: Struct, learnt: bool, rows: Address) -> Lanes:
    noise = load(rows, NOISE + column.chosen)
    return 1.0 / noise if learnt else mean_precision(column, load(rows, COUNT), noise)


@routine
def choose_order(column: Struct, learnt: bool, lane: Address) -> None:
    """Take the order with the least count * log(noise) plus a price for each term, at one `lane`.

    The price is that of BIC for a scatter. A learnt variance already pays for its leverage.
    Too low an order may hide a change, so a young segment cannot lower it.
    """
    count, least = lane[COUNT * WIDTH], math.inf
    price = 1.0 if learnt else log(count + 1.0)
    for candidate in range(0 if count >= _GROWN else column.chosen, column.candidates):
        criterion = count * log(lane[(NOISE + candidate) * WIDTH]) + price * column.ends[candidate]
        if criterion <= least:
            least, column.chosen = criterion, candidate


@inner
def is_stray(column: Struct, squared: float, outlier_rate: float) -> bool:
    """Whether the last error is beyond Chebyshev's bound, and unlike those of the last cycles."""
    size = abs(column.error)
    stray = squared * outlier_rate > 1.0 and (column.strays > 0 or size > 2.0 * column.peak)
    faded = column.peak * (1.0 - 1.0 / _PEAK_MEMORY)
    column.peak = max(faded, min(size, 4.0 * max(math.sqrt(column.power), faded)))
    return bool(stray)


@routine
def follow(column: Struct, squared: float, index: int) -> None:
    """Take in the likeliest segment's squared error, in units of its scale.

    `noise_score` is a running mean of the score for that scale. `dispersion` is its variance over
    what independent errors would give: about 1 for a true autoregression, and more for a real
    waveform, whose errors come in bursts.
    """
    if column.taken < SETTLING or not column.dispersion:
        column.noise_score = 0.0
        column.dispersion = _FIRST_DISPERSION
        return
    score = ((DOF + 1.0) * squared / (DOF + squared) - 1.0) * math.sqrt(0.5 + 1.5 / DOF)
    column.noise_score += (score - column.noise_score) / _SCORE_MEMORY
    mean = column.noise_score
    if column.taken >= WARM_UP:
        excess = min(mean * mean * (2.0 * _SCORE_MEMORY - 1.0), _CLIP * column.dispersion)
        memory = min(column.taken - WARM_UP + _FIRST_DISPERSION_STRENGTH, MEMORY)
        column.dispersion = max(column.dispersion + (excess - column.dispersion) / memory, 0.1)
    if mean < -_FAR:
        if not column.overstated:
            column.overstated_from = index
        column.overstated, column.overstated_to = 1, index
    elif mean > 0.0:
        column.overstated = 0
        if mean > _FAR:
            column.surprised_at = index
