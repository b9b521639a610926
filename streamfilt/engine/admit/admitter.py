"""Turns a source's items into work for the shards. It alone sees every key."""

import reprlib
from collections.abc import Iterator, Sequence
from itertools import pairwise, repeat
from typing import Any, NamedTuple

import numpy as np

from ...errors import StreamError
from ..columns import Closings, Flags, Integers, Key, Rejection, Rows, Work, optional
from ..emit import events
from ..emit.counts import Held, Progress
from ..protocols import Event
from ..records import Gap, Item, Record, RecordColumns, Rejected
from ..settings import Settings
from .expiry import StreamClock
from .keys import KeyTable
from .route import Router
from .validate import UNKNOWN, validate, validate_for_shaping
from .values import TooWide

_STRIDE = 1 << 16
"""The most items that are admitted at once."""

_OPENING = 100
"""So many items go ahead, so that the first events need not wait for the smoother to compile."""

_OWED_AT_ONCE = 50_000
"""About the most `smoothed` events that the keys which close in one piece of work may owe."""

Notice = tuple[int, Event]
"""A `rejected` or `gap` event that needs no shard, with its position."""


class Admitted(NamedTuple):
    """A piece of work, and the events that need none.

    Attributes:
        failure: The error that stops the stream after it.
        closed: At the end of the stream, how many keys are closed with it.
        delivered: Whether its events are to be dropped.
    """

    work: Work
    notices: list[Notice]
    failure: StreamError | None = None
    closed: int = 0
    delivered: bool = False


