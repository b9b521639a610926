"""Finds whether values fall around two or three separate peaks, as cached and uncached reads do."""

import math

import numpy as np

from ..compile import entry, routine
from ..memory import Floats

FEWEST = 30
MEAN, DEVIATION, SHARE = range(3)

_BINS = 64


@routine
def _split(sums: Floats, first: int, stop: int) -> int:
    """Otsu's threshold: the bin at which two groups have the most variance between them."""
    best, most = first, 0.0
    for cut in range(first + 1, stop):
        below, above = sums[cut, 0] - sums[first, 0], sums[stop, 0] - sums[cut, 0]
        if min(below, above) >= max(0.03 * sums[_BINS, 0], 3.0):
            gap = (sums[stop, 1] - sums[cut, 1]) / above - (sums[cut, 1] - sums[first, 1]) / below
            if below * above * gap * gap > most:
                best, most = cut, below * above * gap * gap
    return best


@routine
def _describe(sums: Floats, cuts: tuple[int, int, int, int], groups: Floats) -> float:
    """Fill a row for each group of bins, and return the least separation of two neighbours."""
    count, least = 0, math.inf
    for i in range(3):
        low, high = cuts[i], cuts[i + 1]
        size = sums[high, 0] - sums[low, 0]
        if size:
            mean = (sums[high, 1] - sums[low, 1]) / size
            deviation = math.sqrt(max((sums[high, 2] - sums[low, 2]) / size - mean * mean, 0.0))
            groups[count, MEAN], groups[count, DEVIATION] = mean, deviation
            groups[count, SHARE] = size / sums[_BINS, 0]
            if count:
                # A few values in a tail lie close together by chance.
                other = groups[count - 1, DEVIATION]
                both = max(deviation + other, 1.5 * max(deviation, other), 1e-9)
                least = min(least, (mean - groups[count - 1, MEAN]) / both)
            count += 1
    return least if count > 1 else 0.0


@routine
def _are_mixed(places: Floats, cut: int) -> bool:
    """Whether the two sides of a cut take turns at random, as the levels of a change do not."""
    early = late = turns = 0.0
    for i in range(len(places)):
        above = places[i] >= cut
        early, late = early + above * (2 * i < len(places)), late + above * (2 * i >= len(places))
        turns += i > 0 and above != (places[i - 1] >= cut)
    share = (early + late) / len(places)
    variance = share * (1.0 - share) * len(places)
    return turns >= max(1.2 * variance, 6.0) and abs(early - late) < 2.6 * math.sqrt(variance)


@routine
def _third(values: Floats, sign: float) -> float:
    """The third highest value, or with a sign of -1 the third lowest, which leaves spikes out."""
    highest = np.full(3, -math.inf)
    for value in values:
        if sign * value > highest[2]:
            highest[2] = min(sign * value, highest[1])
            highest[1] = max(highest[1], min(sign * value, highest[0]))
            highest[0] = max(highest[0], sign * value)
    return float(sign * highest[2])


@entry("the search for peaks")
def find_peaks(values: Floats, tick: float, separation: float, groups: Floats) -> int:
    """How many peaks there are, 0 for one. Each gets a row of `groups`. No value may be missing.

    Neighbouring peaks are `separation` times the sum of their deviations apart, and some ticks.
    """
    low, high = _third(values, -1.0), _third(values, 1.0)
    if not high - low > 2.5 * tick:
        return 0
    low, unit = low - 0.1 * (high - low), 1.2 * (high - low) / _BINS
    places, sums = np.empty(len(values)), np.zeros((_BINS + 1, 3))
    for i in range(len(values)):
        place = places[i] = (values[i] - low) / unit
        if 0.0 <= place < _BINS:
            row = int(place) + 1
            sums[row, 0], sums[row, 1] = sums[row, 0] + 1.0, sums[row, 1] + place
            sums[row, 2] += place * place
    for row in range(_BINS):
        for column in range(3):
            sums[row + 1, column] += sums[row, column]
    cut = _split(sums, 0, _BINS)
    # The first cut of three peaks may go through the middle one, so each side is cut again.
    lower, upper = _split(sums, 0, cut), _split(sums, cut, _BINS)
    for first, second in (
        (_split(sums, 0, upper), upper),
        (lower, _split(sums, lower, _BINS)),
        (cut, cut),
    ):
        count = 2 if first == second else 3
        if _describe(sums, (0, first, second, _BINS), groups) < separation * (
            1.0 + 7.0 * count / len(values)
        ):
            continue
        gap = min(
            groups[1, MEAN] - groups[0, MEAN], groups[count - 1, MEAN] - groups[count - 2, MEAN]
        )
        if gap * unit > 2.5 * tick and _are_mixed(places, first) and _are_mixed(places, second):
            for row in range(count):
                groups[row, MEAN] = low + unit * groups[row, MEAN]
                groups[row, DEVIATION] *= unit
            return count
    return 0
