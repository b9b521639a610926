"""Keeps a lone record with a time far ahead from making all that follow it late.

A record that leaps far beyond its series' latest time is a suspect, and waits. It is passed on when
a later record agrees with it, and rejected when two fall far behind it. What is far grows with the
longest step that the series has taken, so a market's nightly close is a suspect only once.
"""

from typing import Any

import numpy as np

from ...kernels.compile import entry, inner
from ..columns import NONE, Integers, or_none, with_room
from ..settings import Settings
from .pool import CLOSE, ID, NO_ID, POSITION, SLOT, Pool, in_use, put_tick, ticks_like

_STATE = np.dtype([(name, "i8") for name in ("latest", "longest", "suspect", "witness")])
"""`suspect` and `witness` are ids: the witness is the first record that fell far behind."""

_FRESH = np.array((NONE, 0, NO_ID, NO_ID), _STATE)


class Leaps:
    def __init__(self, settings: Settings, pool: Pool) -> None:
        self._pool, self._far = pool, settings.far_for_shaping
        # A series' first record may wait only where it would make no observation anyway.
        self._first_waits = bool(settings.bar or settings.join or settings.lateness)
        self._states = np.zeros(0, _STATE)

    def open(self, slot: int, saved: Any, vectors: bool) -> None:
        self._states = with_room(self._states, slot + 1, _FRESH)
        self._states[slot] = _FRESH
        if saved:
            latest = max(or_none(saved["newest"]), or_none(saved["passed"]))
            held = self._pool.load(saved.get("suspects", []), vectors)
            self._states[slot] = latest, saved.get("longest", 0), *[*held, NO_ID, NO_ID][:2]

    def save(self, slot: int) -> dict[str, Any]:
        _, longest, *held = self._states[slot].tolist()
        return {"longest": longest, "suspects": [self._pool.save(i) for i in held if i != NO_ID]}

    def in_use(self) -> Integers:
        return in_use(np.concatenate([self._states["suspect"], self._states["witness"]]))

    def apply(self, ticks: Integers) -> tuple[Integers, Integers]:
        """The ticks that go on, and those that are rejected."""
        kept, dropped = ticks_like(ticks, 2 * len(ticks)), ticks_like(ticks, 0)
        counts = _screen(
            self._states, self._pool.instants, self._far, self._first_waits, ticks, kept, dropped
        )
        return kept[: counts[0]], dropped[: counts[1]]

    @staticmethod
    def cause(time: str | None) -> str:
        return f"its time, {time}, is far ahead of those that follow it; check the sender's clock"


@inner
def _accept(state: Any, instant: int) -> None:
    if instant > state.latest:
        if state.latest != NONE:
            state.longest = max(state.longest, instant - state.latest)
        state.latest = instant


@inner
def _leaps(state: Any, instant: int, far: int, first_waits: bool) -> bool:
    if instant == NONE or state.latest == NONE:
        return first_waits and instant != NONE
    return bool(instant - state.latest > max(far, 2 * state.longest))


@entry("the check of times that leap ahead", nogil=False)
def _screen(
    states: Any,
    instants: Integers,
    far: int,
    first_waits: bool,
    ticks: Integers,
    kept: Integers,
    dropped: Integers,
) -> tuple[int, int]:
    count = drops = 0
    for tick in range(len(ticks)):
        record, slot, position = ticks[tick, ID], ticks[tick, SLOT], ticks[tick, POSITION]
        state, instant = states[slot], NONE if record == CLOSE else instants[record]
        if state.witness != NO_ID and NONE < instant < instants[state.suspect] - far:
            drops = put_tick(dropped, drops, state.suspect, slot, position)
            state.suspect, state.witness = state.witness, NO_ID
            if not _leaps(state, instants[state.suspect], far, first_waits):
                _accept(state, instants[state.suspect])
                count, state.suspect = put_tick(kept, count, state.suspect, slot, position), NO_ID
        if state.suspect != NO_ID:
            if NONE < instant < instants[state.suspect] - far:
                state.witness = record
                continue
            _accept(state, instants[state.suspect])
            for held in (state.suspect, state.witness):
                if held != NO_ID:
                    count = put_tick(kept, count, held, slot, position)
            state.suspect = state.witness = NO_ID
        if _leaps(state, instant, far, first_waits):
            state.suspect = record
        else:
            _accept(state, instant)
            count = put_tick(kept, count, record, slot, position)
    return count, drops
