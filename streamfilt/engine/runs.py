"""A stretch of observations of any keys, and the events that they give rise to."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from ..kernels.memory import Floats
from .protocols import Event

_NUMBERS = {float, int, type(None), np.float64}
_VECTORS = {list, tuple, np.ndarray}


class Run(NamedTuple):
    """Observations as columns. `read` has the values before a transform, if there is one."""

    slots: list[int]
    values: Sequence[Any]
    times: Sequence[str | None]
    read: Sequence[Any] | None

    def floats(self) -> Floats | None:
        """The values as one array, if they are all plain numbers or all vectors of as many."""
        values, kinds = self.values, set(map(type, self.values))
        try:
            if kinds & _VECTORS and kinds <= _VECTORS | {type(None)}:
                blank = [None] * len(next(value for value in values if value is not None))
                values = [blank if value is None else value for value in values]
                kinds = set(map(type, chain.from_iterable(values)))
            return np.array(values, np.float64) if kinds and kinds <= _NUMBERS else None
        except (TypeError, ValueError, OverflowError):
            return None


class Found(NamedTuple):
    """Events, each with the row of the run that gave rise to it.

    A `rejected` event has no id yet, and only its filter, cause and text.
    """

    rows: list[int]
    events: list[Event]

    def add(self, row: int, more: Sequence[Event]) -> None:
        self.rows.extend([row] * len(more))
        self.events.extend(more)

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        """In the order of their rows, and within a row as given."""
        rows = list(chain.from_iterable(part.rows for part in parts))
        events = list(chain.from_iterable(part.events for part in parts))
        order = sorted(range(len(rows)), key=rows.__getitem__)
        return cls(list(map(rows.__getitem__, order)), list(map(events.__getitem__, order)))
