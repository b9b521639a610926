"""A shortcut past the stages for a batch of one plain record.

Setting up columns costs as much as stepping some hundreds of rows. A source that yields one record
at a time cannot be read ahead to share that cost, since it may acknowledge each record when it is
asked for the next. The shortcut takes only what needs no decision: anything else, and anything that
falls due, goes the usual way.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..filters.observations import LARGEST
from .columns import NUMBER, Key
from .packed_times import WIDTH, fits
from .records import Item, Record

_NUMBERS = {float, int, np.float64}


class Lone(NamedTuple):
    """A record whose key, time and value need no check but the filters' own.

    Attributes:
        parts: The numbers in its value.
        width: As in `Values`.
    """

    key: Key
    time: str | None
    value: Any
    parts: Sequence[float]
    width: int


def as_lone(batch: Sequence[Item]) -> Lone | None:
    if len(batch) != 1 or type(record := batch[0]) is not Record:
        return None
    key, time, value = record.key, record.time, record.value
    if not (key is None or type(key) is str):
        return None
    if not (time is None or (type(time) is str and fits(time, WIDTH))):
        return None
    is_vector = type(value) in (list, tuple)
    parts: Any = value if is_vector else (value,)
    for part in parts:
        if type(part) not in _NUMBERS or not abs(part) <= LARGEST:
            return None
    return Lone(key, time, value, parts, len(parts) if is_vector else NUMBER) if parts else None
