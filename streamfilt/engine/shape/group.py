"""The shaping of keys whose values are of similar width: screen, reorder, count, transform."""

from typing import Any, NamedTuple

import numpy as np

from ..columns import NOTHING, Closings, Integers, Rows, with_room
from ..settings import Settings
from .bars import Bars
from .leaps import Leaps
from .pool import CLOSE, ID, POSITION, SLOT, Pool
from .reorder import Reorder
from .transforms import Transform


class _Timed(NamedTuple):
    """The stages that go by time, and the pool that they share."""

    pool: Pool
    leaps: Leaps
    reorder: Reorder
    bars: Bars | None


class Shaped(NamedTuple):
    """Observations whose widths are yet to be set, and refused records with the cause for each.

    Attributes:
        transformed: Under a transform, the observations' numbers after it.
    """

    rows: Rows
    transformed: Any
    refused: list[tuple[Rows, list[str]]]


class Group:
    """Its stages keep their state in arrays by a slot of the group's own, padded to one width."""

    def __init__(self, settings: Settings) -> None:
        self._own, self._outer, self._free = NOTHING, NOTHING, list[int]()
        self._count = 0
        self._transform = Transform(settings.transform) if settings.transform else None
        self._timed = None
        grouped = settings.bar or settings.join
        if grouped or settings.lateness or settings.late == "reject":
            pool = Pool(self._held)
            bars = Bars(settings, pool) if grouped else None
            self._timed = _Timed(pool, Leaps(settings, pool), Reorder(settings, pool), bars)

    def _held(self) -> Integers:
        assert self._timed is not None
        _, leaps, reorder, bars = self._timed
        in_bars = bars.in_use() if bars else NOTHING
        return np.concatenate([leaps.in_use(), reorder.in_use(), in_bars])

    def open(self, slot: int, legs: int, saved: Any) -> None:
        """Begin a key, afresh or from `save`."""
        own = self._free.pop() if self._free else self._count
        self._count = max(self._count, own + 1)
        self._own, self._outer = with_room(self._own, slot + 1), with_room(self._outer, own + 1)
        self._own[slot], self._outer[own] = own, slot
        if self._timed:
            _, leaps, reorder, bars = self._timed
            vectors = bool(saved and saved["vector"] and not legs)  # a basket's records are numbers
            leaps.open(own, saved, vectors)
            reorder.open(own, saved, vectors)
            if bars:
                bars.open(own, legs, saved, vectors)
        if self._transform:
            self._transform.open(own, saved)

    def save(self, slot: int, width: int) -> dict[str, Any]:
        own, saved = int(self._own[slot]), dict[str, Any]()
        if self._timed:
            _, leaps, reorder, bars = self._timed
            saved |= leaps.save(own) | reorder.save(own)
            saved |= bars.save(own, width) if bars else {}
        if self._transform:
            saved |= self._transform.save(own, width)
        return saved

    def shape(self, rows: Rows, closings: Closings) -> Shaped:
        """What the rows complete, and all that the closing keys still held."""
        closed, refused = self._own[closings.slots], list[tuple[Rows, list[str]]]()
        if self._timed:
            ticks = np.empty((len(rows) + len(closed), 3), np.int64)
            new, closing = ticks[: len(rows)], ticks[len(rows) :]
            new[:, ID] = self._timed.pool.add(rows)
            new[:, SLOT], new[:, POSITION] = self._own[rows.slots], rows.positions
            if len(closed):
                closing[:, ID], closing[:, SLOT], closing[:, POSITION] = CLOSE, closed, closings[1]
            rows, refused = self._by_time(ticks, self._timed)
            for each in (rows, *(some for some, _ in refused)):
                each.slots = self._outer[each.slots]
        transformed = None
        if self._transform:
            transformed = self._transform.apply(self._own[rows.slots], rows.values.numbers)
        self._free += closed.tolist()
        return Shaped(rows, transformed, refused)

    @staticmethod
    def _by_time(ticks: Integers, timed: _Timed) -> tuple[Rows, list[tuple[Rows, list[str]]]]:
        pool, leaps, reorder, bars = timed
        ticks, ahead = leaps.apply(ticks)
        ticks, late, behind = reorder.apply(ticks)
        refused = []
        if len(ahead):
            strays = pool.rows(ahead)
            refused.append((strays, list(map(leaps.cause, strays.times))))
        if len(late):
            refused.append((pool.rows(late), list(map(reorder.cause, behind.tolist()))))
        return bars.apply(ticks) if bars else pool.rows(ticks[ticks[:, ID] != CLOSE]), refused
