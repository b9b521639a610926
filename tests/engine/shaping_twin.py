"""Shaping and expiry a record at a time: the slow, obvious twin of the engine's columns.

A record is first held for `lateness`, to put it in order. It then counts towards the open row: a
bar, or for a basket with no bars, one instant. A row that closes is transformed and observed. The
twin knows nothing of times that leap far ahead.
"""

import heapq
import math
from typing import Any, NamedTuple

import msgspec

from streamfilt import clock
from streamfilt.engine.defaults import MAX_HELD
from streamfilt.engine.settings import Settings
from streamfilt.filters.observations import LARGEST, as_series

Parts = list[float]
"""A number or a vector, as floats with NaN for what is missing."""


def parts_of(value: Any) -> tuple[Parts | None, bool]:
    """A value's parts, or None for a bare missing value; and whether it is a vector."""
    if type(value) is float and abs(value) <= LARGEST:
        return [value], False
    series, shape = as_series([value], None)
    return (None if shape is None else series[0].tolist()), bool(shape)


def value_of(parts: Parts | None, vector: bool) -> Any:
    if parts is None:
        return None
    plain = tuple(None if math.isnan(part) else part for part in parts)
    return plain if vector else plain[0]


def check_domain(transform: str | None, parts: Parts) -> None:
    if transform in ("log", "log_return"):
        for part in parts:
            if part <= 0:
                raise ValueError(
                    f"the {transform} transform needs values above zero, not {part:g}; "
                    "use diff for a series that can reach zero"
                )


def apply(transform: str, parts: Parts, previous: Parts) -> Parts:
    """The transformed parts. `previous` holds the last value seen of each, and is brought on."""
    if transform == "log":
        return list(map(math.log, parts))
    if not previous:
        previous += [math.nan] * len(parts)
    pairs = list(zip(parts, previous, strict=True))
    previous[:] = [old if math.isnan(new) else new for new, old in pairs]
    if transform == "diff":
        return [new - old for new, old in pairs]
    return [math.log(new) - math.log(old) for new, old in pairs]


class Tick(NamedTuple):
    """A checked record. `number` counts the input's items, so ticks sort by time, then arrival."""

    instant: int | None
    number: int
    leg: int
    parts: Parts | None
    time: str | None
    line: int | None


class Observation(NamedTuple):
    """`number` and `line` are those of the last record that went into it."""

    key: str | None
    value: Any
    read: Any
    time: str | None
    number: int
    line: int | None


class State(msgspec.Struct):
    """All that a series holds between records.

    Attributes:
        width: How many parts an observation has; 0 until that is known.
        vector: Whether those make a vector.
        held: A heap of the ticks that wait for `lateness` to pass.
        newest: The latest instant that has arrived.
        passed: The latest instant that has left `held`.
        last: The last tick that went into the open row; None if no row is open.
        totals: Each part's aggregate in the open row, or else in the last row that had it.
        counts: How many values went into it in the open row.
        seen_at: The instant of each part's latest value.
        previous: Each part's value as last transformed.
        rows: The `counts` of every closed row.
    """

    width: int = 0
    vector: bool = False
    held: list[Tick] = []
    newest: int | None = None
    passed: int | None = None
    last: Tick | None = None
    totals: Parts = []
    counts: list[int] = []
    seen_at: list[int | None] = []
    previous: Parts = []
    rows: list[list[int]] = []


