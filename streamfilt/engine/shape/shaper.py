"""Turns records into observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..columns import MISSING, Closings, Key, Rejection, Rows, with_room
from ..settings import Settings
from .group import Group, Shaped
from .widths import Widths, observed

_NARROW = 8
"""Keys up to this width share a group. Others go by powers of two, so none pays for a wider one."""


def _room_for(parts: int) -> int:
    return max(1 << (parts - 1).bit_length(), _NARROW)


class Shaper:
    """Checks each record's width, and hands it to its key's group. `keys` has each slot's key."""

    def __init__(self, settings: Settings, keys: Sequence[Key]) -> None:
        self._settings, self._keys, self._baskets = settings, keys, settings.baskets
        self._widths, self._counts_rows = Widths(settings), bool(settings.bar or settings.join)
        self._groups: dict[int, Group] = {}
        self._rooms = np.zeros(0, np.int64)  # each slot's group

    def open(self, slot: int, saved: Any = None) -> None:
        """Begin a key, afresh or from `save`."""
        legs = self._baskets.get(self._keys[slot] or "", 0)
        self._widths.open(slot, legs, saved)
        self._join_group(slot, legs, saved)

    def _join_group(self, slot: int, legs: int, saved: Any) -> None:
        self._rooms = with_room(self._rooms, slot + 1)
        self._rooms[slot] = room = _room_for(self._widths.parts(slot))
        if room not in self._groups:
            self._groups[room] = Group(self._settings)
        self._groups[room].open(slot, legs, saved)

    def save(self, slot: int) -> dict[str, Any]:
        group = self._groups[self._rooms[slot]]
        return self._widths.save(slot) | group.save(slot, self._widths.parts(slot))

    def shape(self, rows: Rows, closings: Closings) -> tuple[list[Rows], list[Rejection]]:
        """For each group, the observations that the rows complete and that closing keys held."""
        faults = self._widths.check(rows)
        rejections = [rows.rejection(n, self._keys[rows.slots[n]], faults[n]) for n in faults]
        rows, found = rows.without(faults), []
        for slot in self._widths.learnt_at:
            if self._widths.parts(slot) > _NARROW:
                saved = self.save(slot)
                self._groups[_NARROW].shape(Rows.empty(), Closings(*np.array([[slot], [0]])))
                self._join_group(slot, 0, saved)
        for room, group in self._groups.items():
            own, ending = rows, closings
            if len(self._groups) > 1:
                own = rows.take(np.flatnonzero(self._rooms[rows.slots] == room))
                ending = closings.take(self._rooms[closings.slots] == room)
            if own.values.numbers.shape[1] > 1:
                widest = own.values.widths.max(initial=1)
                own.values.numbers = np.ascontiguousarray(own.values.numbers[:, :widest])
            shaped = group.shape(own, ending)
            for refused, causes in shaped.refused:
                rejections += self._rejections(refused, causes, own)
            if len(shaped.rows):
                found.append(self._observations(shaped))
        return found, rejections

    def _observations(self, shaped: Shaped) -> Rows:
        rows, transformed, _ = shaped
        blank = (rows.values.widths == MISSING) & (not self._counts_rows)
        widths = self._widths.of_observations(rows, blank)
        values, read = observed(rows.values.numbers, widths), None
        if transformed is not None:
            values, read = observed(transformed, widths), values
        places = rows.slots, rows.positions, rows.numbers, rows.lines
        return Rows(*places, values, rows.times, read=read)

    def _rejections(self, held: Rows, causes: list[str], new: Rows) -> list[Rejection]:
        """A record that is rejected as it arrives is shown as it was given."""
        found = []
        for row, cause in enumerate(causes):
            own = int(new.positions.searchsorted(held.positions[row]))
            arrives = own < len(new) and new.numbers[own] == held.numbers[row]
            table, place = (new, own) if arrives else (held, row)
            found.append(table.rejection(place, self._keys[held.slots[row]], cause))
        return found
