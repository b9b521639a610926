"""The learnt prior: a new segment is expected to be like the likeliest one, but weakly so."""

from ..compile import inner, routine
from ..components import OWN, block_at, blocks_for, cell, fresh_column
from ..lanes import WIDTH
from ..memory import Address, Struct, address, store
from ..scale import busyness
from . import lags
from .noise import MEMORY
from .state import COUNT, FACTORS, NOISE

STRENGTH, LEVEL_STRENGTH = 16.0, 4.0
"""How many values the prior is worth, for the coefficients and for the level."""

FLOOR = 1e-4
"""The least noise variance, as a share of the signal's. Finer detail makes no change."""

_VAGUE = 0.01
_OUT_OF_SCALE = 1e4
_LEAST_VARIANCE = 1e-200


@inner
def set_floor(column: Struct, scale: Struct) -> None:
    """The floor also covers rounding, whether by a gauge or by the arithmetic."""
    if column.spread > 0.0:
        column.power += (column.spread - column.power) / min(column.taken + 1.0, MEMORY)
    ties = 0.5 * scale.tick * (1.0 - scale.moving) * busyness(scale)
    column.floor = max(FLOOR * column.power, ties, (1e-14 * column.lags[0]) ** 2, _LEAST_VARIANCE)


@routine
def _write_white(column: Struct, fresh: Address, variance: float, count: float) -> None:
    """White noise about the latest value, as though from so many values."""
    variance = max(variance, column.floor)
    for row in range(column.rows):
        fresh[row] = 0.0
    for candidate in range(column.candidates):
        fresh[NOISE + candidate] = variance
    at, fresh[COUNT] = FACTORS, count
    for term in range(column.terms):
        fresh[at] = (count + _VAGUE) * (variance if term else 1.0)
        fresh[FACTORS + 1 + term] = column.lags[0] if lags.is_level(column, term + 1) else 0.0
        at += column.terms + 1 - term


@routine
def begin(components: Struct, column: Struct, dim: int, variance: float, count: int) -> None:
    """Give every component the regression of white noise. Their weights stay."""
    fresh = address(fresh_column(components), dim * column.rows)
    _write_white(column, fresh, variance, float(count))
    for number in range(blocks_for(components.capacity)):
        for row in range(column.rows):
            store(block_at(components, number), OWN + dim * column.rows + row, fresh[row])


@routine
def inherit(components: Struct, column: Struct, dim: int, slot: int) -> None:
    """Make the coming component's prior from the one in a slot.

    That one is of no use if it has just failed badly, or was learnt at a far larger scale.
    """
    fresh = address(fresh_column(components), dim * column.rows)
    source = cell(components, OWN + dim * column.rows, slot)
    for row in range(column.rows):
        fresh[row] = source[row * WIDTH]
    count, fresh[COUNT], fresh[FACTORS] = fresh[COUNT], 0.0, LEVEL_STRENGTH
    at, largest = FACTORS, fresh[NOISE]
    least = _VAGUE * max(fresh[NOISE + column.candidates - 1], column.floor)
    for term in range(1, column.terms):
        at += column.terms + 2 - term
        power = fresh[at] / (count + STRENGTH)
        fresh[at], largest = max(STRENGTH * power, least), max(largest, power)
    if largest > _OUT_OF_SCALE * column.spread > 0.0:
        _write_white(column, fresh, column.spread, 0.0)
    elif column.strays:
        _write_white(column, fresh, max(column.error**2, column.spread), 1.0)
