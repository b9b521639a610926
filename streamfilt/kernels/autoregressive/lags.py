"""The latest values of a column, and the terms that a regression makes of them.

A missing or stray value would spoil as many predictions as there are lags, so its own prediction
stands in for it.
"""

import math

from ..compile import inner, routine
from ..memory import Struct

ORDERS = (2, 4, 8, 16, 32)
ENDS = (3, 9, 13, 17, 21)
"""The orders of the nonlinear terms, and how many terms each takes. The lowest is linear."""

_PER_OCTAVE = 4
_FAR = 10.0
_RARE = 500
_REFILL_MEMORY = 64.0
_MOST_REFILLING = 0.75


@inner
def is_level(column: Struct, term: int) -> bool:
    """Whether a term past the constant moves with the level, as a lag does and a distance not."""
    return bool(not column.nonlinear or (term - 1) % _PER_OCTAVE < 2)


@inner
def _average(column: Struct, first: int, stop: int) -> float:
    """Of some lags less the latest, which keeps the digits of data with a large offset."""
    total = 0.0
    for lag in range(first, stop):
        total += column.lags[lag] - column.lags[0]
    return total / (stop - first)


@routine
def write_terms(column: Struct) -> None:
    """Fill `row` with a constant and the lags, and measure their `spread`.

    Nonlinear terms come four to each doubling of the order: the averages of the two halves of its
    new lags, the distance between those, and that of the older from the average of all the lags.
    The distances tell a rise from a fall, and a peak from a trough, which no linear model can.
    """
    row, latest = column.row, column.lags[0]
    centre, squares = _average(column, 0, column.window), 0.0
    for lag in range(column.window):
        squares += (column.lags[lag] - latest - centre) ** 2
    row[0], column.spread = 1.0, squares / column.window
    if not column.nonlinear:
        for lag in range(column.terms - 1):
            row[1 + lag] = column.lags[lag]
        return
    first = 0
    for octave in range(column.candidates):
        stop, term = column.orders[octave], 1 + _PER_OCTAVE * octave
        middle = (first + stop) // 2
        newer, older = _average(column, first, middle), _average(column, middle, stop)
        row[term], row[term + 1] = latest + newer, latest + older
        row[term + 2], row[term + 3] = abs(newer - older), abs(older - centre)
        first = stop


@inner
def is_usable(column: Struct) -> bool:
    """Whether a value that was seen has lags that are sound enough to learn from.

    Where gaps are so frequent that few values would, all do, and the noise takes the errors in.
    """
    refills = column.refill > 0
    column.refill -= refills
    column.refill_share += (refills - column.refill_share) / _REFILL_MEMORY
    return bool(not refills or column.refill_share > _MOST_REFILLING)


@inner
def is_far(scale: Struct, difference: float) -> bool:
    """Whether a value is a gross spike, by a test that needs no regression."""
    return bool(scale.moves > 2 and abs(difference) > _FAR * scale.width)


@routine
def remove_spikes(column: Struct, scale: Struct) -> None:
    """From the first lags, which came before there was a scale to judge them by."""
    a, b, c = column.lags[0], column.lags[1], column.lags[2]
    median = max(min(a, b), min(max(a, b), c))
    for lag in range(column.window):
        if is_far(scale, column.lags[lag] - median):
            column.lags[lag] = median


@routine
def _stand_in(column: Struct) -> float:
    """The prediction, held within reach of the lags so that a run of them cannot explode."""
    if not column.ready or column.gap > column.window:
        return float(column.lags[0])
    reach = 4.0 * math.sqrt(column.spread)
    return float(min(max(column.expected, column.lags[0] - reach), column.lags[0] + reach))


@routine
def push(column: Struct, y: float, stray: bool) -> None:
    """Make y the latest lag. A second stray in a row shows that the first was real."""
    column.leap, column.recent_leap = max(column.leap - 1, 0), max(column.recent_leap - 1, 0)
    if math.isnan(y):
        if column.filled == 0:
            return
        column.gap += 1
        order = column.orders[column.candidates - 1]
        column.refill, column.strays = max(column.refill, min(2 * column.gap, order)), 0
        y = _stand_in(column)
    else:
        if column.filled == 0:
            for lag in range(column.window):
                column.lags[lag] = y
        column.filled, column.gap = min(column.filled + 1, column.window), 0
        column.strays = column.strays + 1 if stray else 0
        if column.strays == 1:
            column.withheld, y = y, _stand_in(column)
        elif column.strays == 2:
            column.lags[0] = column.withheld
            column.leap, column.recent_leap = 0 if column.recent_leap else column.window, _RARE
    for lag in range(column.window - 1, 0, -1):
        column.lags[lag] = column.lags[lag - 1]
    column.lags[0] = y
