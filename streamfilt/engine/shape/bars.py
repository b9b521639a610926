"""Counts records into bars, and joins the legs of a basket.

A basket with no `bar` is treated as having bars of one instant, which also close as soon as every
leg has reported.

A leg with nothing new stands on its last value, unless the basket's legs normally arrive together.
Then its market is shut, and its old price beside the others' new ones would make a false spread.
"""

import math
from typing import Any

import numpy as np

from ... import clock
from ...kernels.compile import entry, inner
from ...kernels.memory import Floats
from .. import instants
from ..columns import NONE, Integers, Rows, optional, or_none, with_room
from ..defaults import AGGREGATES
from ..packed_times import MICROSECONDS, MICROSECONDS_UTC, PackedTimes
from ..settings import Settings
from .pool import CLOSE, ID, NO_ID, POSITION, SLOT, Pool, in_use, put_tick, ticks_like

_LAST, _MEAN, _SUM, _MIN = map(AGGREGATES.index, ("last", "mean", "sum", "min"))

_STATE = np.dtype([(name, "i8") for name in ("start", "last", "legs", "together")])
"""`start` is that of the latest bar, and `last` the id of its last record while it is open.
`together` gains 1 for a bar with one value of each leg, and loses `_APART` for a bar in which a leg
has several or begins an absence. From `_APART` up, the legs normally arrive together."""

_APART, _MOST_TOGETHER = 3, 20

_PART = np.dtype([("total", "f8"), ("count", "i8"), ("seen_at", "i8"), ("absent", "i8")])
"""One part of a vector: its aggregate in the open bar, or else in the last bar that had it; how
many values went into it in the open bar; the instant of its latest value; and whether the last
closed bar lacked it."""

_FRESH, _UNSEEN = np.array((NONE, NO_ID, 0, 0), _STATE), np.array((math.nan, 0, NONE, 0), _PART)


class Bars:
    def __init__(self, settings: Settings, pool: Pool) -> None:
        self._pool, self._bar = pool, settings.bar
        self._rules = settings.bar, AGGREGATES.index(settings.aggregate), settings.max_stale
        self._states, self._parts = np.zeros(0, _STATE), np.zeros((0, 1), _PART)

    def open(self, slot: int, legs: int, saved: Any, vectors: bool) -> None:
        width = saved["width"] if saved else legs
        self._states = with_room(self._states, slot + 1, _FRESH)
        self._parts = with_room(self._parts, slot + 1, _UNSEEN, width)
        self._states[slot], self._parts[slot] = (NONE, NO_ID, legs, 0), _UNSEEN
        if saved:
            passed, last = saved["passed"], saved["last"]
            start = NONE if passed is None else passed - passed % (self._bar or 1)
            [record] = self._pool.load([last], vectors) if last else [NO_ID]
            self._states[slot] = start, record, legs, saved.get("together", 0)
            seen_at, absent = map(or_none, saved["seen_at"]), saved.get("absent", [0] * width)
            self._parts[slot, :width] = list(
                zip(saved["totals"], saved["counts"], seen_at, absent, strict=True)
            )

    def save(self, slot: int, width: int) -> dict[str, Any]:
        last, parts = self._states[slot]["last"], self._parts[slot, :width].tolist()
        parts += [_UNSEEN.tolist()] * (width - len(parts))
        return {
            "last": None if last == NO_ID else self._pool.save(last),
            "totals": [part[0] for part in parts],
            "counts": [part[1] for part in parts],
            "seen_at": [optional(part[2]) for part in parts],
            "absent": [part[3] for part in parts],
            "together": int(self._states[slot]["together"]),
        }

    def in_use(self) -> Integers:
        return in_use(self._states["last"])

    def apply(self, ticks: Integers) -> Rows:
        """The bars that close. Their `widths` are yet to be set."""
        pool = self._pool
        self._parts = with_room(self._parts, 0, _UNSEEN, pool.parts.shape[1])
        closed = ticks_like(ticks, len(ticks))
        starts = np.empty(len(closed), np.int64)
        totals = np.empty((len(closed), self._parts.shape[1]))
        records = pool.instants, pool.legs, pool.parts
        count = _count(
            self._states, self._parts, records, self._rules, ticks, (closed, starts, totals)
        )
        if not count:
            return Rows.empty()
        rows = pool.rows(closed[:count])
        rows.values.numbers = totals[:count]
        self._name_for_start(rows, starts[:count])
        return rows

    def _name_for_start(self, rows: Rows, starts: Integers) -> None:
        """A bar takes the time of its start: in UTC if its last record named a zone."""
        counts, zoned = instants.read(rows.times)
        renamed = (counts != NONE) if self._bar else (counts != NONE) & (counts != starts)
        tags = np.where(zoned[renamed], MICROSECONDS_UTC, MICROSECONDS)
        within = np.minimum(np.maximum(starts[renamed], clock.EARLIEST), clock.LATEST)
        rows.times.put(renamed, PackedTimes.of_counts(within, tags))


