"""Makes `step` events of observations and the steps that a filter took on them."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from ...filters.base import Columns
from ..columns import MISSING, NUMBER, Integers, Rows, Values
from .blocks import Column, ColumnBlock
from .events import Label, plain


def step_block(
    name: str, labels: Sequence[Label], rows: Rows, rounds: list[tuple[Integers, Columns]]
) -> ColumnBlock:
    """Each round has the numbers of some of the rows, and their steps. All rows have one shape."""
    places, columns = rounds[0]
    if len(rounds) > 1 or (len(places) > 1 and (places[1:] < places[:-1]).any()):
        back = np.empty(len(rows), np.int64)
        back[np.concatenate([some for some, _ in rounds])] = np.arange(len(rows))
        columns = {n: np.concatenate([steps[n] for _, steps in rounds])[back] for n in columns}
    values = {"value": _shown(rows.values)}
    if rows.read is not None:
        values = {"value": _shown(rows.read), "transformed": values["value"]}
    own = list(map(labels.__getitem__, rows.slots.tolist()))
    return ColumnBlock("step", rows.positions, name, own, rows.times, values | columns)


def _shown(values: Values) -> Column:
    """The values as an event has them: as they were given, if that is known."""
    if values.given is not None:
        return _plain(values.given.tolist(), values)
    if (width := values.widths.max()) <= NUMBER:
        return values.numbers[:, 0]
    if values.widths.min() > MISSING:
        return values.numbers[:, :width]
    return [plain(values.at(row)) for row in range(len(values.widths))]


def _plain(given: list[Any], values: Values) -> list[Any]:
    kinds = set(map(type, given))
    if kinds <= {float, int, type(None)}:
        for row in np.flatnonzero(values.widths == MISSING).tolist():
            given[row] = None
        return given
    whole = kinds <= {list, tuple} and not np.isnan(values.numbers).any()
    if whole and set(map(type, chain.from_iterable(given))) <= {float, int}:
        return list(map(list, given))
    return list(map(plain, given))
