"""Finds the period of a series, which has NaN where a value is missing.

Each width of contrast suits some periods and shapes, so all powers of two are tried. The peaks of
their autocorrelation are the candidates, and each is then refined and tested at full resolution.
"""

import math

import numpy as np

from ..compile import entry, routine
from ..memory import Floats
from .contrasts import BLOCKS, accumulate, compare, significance, surest, take_contrasts

SHORTEST, LONGEST = 3, 2100

_CYCLES = 2.1
_SIGNIFICANT = 5.5  # Fisher's z
_SIGNIFICANT_IF_USUAL = 4.5
_SIGNIFICANT_TO_KEEP = 2.5
_ADVANTAGE = 3.5  # that a longer period needs
_NO_ADVANTAGE = 2.5
_USUAL = np.array([7.0, 12, 24, 48, 60, 96, 144, 168, 288, 336, 360, 672, 720, 1008, 1440, 2016])


@routine
def _descend(sums: Floats, scale: Floats, lag: int, step: int, reach: int) -> int:
    """The nearby lag that fits best."""
    least, shortest = compare(sums, scale, lag, reach)[0], max(2 * lag - reach, SHORTEST)
    while step > 0:
        start = lag
        for other in (start - step, start + step):
            if shortest <= other < reach:
                misfit = compare(sums, scale, other, reach)[0]
                if misfit < least:
                    lag, least = other, misfit
        step = step if lag != start else step // 2
    return lag