class Series:
    """`legs` is the size of its basket, or 0 for a plain key."""

    __slots__ = ("_key", "_legs", "_settings", "state")

    def __init__(self, key: str | None, legs: int, settings: Settings) -> None:
        self._key, self._legs, self._settings, self.state = key, legs, settings, State()
        if legs:
            self._set_width(legs, True)

    def _set_width(self, width: int, vector: bool) -> None:
        state = self.state
        state.width, state.vector = width, vector
        state.totals, state.counts, state.seen_at = [math.nan] * width, [0] * width, [None] * width

    def add(self, tick: Tick, vector: bool) -> list[Observation]:
        """The observations that a tick completes. A ValueError leaves the series as it was."""
        state, settings = self.state, self._settings
        self._check(tick, vector)
        if tick.parts is not None and not state.width:
            self._set_width(len(tick.parts), vector)
        if not settings.lateness or tick.instant is None:
            return self._pass(tick)
        heapq.heappush(state.held, tick)
        state.newest = tick.instant if state.newest is None else max(state.newest, tick.instant)
        ripe, found = state.newest - settings.lateness, []
        while state.held and ((state.held[0].instant or 0) <= ripe or len(state.held) > MAX_HELD):
            found += self._pass(heapq.heappop(state.held))
        return found

    def flush(self) -> list[Observation]:
        """Give up all that is held, and close the open row."""
        found = []
        while self.state.held:
            found += self._pass(heapq.heappop(self.state.held))
        return found + self._close()

    def _row(self, instant: int) -> int:
        """The start of the row that an instant falls in."""
        return instant - instant % (self._settings.bar or 1)

    def _check(self, tick: Tick, vector: bool) -> None:
        state, settings = self.state, self._settings
        if tick.parts is not None:
            if self._legs and vector:
                raise ValueError("a leg of a join must be one number, not a vector")
            if not self._legs and state.width not in (0, len(tick.parts)):
                raise ValueError(f"expected {state.width} numbers as before, not {len(tick.parts)}")
            check_domain(settings.transform, tick.parts)
        if settings.late == "keep" or tick.instant is None or state.passed is None:
            return
        if (behind := self._row(state.passed) - tick.instant) > 0:
            what = "open bar" if settings.bar else "latest observation"
            raise ValueError(
                f"it is late, by {clock.spell_duration(behind)} before the {what} of its series; "
                "wait longer with --lateness, or pass --late keep"
            )

    def _pass(self, tick: Tick) -> list[Observation]:
        state, found = self.state, []
        if tick.instant is not None:
            if state.passed is not None and self._row(tick.instant) > self._row(state.passed):
                found = self._close()
            state.passed = tick.instant if state.passed is None else max(state.passed, tick.instant)
        if not (self._settings.bar or self._legs):
            return [self._observe(tick.parts, tick.time, tick)]
        state.last = tick
        for place, part in enumerate(tick.parts or (), tick.leg):
            if not math.isnan(part):
                self._count(place, part, tick.instant)
        if not self._settings.bar and all(state.counts):
            found += self._close()
        return found

    def _count(self, place: int, part: float, instant: int | None) -> None:
        state, aggregate = self.state, self._settings.aggregate
        total, seen_at = state.totals[place], state.seen_at[place]
        outdated = instant is not None and seen_at is not None and instant < seen_at
        if aggregate == "last":
            total = total if outdated else part
        elif not state.counts[place]:
            total = part
        elif aggregate == "mean":
            total += (part - total) / (state.counts[place] + 1)
        else:
            total = {"sum": sum, "min": min, "max": max}[aggregate]((total, part))
        state.totals[place], state.seen_at[place] = total, seen_at if outdated else instant
        state.counts[place] += 1

    def _close(self) -> list[Observation]:
        state, settings = self.state, self._settings
        if (last := state.last) is None:
            return []
        time = last.time
        if time is not None and state.passed is not None:
            row = self._row(state.passed)
            time = (
                clock.spell(row, zoned=clock.has_zone(time))
                if settings.bar or last.instant != row
                else time
            )
        parts = [
            total if count or self._lasts(seen_at) else math.nan
            for total, count, seen_at in zip(state.totals, state.counts, state.seen_at, strict=True)
        ]
        state.rows.append(state.counts)
        state.last, state.counts = None, [0] * state.width
        return [self._observe(parts or None, time, last)]

    def _lasts(self, seen_at: int | None) -> bool:
        """Whether a leg with no value in the open row may stand on its older one."""
        settings, passed = self._settings, self.state.passed
        if not self._legs or settings.aggregate == "sum":
            return False
        if not settings.max_stale:
            return not self._arrive_together()
        if seen_at is None or passed is None:
            return True
        return self._row(passed) - self._row(seen_at) <= settings.max_stale

    def _arrive_together(self) -> bool:
        score, before = 0, [1] * self._legs
        for counts in self.state.rows:
            if set(counts) == {1}:
                score = min(score + 1, 20)
            elif max(counts) > 1 or any(b and not c for b, c in zip(before, counts, strict=True)):
                score = max(score - 3, 0)
            before = counts
        return score >= 3

    def _observe(self, parts: Parts | None, time: str | None, last: Tick) -> Observation:
        state, transform = self.state, self._settings.transform
        value = read = value_of(parts, state.vector)
        if transform and parts is not None:
            value = value_of(apply(transform, parts, state.previous), state.vector)
        return Observation(self._key, value, read, time, last.number, last.line)


def shape(records, **options):
    """In order, each `Observation`, and the record's number and the cause for each rejection."""
    settings, series, active, now, found = Settings.of(options), {}, {}, None, []

    def close(keys):
        for key in sorted(keys):
            found.extend(series.pop(key).flush())
            active.pop(key, None)

    for number, record in enumerate(records, 1):
        baskets = [(",".join(b), b.index(record.key)) for b in settings.join if record.key in b]
        if settings.join and not baskets:
            continue
        try:
            parts, vector = parts_of(record.value)
        except (TypeError, ValueError) as error:
            found.append((number, str(error)))
            continue
        timed = record.time is not None and (settings.needs_times or settings.join)
        instant = clock.instant(record.time) if timed else None
        if settings.expire:
            now = max(instant, now or instant)
            close([key for key, last in active.items() if now - last > settings.expire])
        for key, leg in baskets or [(record.key, 0)]:
            active[key] = now
            if key not in series:
                series[key] = Series(key, settings.baskets.get(key, 0), settings)
            try:
                found += series[key].add(
                    Tick(instant, number, leg, parts, record.time, None), vector
                )
            except ValueError as error:
                found.append((number, str(error)))
    close(list(series))
    return found
