"""How well a series repeats itself at a lag, for `periods`.

A contrast is the mean of some successive values, less the mean of as many before them. Contrasts
know nothing of the level or of a steady drift, and on a random walk they are uncorrelated.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compile import inner, routine
from ..memory import Floats

BLOCKS = 320
"""How many contrasts of each width are looked at."""


@inner
def _contrast(sums: Floats, end: int, width: int) -> float:
    """NaN if either side has no value. `sums` has the running totals and counts."""
    middle, first = end - width, end - 2 * width
    later = (sums[end, 0] - sums[middle, 0]) / (sums[end, 1] - sums[middle, 1])
    return float(later - (sums[middle, 0] - sums[first, 0]) / (sums[middle, 1] - sums[first, 1]))


@routine
def _largest(values: Floats, count: int, centre: float, rank: int) -> float:
    """The distance from a centre that has this rank, counting the greatest as 1."""
    largest = np.zeros(rank)
    for i in range(count):
        size, place = abs(values[i] - centre), rank - 1
        if size > largest[place]:
            while place > 0 and size > largest[place - 1]:
                largest[place], place = largest[place - 1], place - 1
            largest[place] = size
    return float(largest[rank - 1])


@routine
def take_contrasts(sums: Floats, width: int, out: Floats) -> tuple[int, float, float]:
    """The latest contrasts that do not overlap, centred and clipped, with 0 for a missing one.

    Returns how many there are, their centre, and the clipping, which keeps one step or spike from
    outweighing the season.
    """
    end = len(sums) - 1
    count = min(end // width - 1, BLOCKS)
    for i in range(count):
        out[i] = _contrast(sums, end - i * width, width)
    # The centre begins as the median of three, which is exact for a series of flat steps.
    a, b, c = out[count // 6], out[count // 2], out[5 * count // 6]
    centre = 0.0 if math.isnan(a + b + c) else max(min(a, b), min(max(a, b), c))
    limit, total, seen = 2.0 * _largest(out, count, centre, 5), 0.0, 0.0
    for i in range(count):
        if not math.isnan(out[i]):
            total, seen = total + min(max(out[i] - centre, -limit), limit), seen + 1.0
    centre += total / max(seen, 1.0)
    limit = min(limit, 2.0 * _largest(out, count, centre, 5))
    for i in range(count):
        out[i] = 0.0 if math.isnan(out[i]) else min(max(out[i] - centre, -limit), limit)
    return count, centre, limit


class _Comparison(NamedTuple):
    """Of contrasts with those a lag before them.

    A sum that is carried by a few large terms is worth only that few. So each comes with the number
    of independent terms that carry it.

    Attributes:
        misfit: The mean squared difference.
        correlation: Taken about 0.
        pairs: How many independent pairs there are.
    """

    misfit: float
    correlation: float
    pairs: float
    misfit_carriers: float
    power_carriers: float
    product_carriers: float


@routine
def compare(sums: Floats, scale: Floats, lag: int, reach: int) -> _Comparison:
    """Over the contrasts with `reach` before them. `scale` is their width, centre and clipping."""
    width, centre, inverse = int(scale[0]), scale[1], 1.0 / scale[2]
    end, stride = len(sums) - 1, (width + 1) // 2
    first = max(reach + 2 * width, end - max(BLOCKS * width, min(4 * reach, 4 * BLOCKS * width)))
    count = misfit = misfit_squares = power = power_squares = product_squares = 0.0
    for t in range(end, first - 1, -stride):
        now, then = _contrast(sums, t, width) - centre, _contrast(sums, t - lag, width) - centre
        if not math.isnan(now + then):
            now, then = min(max(now * inverse, -1.0), 1.0), min(max(then * inverse, -1.0), 1.0)
            apart, both = (now - then) * (now - then), now * now + then * then
            misfit, misfit_squares = misfit + apart, misfit_squares + apart * apart
            power, power_squares, count = power + both, power_squares + both * both, count + 1.0
            product_squares += (both - apart) * (both - apart)
    if power < 1e-12:
        return _Comparison(1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    share = stride / width
    return _Comparison(
        (misfit + 1e-5 * power) / count,
        1.0 - misfit / power,
        share * count,
        share * misfit * misfit / (misfit_squares + 1e-30),
        share * power * power / power_squares,
        share * (power - misfit) * (power - misfit) / (product_squares + 1e-30),
    )


@routine
def significance(sums: Floats, scale: Floats, period: float) -> float:
    """Fisher's z for the correlation at a lag. One burst that resembles another is no season."""
    lag = int(period + 0.5)
    found = compare(sums, scale, lag, lag)
    # A smooth curve is correlated at every lag, and a season only where it comes back.
    # Contrasts that overlap say nothing of that.
    other = lag // 2 + (lag if lag // 2 < 2 * scale[0] else 0)
    between = min(max(compare(sums, scale, other, max(lag, other)).correlation, 0.0), 0.99)
    correlation = min((found.correlation - between) / (1.0 - between), 0.9999)
    if correlation <= 0.0 or found.power_carriers < (2.7 if correlation > 0.997 else 3.8):
        return 0.0
    # Sparse events that keep coinciding are surer than their number says.
    coincide = found.product_carriers > 5.0 and found.misfit_carriers > 0.25 * found.pairs
    carriers = max(found.power_carriers, coincide * found.pairs / 2.0)
    # The contrasts of a smooth curve are far from independent.
    carriers *= min(1.5 * (1.0 - compare(sums, scale, int(scale[0]), lag).correlation), 1.0)
    return 0.5 * math.log((1.0 + correlation) / (1.0 - correlation)) * math.sqrt(1.33 * carriers)


@routine
def surest(sums: Floats, scales: Floats, period: float) -> tuple[float, int]:
    """A period's greatest significance, and the number of the width that gives it."""
    most, best = 0.0, 0
    for number in range(len(scales)):
        width = scales[number, 0]
        if width and 2 * width <= period <= BLOCKS * width:
            sure = significance(sums, scales[number], period)
            if sure > most:
                most, best = sure, number
    return most, best


@routine
def accumulate(values: Floats) -> tuple[Floats, float]:
    """Running totals and counts, and the least contrast that is more than rounding.

    Lone spikes are drawn in, or they would swamp the totals.
    """
    low, high, last, earlier = math.inf, -math.inf, math.nan, math.nan
    for value in values:
        if not math.isnan(value):
            if not math.isnan(earlier):
                median = max(min(earlier, last), min(max(earlier, last), value))
                low, high = min(low, median), max(high, median)
            last, earlier = value, last
    sums, middle = np.zeros((len(values) + 1, 2)), 0.5 * (low + high)
    # Spikes that recur may be a job.
    reach = min(
        max(_largest(values, len(values), middle, 3), 1.5 * (high - low)), 10.0 * (high - low)
    )
    reach = reach if high > low else math.inf
    for i in range(len(values)):
        seen = not math.isnan(values[i] - middle)
        sums[i + 1, 0] = sums[i, 0] + (min(max(values[i] - middle, -reach), reach) if seen else 0.0)
        sums[i + 1, 1] = sums[i, 1] + seen
    return sums, max(1e-11 * max(abs(low), abs(high)), 1e-100)