class Admitter:
    """`origin` is the engine's. It brings `progress` on by the records and gaps that it numbers."""

    def __init__(self, settings: Settings, progress: Progress, origin: str | None) -> None:
        self.keys = KeyTable(settings, progress)
        self._settings, self._progress, self._origin = settings, progress, origin
        self._router = Router(settings) if settings.join else None
        self._clock = StreamClock(settings.far_for_expiry, progress) if settings.expire else None
        self._shapes, self._stride = settings.shapes, _OPENING
        owed = settings.lag + settings.smooth_every if settings.smooths else 1
        self._closings_at_once = min(max(_OWED_AT_ONCE // owed, 1), _STRIDE)

    def admit(self, items: Sequence[Item]) -> Iterator[Admitted]:
        first = 0
        while first < len(items):
            end, self._stride = first + self._stride, _STRIDE
            yield from self._admit(items if end >= len(items) and not first else items[first:end])
            first = end

    def admit_end(self, closed: int) -> Iterator[Admitted]:
        """Admit a record that waited for a next one, and end every key but the first so many.

        If any are skipped, an earlier run has delivered that record's events too.
        """
        if self._progress.held is not None:
            for admitted in self._admit([], final=True):
                yield admitted._replace(delivered=closed > 0)
        slots = self.keys.all_in_order()[closed:]
        work = Work(Rows.empty(), [], Closings(slots, np.arange(len(slots))))
        for admitted in self._cut(Admitted(work, [])):
            closed += len(admitted.work.closings.slots)
            yield admitted._replace(closed=closed)

    def _admit(self, items: Sequence[Item], *, final: bool = False) -> Iterator[Admitted]:
        try:
            admitted = self._admit_some(items, final)
        except TooWide:
            yield from self._admit(items[: len(items) // 2])
            yield from self._admit(items[len(items) // 2 :], final=final)
        else:
            yield from self._cut(admitted)

    def _admit_some(self, items: Sequence[Item], final: bool) -> Admitted:
        records, positions, numbers = self._number(items)
        if (held := self._progress.held) is not None:
            records = [Record(held.value, held.key, held.time, held.line), *records]
            positions, numbers = np.append(-1, positions), np.append(held.number, numbers)
        known = self.keys.slots if self._router is None else self._router.legs
        rows, keys, rejections = validate(records, positions, numbers, known)
        notices = self._count(items, len(records) - (held is not None))
        if self._router is not None:  # keys in no basket are passed over
            legs = np.flatnonzero(rows.slots != UNKNOWN)
            rows, keys = rows.take(legs), [keys[row] for row in legs.tolist()]
        if self._shapes:
            rows, keys, more = validate_for_shaping(rows, keys, self._settings)
            rejections += more
        notices += map(self._notice, rejections)

        times = None
        if self._clock is not None and rows.instants is not None:
            self._progress.held = None
            times, leaps = self._clock.advance(rows.instants, final=final)
            if leaps.any():
                notices = _defer(rows, leaps, notices)
            if len(times) < len(rows):
                rows, keys = self._hold_last(rows, keys)
        if self._router is not None:
            self._progress.legs_seen.update(filter(None, keys))
            sources, (rows, keys) = rows.positions, self._router.route(rows)
            rows.slots = np.fromiter(map(self.keys.slots.get, keys, repeat(UNKNOWN)), np.int64)
            times = None if times is None else times[sources.searchsorted(rows.positions)]
        return self._assign(rows, keys, times, notices)

    def _number(self, items: Sequence[Any]) -> tuple[Sequence[Record], Integers, Integers]:
        """The records among the items, with their positions and their numbers in the input."""
        first = self._progress.records + 1
        if isinstance(items, RecordColumns) or set(map(type, items)) == {Record}:
            return items, np.arange(len(items)), np.arange(first, first + len(items))
        positions = np.flatnonzero([not isinstance(item, Gap | Rejected) for item in items])
        numbers = np.cumsum([not isinstance(item, Gap) for item in items]) + (first - 1)
        return [items[place] for place in positions.tolist()], positions, numbers[positions]

    def _count(self, items: Sequence[Item], records: int) -> list[Notice]:
        """Count the items, and make the events of those that are not records."""
        done, notices = self._progress, list[Notice]()
        if records == len(items):
            done.records += records
            return notices
        for position, item in enumerate(items):
            if isinstance(item, Gap):
                done.gaps += 1
                notices.append((position, events.gap(item, done.gaps, self._origin)))
                continue
            done.records += 1
            if isinstance(item, Rejected):
                notices.append((position, events.unread(item, done.records, self._origin)))
        return notices

    def _notice(self, rejection: Rejection) -> Notice:
        return rejection.position, events.rejected(rejection, None, self._origin)

    def _hold_last(self, rows: Rows, keys: Sequence[Key]) -> tuple[Rows, Sequence[Key]]:
        last = len(rows) - 1
        value, time = rows.values.at(last), rows.times[last]
        line, number = optional(rows.lines[last]), int(rows.numbers[last])
        self._progress.held = Held(value, keys[last], time, line, number)
        return rows.without([last]), keys[:last]

    def _assign(
        self, rows: Rows, keys: Sequence[Key], times: Integers | None, notices: list[Notice]
    ) -> Admitted:
        if not len(rows):
            return Admitted(Work(rows), notices)
        openings, closings, excess = self.keys.assign(rows, keys, times)
        failure = None
        if excess is not None:
            failure = self._too_many_keys(rows.rejection(excess, keys[excess], ""))
            notices = [notice for notice in notices if notice[0] < rows.positions[excess]]
            rows = rows.take(np.arange(excess))
        admitted = Admitted(Work(rows, openings, closings), notices, failure)
        return _renumbered(admitted) if self._router or len(closings.slots) else admitted

    def _too_many_keys(self, row: Rejection) -> StreamError:
        return StreamError(
            f"{events.place(row, self._origin)}: the key {reprlib.repr(row.key)} is past the limit "
            f"of {self._settings.max_keys:,} keys",
            "check --key, raise --max-keys, or let idle keys go with --expire",
            setting="max_keys",
        )

    def _cut(self, admitted: Admitted) -> Iterator[Admitted]:
        """In pieces with few closings each, since a closing may set off many events."""
        (work, notices, failure, *_), size = admitted, self._closings_at_once
        if len(work.closings.slots) <= size:
            yield admitted
            return
        bounds = [0, *work.closings.positions[size::size].tolist(), np.iinfo(np.int64).max]
        for piece, (first, end) in enumerate(pairwise(bounds)):
            rows = work.rows.take(np.arange(*work.rows.positions.searchsorted([first, end])))
            closings = work.closings.take(slice(piece * size, (piece + 1) * size))
            yield Admitted(
                Work(rows, [] if piece else work.openings, closings),
                [notice for notice in notices if first <= notice[0] < end],
                failure if end == bounds[-1] else None,
            )


def _defer(rows: Rows, leaps: Flags, notices: list[Notice]) -> list[Notice]:
    """Make each row that leaps as it would be had it waited for the next row in another batch: it
    comes just before that row, and has only the numbers of its value. Returns the notices."""
    if rows.values.given is not None:
        for row in np.flatnonzero(leaps).tolist():
            rows.values.given[row] = rows.values.at(row)
    following = np.append(rows.positions[1:], rows.positions[-1] + 1)
    rows.positions = np.where(leaps, 2 * following, 2 * rows.positions + 1)
    return [(2 * position + 1, event) for position, event in notices]


def _renumbered(admitted: Admitted) -> Admitted:
    """With a position of its own for each closing and each copy of a record, the closings first."""
    work, notices, failure, *_ = admitted
    parts = work.closings.positions, work.rows.positions, [notice[0] for notice in notices]
    old = np.concatenate(parts)
    new = np.empty(len(old), np.int64)
    new[old.argsort(kind="stable")] = np.arange(len(old))
    closed, work.rows.positions, noticed = np.split(new, np.cumsum([len(parts[0]), len(parts[1])]))
    work.closings = Closings(work.closings.slots, closed)
    renumbered = zip(noticed.tolist(), (event for _, event in notices), strict=True)
    return Admitted(work, list(renumbered), failure)
