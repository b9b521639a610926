"""One filter's states by slot, with what the kernels need of each as rows of one array.

This is the only module that keeps raw addresses. They never leave their process.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...filters.base import Stepped
from ...filters.observations import Shape
from ...kernels.compile import entry
from ...kernels.memory import Floats, address, at
from ..columns import MISSING, Integers, with_room
from ..lone import Lone
from .history import STAMP_WORDS
from .states import KeyState

_END, _DUE, _MODEL, _HISTORY, _WINDOW = range(5)
"""A key's count of observations, the count at which work is next due, and the addresses of its
model and of its buffers' origins."""


def width_of(shape: Shape | None) -> int:
    return MISSING if shape is None else shape[0] if shape else 0


def shape_of(width: int) -> Shape | None:
    return None if width == MISSING else (width,) if width else ()


class Round(NamedTuple):
    """Rows that can be stepped in one call, since no key has work due before its last.

    Attributes:
        addresses: Each row's model.
        due: The rows after which their key has work due.
        later: The rows that must wait for that work.
    """

    rows: Integers
    addresses: Integers
    due: Integers
    later: Integers


class StateTable:
    """
    Attributes:
        states: By slot.
        widths: The width of each slot's observations; MISSING until it is known.
    """

    def __init__(self) -> None:
        self.states: dict[int, KeyState] = {}
        self.widths = np.zeros(0, np.int64)
        self._table = np.zeros((0, 5), np.int64)

    def register(self, slot: int, state: KeyState) -> None:
        self._table, self.widths = (
            with_room(self._table, slot + 1),
            with_room(self.widths, slot + 1),
        )
        self.states[slot] = state
        self._table[slot, _END] = state.model.next_index
        self.refresh(slot)

    def remove(self, slot: int) -> KeyState:
        self._table[slot] = 0
        return self.states.pop(slot)

    def refresh(self, slot: int) -> None:
        """Note where a state's parts now lie, and when it next has work due."""
        state = self.states[slot]
        self.widths[slot] = width_of(state.model.shape)
        self._table[slot, _DUE:] = (
            state.next_due(self.end(slot)),
            state.model.address,
            state.history.origin,
            0 if state.window is None else state.window.origin,
        )

    def end(self, slot: int) -> int:
        return self._table.item(slot, _END)

    def has_room(self, slots: Sequence[int], steps: int) -> bool:
        """Whether each of the keys knows its shape, and has no work due within so many steps."""
        table = self._table
        for slot in slots:
            room = table.item(slot, _DUE) - table.item(slot, _END)
            if room <= steps or self.widths.item(slot) == MISSING:
                return False
        return True

    def record_one(
        self, slot: int, lone: Lone, timing: Sequence[float], levels: Sequence[Any] | None
    ) -> None:
        """Add a step that the model took by itself. The key must have had room for it."""
        index = self._table.item(slot, _END)
        self._table[slot, _END], state = index + 1, self.states[slot]
        state.history.write(index, (lone.time or "").encode(), levels)
        if state.window is not None:
            state.window.write(index, (*lone.parts, *timing))

    def next_round(self, slots: Integers, waiting: Integers) -> Round:
        """`waiting` has row numbers, with each key's in order. The round must then be stepped."""
        found = np.empty((4, len(waiting)), np.int64)
        count, dues = _next_round(self._table, slots, waiting, found)
        later = found[3, : len(waiting) - count]
        return Round(found[0, :count].copy(), found[1, :count], found[2, :dues], later)

    def record(
        self, slots: Integers, rows: Integers, stamps: Integers, windowed: Floats, stepped: Stepped
    ) -> None:
        """Add a round to its keys' buffers. `windowed` has a row of the window for each step."""
        levels = np.empty((len(rows), len(stepped.levels), *stepped.levels[0].shape[1:]))
        for field, column in enumerate(stepped.levels):
            levels[:, field] = column
        settled = np.empty(len(rows), np.bool_)
        settled[:] = stepped.settled
        indices, flat = (
            np.ascontiguousarray(stepped.columns["index"]),
            levels.reshape(len(rows), -1),
        )
        _record_steps(
            self._table, slots, rows, indices, stamps.view(np.float64), windowed, flat, settled
        )


@entry("the engine's rounds", nogil=False)
def _next_round(
    table: Integers, slots: Integers, waiting: Integers, found: Integers
) -> tuple[int, int]:
    count = dues = 0
    for place in range(len(waiting)):
        row = waiting[place]
        slot = slots[row]
        if table[slot, _END] >= table[slot, _DUE]:
            found[3, place - count] = row
            continue
        table[slot, _END] += 1
        found[0, count], found[1, count] = row, table[slot, _MODEL]
        count += 1
        if table[slot, _END] == table[slot, _DUE]:
            found[2, dues] = row
            dues += 1
    return count, dues


@entry("the engine's history of steps", nogil=False)
def _record_steps(
    table: Integers,
    slots: Integers,
    rows: Integers,
    indices: Integers,
    stamps: Floats,
    windowed: Floats,
    levels: Floats,
    settled: Any,
) -> None:
    """Stamps are copied as floats, which leaves their bits alone. See `row_layout`."""
    words, fields, parts = stamps.shape[1], levels.shape[1], windowed.shape[1]
    size = STAMP_WORDS + 1 + fields
    for step in range(len(rows)):
        slot, index = slots[rows[step]], indices[step]
        history, window = table[slot, _HISTORY], table[slot, _WINDOW]
        row, stamp = at(history + 8 * size * index), address(stamps, rows[step] * words)
        for word in range(STAMP_WORDS):
            row[word] = stamp[word] if word < words else 0.0
        before = address(row, STAMP_WORDS + 1)
        level = address(levels, step * fields) if settled[step] else before
        row[size + STAMP_WORDS] = 1.0 if settled[step] else row[STAMP_WORDS]
        for field in range(fields):
            before[size + field] = level[field]
        if window:
            row, observation = at(window + 8 * parts * index), address(windowed, step * parts)
            for part in range(parts):
                row[part] = observation[part]
