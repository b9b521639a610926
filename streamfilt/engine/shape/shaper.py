"""Turns records into observations: check, screen for leaps, reorder, count into bars, transform."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..columns import MISSING, NOTHING, Closings, Integers, Key, Rejection, Rows
from ..settings import Settings
from . import leaps
from .bars import Bars
from .pool import CLOSE, ID, POSITION, SLOT, Pool
from .reorder import Reorder
from .transforms import Transform
from .widths import Widths, observed


class Shaper:
    """Each stage keeps its state in arrays by slot. `keys` has each slot's key."""

    def __init__(self, settings: Settings, keys: Sequence[Key]) -> None:
        self._keys, self._baskets = keys, settings.baskets
        self._widths, self._pool = Widths(settings), Pool(self._in_use)
        grouped = settings.bar or settings.join
        ordered = grouped or settings.lateness or settings.late == "reject"
        self._leaps = leaps.Leaps(settings, self._pool) if ordered else None
        self._reorder = Reorder(settings, self._pool) if ordered else None
        self._bars = Bars(settings, self._pool) if grouped else None
        self._transform = Transform(settings.transform) if settings.transform else None

    def _in_use(self) -> Integers:
        stages = filter(None, (self._leaps, self._reorder, self._bars))
        return np.concatenate([NOTHING, *(stage.in_use() for stage in stages)])

    def open(self, slot: int, saved: Any = None) -> None:
        """Begin a key, afresh or from `save`."""
        legs = self._baskets.get(self._keys[slot] or "", 0)
        saved = saved and saved | {"legs": legs}
        self._widths.open(slot, legs, saved)
        if self._bars:
            self._bars.open(slot, legs, saved)
        for stage in filter(None, (self._leaps, self._reorder, self._transform)):
            stage.open(slot, saved)

    def save(self, slot: int) -> dict[str, Any]:
        saved, width = self._widths.save(slot), self._widths.parts(slot)
        for timed in filter(None, (self._leaps, self._reorder)):
            saved |= timed.save(slot)
        for stage in filter(None, (self._bars, self._transform)):
            saved |= stage.save(slot, width)
        return saved

    def shape(self, rows: Rows, closings: Closings) -> tuple[Rows, list[Rejection]]:
        """The observations that the rows complete, and all that the closing keys still held."""
        faults = self._widths.check(rows)
        rejections = [
            rows.rejection(row, self._keys[rows.slots[row]], faults[row]) for row in faults
        ]
        if faults:
            rows = rows.without(faults)
            widest = rows.values.widths.max(initial=1)
            rows.values.numbers = np.ascontiguousarray(rows.values.numbers[:, :widest])
        if self._leaps and self._reorder:
            rows = self._by_time(rows, closings, self._leaps, self._reorder, rejections)
        if not len(rows):
            return rows, rejections
        blank = np.zeros(len(rows), np.bool_) if self._bars else rows.values.widths == MISSING
        numbers, widths = rows.values.numbers, self._widths.of_observations(rows, blank)
        values, read = observed(numbers, widths), None
        if self._transform:
            values, read = observed(self._transform.apply(rows.slots, numbers), widths), values
        places = rows.slots, rows.positions, rows.numbers, rows.lines
        return Rows(*places, values, rows.times, read=read), rejections

    def _by_time(
        self,
        rows: Rows,
        closings: Closings,
        screen: leaps.Leaps,
        reorder: Reorder,
        rejections: list[Rejection],
    ) -> Rows:
        ticks = np.empty((len(rows) + len(closings.slots), 3), np.int64)
        new, closing = ticks[: len(rows)], ticks[len(rows) :]
        new[:, ID], new[:, SLOT], new[:, POSITION] = (
            self._pool.add(rows),
            rows.slots,
            rows.positions,
        )
        if len(closing):
            closing[:, ID], closing[:, SLOT], closing[:, POSITION] = CLOSE, *closings

        ticks, ahead = screen.apply(ticks)
        ticks, late, behind = reorder.apply(ticks)
        if len(ahead):
            causes = map(leaps.cause, self._pool.rows(ahead).times)
            rejections += self._rejections(ahead, causes, rows)
        if len(late):
            rejections += self._rejections(late, map(reorder.cause, behind.tolist()), rows)
        if self._bars:
            return self._bars.apply(ticks)
        return self._pool.rows(ticks[ticks[:, ID] != CLOSE])

    def _rejections(self, ticks: Integers, causes: Iterable[str], new: Rows) -> list[Rejection]:
        """A record that is rejected as it arrives is shown as it was given."""
        held, found = self._pool.rows(ticks), []
        for row, cause in enumerate(causes):
            key, own = (
                self._keys[held.slots[row]],
                int(new.positions.searchsorted(held.positions[row])),
            )
            arrives = own < len(new) and new.numbers[own] == held.numbers[row]
            found.append(
                new.rejection(own, key, cause) if arrives else held.rejection(row, key, cause)
            )
        return found