@routine
def _refine(sums: Floats, scale: Floats, period: float, favourites: Floats) -> float:
    """The period, as exactly as many cycles give it; or one that it is likely to be, if that fits.

    Those are a favourite or a multiple of one, a usual period, and a whole number.
    """
    width, room = int(scale[0]), int((len(sums) - 1) * 0.55)
    cycles, step = 1, (width + 1) // 2
    while True:
        reach = int(cycles * period + 1.5) + 2 * step
        lag = _descend(sums, scale, int(cycles * period + 0.5), step, reach)
        below, above = (
            compare(sums, scale, lag - 1, reach)[0],
            compare(sums, scale, lag + 1, reach)[0],
        )
        least, _, _, carriers, _, _ = compare(sums, scale, lag, reach)
        bend = max(0.5 * (below + above) - least, 1e-12 * least)
        best = lag + min(max(0.25 * (below - above) / bend, -0.5), 0.5)
        period, more = (
            best / cycles,
            min(4 * cycles, int(min(room, BLOCKS * width) / best * cycles)),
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
            loss = compare(sums, scale, other, far)[0] / compare(sums, scale, lag, far)[0] - 1.0
        chance = 1.0 / max(carriers, 1.0)
        if loss < 8.0 * chance + 2.0 * math.sqrt(chance * min(2.0 * off / width, 1.0)) + 0.1:
            return float(simple)
    return period


@routine
def _advantage(sums: Floats, scales: Floats, period: float, rival: float) -> float:
    """How surely a period predicts better than a rival, at the width where that is clearest."""
    lag, other, most = int(period + 0.5), int(rival + 0.5), 0.0
    for number in range(len(scales)):
        scale = scales[number]
        if scale[2] > 0.0 and 3 * scale[0] <= max(lag, other):
            reach = max(lag, other)
            own = compare(sums, scale, lag, reach)[0]
            rivals, _, _, carriers, _, _ = compare(sums, scale, other, reach)
            # An incident in the rival's reach counts twice against it, and once against a longer.
            sure = 0.5 * math.log(rivals / own) * math.sqrt(1.33 * carriers)
            most = max(most, sure if rivals > 2.5 * own else sure * 0.6)
    return most


@routine
def _peaks(contrasts: Floats, count: int, correlations: Floats) -> tuple[int, int]:
    """The lags of the first high peak of the autocorrelation and of the highest, or zeros."""
    lags = int((count + 1) / _CYCLES) + 2
    for lag in range(lags):
        correlations[lag] = 0.0
    for i in range(count):
        value = contrasts[i]
        for lag in range(np.uint64(min(lags, count - i))):  # unsigned, so that it vectorises
            correlations[lag] += value * contrasts[np.uint64(i) + lag]
    power, best, dipped = correlations[0] / count, 0, 0
    for lag in range(1, lags):
        correlations[lag] /= power * (count - lag)
        # A smooth curve is correlated at every lag. A season comes back.
        dipped = dipped if dipped or correlations[lag] > 0.1 else lag
    correlations[0] = max(0.3, 3.0 / math.sqrt(count)) if count > 24 else 0.6
    for lag in range(max(dipped + 1, SHORTEST), lags - 1 if dipped else 0):
        if correlations[lag] > max(correlations[best], correlations[lag + 1]):
            best = lag
    for lag in range(max(dipped + 1, SHORTEST), best):
        if correlations[lag] > max(
            0.6 * correlations[best], correlations[lag + 1], correlations[lag - 1]
        ):
            return lag, best
    return best, best


@entry("the search for a season")
def find_period(values: Floats, current: float, day: float, explores: bool) -> float:
    """The period in slots, or 0. `current` is kept unless it fails or another does better.

    `day` is the number of slots in a day, or 0 if that is unknown. Unless it `explores`, it only
    tests and refines the current period.
    """
    sums, resolution = accumulate(values)
    widths = 0
    while (8 << widths) <= len(values) and (3 << widths) <= LONGEST:
        widths += 1
    scales, found = np.zeros((widths, 3)), np.zeros(2 * widths + 1)
    contrasts, correlations = np.empty(BLOCKS), np.empty(BLOCKS)
    favourites, count = np.array([current, day]), 0
    for number in range(widths):
        width, scale = 1 << number, scales[number]
        blocks, centre, limit = take_contrasts(sums, width, contrasts)
        if not limit > max(resolution, 1e-6 * abs(centre)):
            continue
        scale[0], scale[1], scale[2] = width, centre, limit
        first, highest = _peaks(contrasts, blocks, correlations) if explores else (0, 0)
        for lag in (first, highest if highest > first else 0):
            if lag == 0 or lag * width > LONGEST + width or abs(lag * width - current) < width:
                continue
            period = _refine(sums, scale, float(lag * width), favourites)
            usual = period == day
            for other in _USUAL:
                usual |= period == other
            least = _SIGNIFICANT_IF_USUAL if usual else _SIGNIFICANT
            fits = SHORTEST <= period <= min(LONGEST, len(values) / _CYCLES)
            if fits and period != current and significance(sums, scale, period) > least:
                found[count], count = period, count + 1
                favourites[0] = favourites[0] if favourites[0] else period
    best = 0.0
    support, clearest = surest(sums, scales, current)
    if support > _SIGNIFICANT_TO_KEEP:
        lag = int(current)
        exact = compare(sums, scales[clearest], lag, lag).correlation > 1.0 - 1e-9
        best = current if exact else _refine(sums, scales[clearest], current, favourites)
        best = best if abs(best - current) < 0.06 * current and best >= SHORTEST else current
        if explores and 7 * best <= min(LONGEST, len(values) / _CYCLES):
            found[count], count = 7 * best, count + 1
    return _choose(sums, scales, found[:count], best)


@routine
def _choose(sums: Floats, scales: Floats, found: Floats, best: float) -> float:
    """The shortest period that no longer one beats. The one in use wins any tie."""
    current, last = best, 0.0
    while True:
        period = math.inf
        for other in found:
            period = other if last < other < period else period
        if period == math.inf:
            break
        last = period
        lead = _advantage(sums, scales, period, best) if best else 0.0
        if not best or (lead > _ADVANTAGE and lead > _advantage(sums, scales, best, period)):
            best = period
    # A multiple of the period fits as well as the period itself.
    parts = 2
    while best != current and parts <= 12 and best / parts >= SHORTEST:
        part = best / parts
        whole = abs(part - round(part)) < 1e-9 or part > 20
        if (
            whole
            and surest(sums, scales, part)[0] > 0.7 * surest(sums, scales, best)[0]
            and _advantage(sums, scales, best, part) < _NO_ADVANTAGE
        ):
            best = part
        else:
            parts += 1
    return best