@inner
def _add(part: Any, value: float, instant: int, aggregate: int) -> None:
    outdated = NONE < instant < part.seen_at
    if aggregate == _LAST:
        part.total = part.total if outdated else value
    elif not part["count"]:
        part.total = value
    elif aggregate == _MEAN:
        part.total += (value - part.total) / (part["count"] + 1)
    elif aggregate == _SUM:
        part.total = 0.0 + part.total + value
    elif value < part.total if aggregate == _MIN else value > part.total:
        part.total = value
    part.seen_at = part.seen_at if outdated else instant
    part["count"] += 1


@inner
def _note_arrivals(state: Any, parts: Any, slot: int) -> None:
    whole, apart = True, False
    for place in range(state.legs):
        part = parts[slot, place]
        whole &= part["count"] == 1
        apart |= part["count"] > 1 or not (part["count"] or part.absent)
        part.absent = not part["count"]
    state.together = min(max(state.together + whole - _APART * apart, 0), _MOST_TOGETHER)


@inner
def _close(
    state: Any, parts: Any, rules: Any, out: Any, count: int, slot: int, position: int
) -> int:
    if state.last == NO_ID:
        return count
    (bar, aggregate, max_stale), (closed, starts, totals) = rules, out
    stands = state.legs > 0 and aggregate != _SUM and (max_stale > 0 or state.together < _APART)
    if state.legs:
        _note_arrivals(state, parts, slot)
    for place in range(parts.shape[1]):
        part, lasts = parts[slot, place], stands
        if lasts and max_stale and part.seen_at != NONE:
            lasts = state.start - (part.seen_at - part.seen_at % max(bar, 1)) <= max_stale
        totals[count, place] = part.total if part["count"] or lasts else math.nan
        part["count"] = 0
    starts[count], last, state.last = state.start, state.last, NO_ID
    return put_tick(closed, count, last, slot, position)


@entry("the counting of bars and baskets", nogil=False)
def _count(states: Any, parts: Any, records: Any, rules: Any, ticks: Integers, out: Any) -> int:
    """`out` takes each closed bar's last tick, its start and its totals."""
    instants, legs = records[0], records[1]
    values: Floats = records[2]
    bar, aggregate, count = rules[0], rules[1], 0
    for tick in range(len(ticks)):
        record, slot, position = ticks[tick, ID], ticks[tick, SLOT], ticks[tick, POSITION]
        state, instant = states[slot], NONE if record == CLOSE else instants[record]
        start = NONE if instant == NONE else instant - instant % max(bar, 1)
        if record == CLOSE or NONE < state.start < start:
            count = _close(state, parts, rules, out, count, slot, position)
        if record == CLOSE:
            continue
        state.start, state.last = max(state.start, start), record
        for place in range(values.shape[1]):
            if not math.isnan(values[record, place]):
                _add(parts[slot, legs[record] + place], values[record, place], instant, aggregate)
        complete = not bar
        for place in range(state.legs):
            complete &= parts[slot, place]["count"] > 0
        if complete:
            count = _close(state, parts, rules, out, count, slot, position)
    return count
