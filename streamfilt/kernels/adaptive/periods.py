"""Finds the period of a series, which has NaN where a value is missing.

The search looks at contrasts: the mean of some successive values, less the mean of as many before
them. They know nothing of the level or of a steady drift, and on a random walk they are
uncorrelated. Each width of contrast suits some periods and shapes, so all powers of two are tried.
The peaks of their autocorrelation are the candidates, and each is then refined and tested at full
resolution.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compile import cold_path, entry, inner
from ..memory import Floats
from .tune import K

SHORTEST, LONGEST = 3, 2100

_BLOCKS = 320
_CYCLES = 2.1
_USUAL = np.array([7.0, 12, 24, 48, 60, 96, 144, 168, 288, 336, 360, 672, 720, 1008, 1440, 2016])


@inner
def _contrast(sums: Floats, end: int, width: int) -> float:
    """NaN if either side has no value. `sums` has the running totals and counts."""
    middle, first = end - width, end - 2 * width
    later = (sums[end, 0] - sums[middle, 0]) / (sums[end, 1] - sums[middle, 1])
    return float(later - (sums[middle, 0] - sums[first, 0]) / (sums[middle, 1] - sums[first, 1]))


@inner
def _fifth_largest(values: Floats, count: int, centre: float) -> float:
    """Of the distances from a centre."""
    largest = np.zeros(5)
    for i in range(count):
        size, place = abs(values[i] - centre), 4
        if size > largest[4]:
            while place > 0 and size > largest[place - 1]:
                largest[place], place = largest[place - 1], place - 1
            largest[place] = size
    return float(largest[4])


@inner
def _contrasts(sums: Floats, width: int, out: Floats) -> tuple[int, float, float]:
    """The latest contrasts that do not overlap, centred and clipped, with 0 for a missing one.

    Returns how many there are, their centre, and the clipping, which keeps one step or spike from
    outweighing the season.
    """
    cold_path()
    end = len(sums) - 1
    count, centre, limit = min(end // width - 1, _BLOCKS), 0.0, math.inf
    for i in range(count):
        out[i] = _contrast(sums, end - i * width, width)
    for _ in range(2):
        total = seen = 0.0
        for i in range(count):
            if not math.isnan(out[i]):
                total, seen = total + min(max(out[i] - centre, -limit), limit), seen + 1.0
        centre += total / max(seen, 1.0)
        limit = 2.0 * _fifth_largest(out, count, centre)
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
        count: How many independent pairs there are.
    """

    misfit: float
    correlation: float
    count: float
    misfit_carriers: float
    power_carriers: float
    product_carriers: float


@inner
def _compare(sums: Floats, scale: Floats, lag: int, reach: int) -> _Comparison:
    """Over the contrasts with `reach` before them. `scale` is their width, centre and clipping."""
    cold_path()
    width, centre, inverse = int(scale[0]), scale[1], 1.0 / scale[2]
    end, stride = len(sums) - 1, (width + 1) // 2
    first = max(reach + 2 * width, end - max(_BLOCKS * width, min(4 * reach, 4 * _BLOCKS * width)))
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


