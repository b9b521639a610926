"""Turns records into observations: check, screen for leaps, reorder, count into bars, transform."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..columns import MISSING, NOTHING, Closings, Integers, Key, Rejection, Rows
from ..settings import Settings
from .bars import Bars
from .leaps import Leaps
from .pool import CLOSE, ID, POSITION, SLOT, Pool
from .reorder import Reorder
from .transforms import Transform
from .widths import Widths, observed


class _Timed(NamedTuple):
    """The stages that go by time, and the pool that they share."""

    pool: Pool
    leaps: Leaps
    reorder: Reorder
    bars: Bars | None


class Shaper:
    """Each stage keeps its state in arrays by slot. `keys` has each slot's key."""

    def __init__(self, settings: Settings, keys: Sequence[Key]) -> None:
        self._keys, self._baskets, self._widths = keys, settings.baskets, Widths(settings)
        self._transform = Transform(settings.transform) if settings.transform else None
        self._timed = None
        if (
            (grouped := settings.bar or settings.join)
            or settings.lateness
            or settings.late == "reject"
        ):
            pool = Pool(self._held)
            bars = Bars(settings, pool) if grouped else None
            self._timed = _Timed(pool, Leaps(settings, pool), Reorder(settings, pool), bars)

    def _held(self) -> Integers:
        assert self._timed is not None
        _, leaps, reorder, bars = self._timed
        return np.concatenate(
            [leaps.in_use(), reorder.in_use(), bars.in_use() if bars else NOTHING]
        )

    def open(self, slot: int, saved: Any = None) -> None:
        """Begin a key, afresh or from `save`."""
        legs = self._baskets.get(self._keys[slot] or "", 0)
        self._widths.open(slot, legs, saved)
        if self._timed:
            _, leaps, reorder, bars = self._timed
            vectors = bool(saved and saved["vector"] and not legs)  # a basket's records are numbers
            leaps.open(slot, saved, vectors)
            reorder.open(slot, saved, vectors)
            if bars:
                bars.open(slot, legs, saved, vectors)
        if self._transform:
            self._transform.open(slot, saved)

    def save(self, slot: int) -> dict[str, Any]:
        saved, width = self._widths.save(slot), self._widths.parts(slot)
        if self._timed:
            _, leaps, reorder, bars = self._timed
            saved |= leaps.save(slot) | reorder.save(slot)
            saved |= bars.save(slot, width) if bars else {}
        if self._transform:
            saved |= self._transform.save(slot, width)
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
        if self._timed:
            rows, untimely = self._by_time(rows, closings, self._timed)
            rejections += untimely
        if not len(rows):
            return rows, rejections
        blank = (rows.values.widths == MISSING) & (not (self._timed and self._timed.bars))
        numbers, widths = rows.values.numbers, self._widths.of_observations(rows, blank)
        values, read = observed(numbers, widths), None
        if self._transform:
            values, read = observed(self._transform.apply(rows.slots, numbers), widths), values
        places = rows.slots, rows.positions, rows.numbers, rows.lines
        return Rows(*places, values, rows.times, read=read), rejections

    def _by_time(
        self, rows: Rows, closings: Closings, timed: _Timed
    ) -> tuple[Rows, list[Rejection]]:
        pool, leaps, reorder, bars = timed
        ticks = np.empty((len(rows) + len(closings.slots), 3), np.int64)
        new, closing = ticks[: len(rows)], ticks[len(rows) :]
        new[:, ID] = pool.add(rows)
        new[:, SLOT], new[:, POSITION] = rows.slots, rows.positions
        if len(closing):
            closing[:, ID], closing[:, SLOT], closing[:, POSITION] = CLOSE, *closings

        ticks, ahead = leaps.apply(ticks)
        ticks, late, behind = reorder.apply(ticks)
        rejections = []
        if len(ahead):
            held = pool.rows(ahead)
            rejections += self._rejections(held, map(leaps.cause, held.times), rows)
        if len(late):
            rejections += self._rejections(
                pool.rows(late), map(reorder.cause, behind.tolist()), rows
            )
        return bars.apply(ticks) if bars else pool.rows(ticks[ticks[:, ID] != CLOSE]), rejections

    def _rejections(self, held: Rows, causes: Iterable[str], new: Rows) -> list[Rejection]:
        """A record that is rejected as it arrives is shown as it was given."""
        found = []
        for row, cause in enumerate(causes):
            key = self._keys[held.slots[row]]
            own = int(new.positions.searchsorted(held.positions[row]))
            arrives = own < len(new) and new.numbers[own] == held.numbers[row]
            found.append(
                new.rejection(own, key, cause) if arrives else held.rejection(row, key, cause)
            )
        return found