@inner
def _significance(sums: Floats, scale: Floats, period: float) -> float:
    """Fisher's z for the correlation at a lag. One burst that resembles another is no season."""
    cold_path()
    lag = int(period + 0.5)
    found = _compare(sums, scale, lag, lag)
    # A smooth curve is correlated at every lag, and a season only where it comes back.
    between = min(max(_compare(sums, scale, lag // 2, lag).correlation, 0.0), 0.99)
    correlation = min((found.correlation - between) / (1.0 - between), 0.9999)
    if correlation <= 0.0 or found.power_carriers < (
        2.7 if correlation > K(30, 0.997) else K(42, 3.8)
    ):
        return 0.0
    # Sparse events that keep coinciding are surer than their number says.
    coincide = (
        found.product_carriers > K(43, 5.0) and found.misfit_carriers > K(45, 0.25) * found.count
    )
    carriers = max(found.power_carriers, coincide * found.count / 2.0)
    # The contrasts of a smooth curve are far from independent.
    carriers *= min(K(44, 1.5) * (1.0 - _compare(sums, scale, int(scale[0]), lag).correlation), 1.0)
    return 0.5 * math.log((1.0 + correlation) / (1.0 - correlation)) * math.sqrt(1.33 * carriers)


@inner
def _surest(sums: Floats, scales: Floats, period: float) -> tuple[float, int]:
    """A period's greatest significance, and the number of the width that gives it."""
    cold_path()
    most, best = 0.0, 0
    for number in range(len(scales)):
        width = scales[number, 0]
        if width and 2 * width <= period <= _BLOCKS * width:
            sure = _significance(sums, scales[number], period)
            if sure > most:
                most, best = sure, number
    return most, best


@inner
def _descend(sums: Floats, scale: Floats, lag: int, step: int, reach: int) -> int:
    """The nearby lag that fits best."""
    cold_path()
    least, shortest = _compare(sums, scale, lag, reach)[0], max(2 * lag - reach, SHORTEST)
    while step > 0:
        start = lag
        for other in (start - step, start + step):
            if shortest <= other < reach:
                misfit = _compare(sums, scale, other, reach)[0]
                if misfit < least:
                    lag, least = other, misfit
        step = step if lag != start else step // 2
    return lag


@inner
def _refine(sums: Floats, scale: Floats, period: float, favourites: Floats) -> float:
    """The period, as exactly as many cycles give it; or one that it is likely to be, if that fits.

    Those are a favourite or a multiple of one, a usual period, and a whole number.
    """
    cold_path()
    width, room = int(scale[0]), int((len(sums) - 1) * 0.55)
    cycles, step = 1, (width + 1) // 2
    while True:
        reach = int(cycles * period + 1.5) + 2 * step
        lag = _descend(sums, scale, int(cycles * period + 0.5), step, reach)
        below, above = (
            _compare(sums, scale, lag - 1, reach)[0],
            _compare(sums, scale, lag + 1, reach)[0],
        )
        least, _, _, carriers, _, _ = _compare(sums, scale, lag, reach)
        bend = max(0.5 * (below + above) - least, 1e-12 * least)
        best = lag + min(max(0.25 * (below - above) / bend, -0.5), 0.5)
        period, more = (
            best / cycles,
            min(4 * cycles, int(min(room, _BLOCKS * width) / best * cycles)),
        )
        if more <= cycles:
            break
        cycles, step = more, min(step, 2)
    for choice in range(len(favourites) + len(_USUAL) + 1):
        if choice < len(favourites):
            if not favourites[choice]:
                continue
            simple = favourites[choice] * max(round(period / favourites[choice]), 1)
        elif choice < len(favourites) + len(_USUAL):
            simple = _USUAL[choice - len(favourites)]
        else:
            simple = float(round(period))
        off = abs(cycles * simple - best)
        if off > 0.06 * best + 0.5:
            continue
        other = int(cycles * simple + 0.5)
        if off < 0.1:
            loss = 0.0
        elif off < 1.0:
            loss = bend * off * off / least
        else:
            far = max(other, lag)
            loss = _compare(sums, scale, other, far)[0] / _compare(sums, scale, lag, far)[0] - 1.0
        chance = 1.0 / max(carriers, 1.0)
        if loss < K(31, 8.0) * chance + K(32, 2.0) * math.sqrt(
            chance * min(2.0 * off / width, 1.0)
        ) + K(46, 0.1):
            return float(simple)
    return period


@inner
def _advantage(sums: Floats, scales: Floats, period: float, rival: float) -> float:
    """How surely a period predicts better than a rival, at the width where that is clearest."""
    cold_path()
    lag, other, most = int(period + 0.5), int(rival + 0.5), 0.0
    for number in range(len(scales)):
        scale = scales[number]
        if scale[2] > 0.0 and 3 * scale[0] <= max(lag, other):
            reach = max(lag, other)
            own = _compare(sums, scale, lag, reach)[0]
            rivals, _, _, carriers, _, _ = _compare(sums, scale, other, reach)
            # An incident in the rival's reach counts twice against it, and once against a longer.
            sure = 0.5 * math.log(rivals / own) * math.sqrt(1.33 * carriers)
            most = max(most, sure if rivals > K(33, 2.5) * own else sure * K(34, 0.6))
    return most


@inner
def _peaks(contrasts: Floats, count: int, correlations: Floats) -> tuple[int, int]:
    """The lags of the first high peak of the autocorrelation and of the highest, or zeros."""
    cold_path()
    lags = int((count + 1) / _CYCLES) + 2
    for lag in range(lags):
        correlations[lag] = 0.0
    for i in range(count):
        value, later = contrasts[i], contrasts[i:]
        for lag in range(min(lags, count - i)):
            correlations[lag] += value * later[lag]
    power, best, dipped = correlations[0] / count, 0, 0
    for lag in range(1, lags):
        correlations[lag] /= power * (count - lag)
        # A smooth curve is correlated at every lag. A season comes back.
        dipped = dipped if dipped or correlations[lag] > 0.1 else lag
    correlations[0] = max(0.3, K(35, 3.0) / math.sqrt(count)) if count > 24 else 0.6
    for lag in range(max(dipped + 1, SHORTEST), lags - 1 if dipped else 0):
        if correlations[lag] > max(correlations[best], correlations[lag + 1]):
            best = lag
    for lag in range(max(dipped + 1, SHORTEST), best):
        if correlations[lag] > max(
            0.6 * correlations[best], correlations[lag + 1], correlations[lag - 1]
        ):
            return lag, best
    return best, best


@inner
def _accumulate(values: Floats) -> tuple[Floats, float]:
    """Running totals and counts, and the least contrast that is more than rounding.

    Lone spikes are drawn in, or they would swamp the totals.
    """
    cold_path()
    low, high, last, earlier = math.inf, -math.inf, math.nan, math.nan
    for value in values:
        if not math.isnan(value):
            if not math.isnan(earlier):
                median = max(min(earlier, last), min(max(earlier, last), value))
                low, high = min(low, median), max(high, median)
            last, earlier = value, last
    sums, middle = np.zeros((len(values) + 1, 2)), 0.5 * (low + high)
    reach = 1.5 * (high - low) if high > low else math.inf
    for i in range(len(values)):
        seen = not math.isnan(values[i] - middle)
        sums[i + 1, 0] = sums[i, 0] + (min(max(values[i] - middle, -reach), reach) if seen else 0.0)
        sums[i + 1, 1] = sums[i, 1] + seen
    return sums, max(1e-11 * max(abs(low), abs(high)), 1e-100)


@entry("the search for a season")
def find_period(values: Floats, current: float, day: float) -> float:
    """The period in slots, or 0. `current` is kept unless it fails or another does better.

    `day` is the number of slots in a day, or 0 if that is unknown.
    """
    sums, resolution = _accumulate(values)
    widths = 0
    while (8 << widths) <= len(values) and (3 << widths) <= LONGEST:
        widths += 1
    scales, found = np.zeros((widths, 3)), np.zeros(2 * widths + 1)
    contrasts, correlations = np.empty(_BLOCKS), np.empty(_BLOCKS)
    favourites, count = np.array([current, day]), 0
    for number in range(widths):
        width, scale = 1 << number, scales[number]
        blocks, centre, limit = _contrasts(sums, width, contrasts)
        if not limit > max(resolution, 1e-6 * abs(centre)):
            continue
        scale[0], scale[1], scale[2] = width, centre, limit
        first, highest = _peaks(contrasts, blocks, correlations)
        for lag in (first, highest if highest > first else 0):
            if lag == 0 or lag * width > LONGEST + width or abs(lag * width - current) < width:
                continue
            period = _refine(sums, scale, float(lag * width), favourites)
            usual = period == day
            for other in _USUAL:
                usual |= period == other
            if SHORTEST <= period <= min(LONGEST, len(values) / _CYCLES) and period != current:
                if _significance(sums, scale, period) > (K(36, 4.5) if usual else K(37, 5.5)):
                    found[count], count = period, count + 1
                    if not favourites[0]:
                        favourites[0] = period
    best = 0.0
    support, surest = _surest(sums, scales, current)
    if support > K(38, 2.5):
        best = _refine(sums, scales[surest], current, favourites)
        best = best if abs(best - current) < 0.06 * current and best >= SHORTEST else current
        if 7 * best <= min(LONGEST, len(values) / _CYCLES):
            found[count], count = 7 * best, count + 1
    return _choose(sums, scales, found[:count], best)


@inner
def _choose(sums: Floats, scales: Floats, found: Floats, best: float) -> float:
    """The shortest period that no longer one beats. The one in use wins any tie."""
    cold_path()
    current, last = best, 0.0
    while True:
        period = math.inf
        for other in found:
            period = other if last < other < period else period
        if period == math.inf:
            break
        last = period
        lead = _advantage(sums, scales, period, best) if best else 0.0
        if not best or (lead > K(39, 3.5) and lead > _advantage(sums, scales, best, period)):
            best = period
    # A multiple of the period fits as well as the period itself.
    parts = 2
    while best != current and parts <= 12 and best / parts >= SHORTEST:
        part = best / parts
        whole = abs(part - round(part)) < 1e-9 or part > 20
        if (
            whole
            and _surest(sums, scales, part)[0] > 0.7 * _surest(sums, scales, best)[0]
            and _advantage(sums, scales, best, part) < K(40, 2.5)
        ):
            best = part
        else:
            parts += 1
    return best
