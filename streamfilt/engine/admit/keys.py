"""The keys that an engine knows: their slots, their lives, and which have changed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..columns import Closings, Integers, Key, Opening, Rows, with_room
from ..defaults import PROMPT_KEYS
from ..emit.counts import Progress
from ..settings import Settings
from .expiry import Expiry
from .validate import UNKNOWN

Life = tuple[int, int]
"""When a key was opened and when it was last active, by the stream's clock."""


class Assigned(NamedTuple):
    """The keys that begin and end with some rows, and the first row past `max_keys`, if any."""

    openings: list[Opening]
    closings: Closings
    excess: int | None = None


class KeyTable:
    """A key that returns after expiring gets another slot, so no slot has two lives in one batch.

    Attributes:
        slots: Each open key's slot.
    """

    def __init__(self, settings: Settings, progress: Progress) -> None:
        self.slots: dict[Key, int] = {}
        self._max_keys, self._progress = settings.max_keys, progress
        self._expiry = Expiry(settings.expire) if settings.expire else None
        self._keys: list[Key] = []
        self._opened_at: list[int | None] = []
        self._free: list[int] = []
        self._changed = np.zeros(0, np.bool_)
        self._stored: set[Key] = set()

    def assign(self, rows: Rows, keys: Sequence[Key], times: Integers | None) -> Assigned:
        """Fill in the rows' slots. `times` has the stream's clock at each, if keys expire."""
        before, firsts = len(self.slots), dict[int, int]()
        if rows.slots.min() == UNKNOWN:
            for row in np.flatnonzero(rows.slots == UNKNOWN).tolist():
                if (slot := self.slots.get(keys[row])) is None:
                    slot = self._open(keys[row], None if times is None else int(times[row]))
                    firsts[row] = slot
                rows.slots[row] = slot
        closings = Closings()
        if self._expiry is not None and times is not None:
            firsts |= self._reopen(rows, keys, times, self._expiry)
            closings = self._in_order(self._expiry.expire(rows.slots, times, rows.positions))
        self._changed[rows.slots] = True

        openings = list[Opening]()
        for row, slot in sorted(firsts.items()):
            closed = int(closings.positions.searchsorted(rows.positions[row], "right"))
            if (others := before + len(openings) - closed) >= self._max_keys:
                return Assigned(openings, closings.take(slice(closed)), row)
            staggered = self._progress.staggers and others >= PROMPT_KEYS
            openings.append(Opening(slot, keys[row], self._opened_at[slot], staggered))
        self._release(closings.slots)
        return Assigned(openings, closings)

    def touch(self, slot: int) -> None:
        """Note a change that `assign` has not seen."""
        self._changed[slot] = True

    def _open(self, key: Key, now: int | None) -> int:
        slot = self.slots[key] = self._free.pop() if self._free else len(self._keys)
        self._keys[slot : slot + 1], self._opened_at[slot : slot + 1] = [key], [now]
        self._changed = with_room(self._changed, slot + 1)
        if self._expiry is not None and now is not None:
            self._expiry.begin(slot, now)
        return slot

    def _reopen(
        self, rows: Rows, keys: Sequence[Key], times: Integers, expiry: Expiry
    ) -> dict[int, int]:
        """Move the rows of keys that return to new slots. Gives each such life's first row."""
        returns = expiry.returns(rows.slots, times)
        if returns is None or not returns.any():
            return {}
        firsts, moved = dict[int, int](), dict[Key, int]()
        for row in np.flatnonzero(np.isin(rows.slots, rows.slots[returns])).tolist():
            if returns[row]:
                firsts[row] = moved[keys[row]] = self._open(keys[row], int(times[row]))
            rows.slots[row] = moved.get(keys[row], rows.slots[row])
        return firsts

    def _in_order(self, closings: Closings) -> Closings:
        """By position and then by key, which is an order that a restart does not change."""
        keys = map(self._keys.__getitem__, closings.slots.tolist())
        ranks = list(zip(closings.positions.tolist(), map(_rank, keys), strict=True))
        return (
            closings.take(sorted(range(len(ranks)), key=ranks.__getitem__)) if ranks else closings
        )

    def _release(self, slots: Integers) -> None:
        for slot in slots.tolist():
            key, self._keys[slot] = self._keys[slot], None
            if self.slots[key] == slot:
                del self.slots[key]
            self._free.append(slot)

    def all_in_order(self) -> Integers:
        """The slots, by their keys."""
        return np.array([self.slots[key] for key in sorted(self.slots, key=_rank)], np.int64)

    def take_changes(self) -> tuple[list[Key], dict[int, Life | None]]:
        """The stored keys that are gone, and the slots that have changed since the last call."""
        gone = list(self._stored - self.slots.keys())
        self._stored = set(self.slots)
        flags = self._changed.tolist()
        self._changed[:] = False
        return gone, {slot: self._life(slot) for slot in self.slots.values() if flags[slot]}

    def _life(self, slot: int) -> Life | None:
        opened_at = self._opened_at[slot]
        if self._expiry is None or opened_at is None:
            return None
        return opened_at, self._expiry.active_at(slot)

    def load(self, key: Key, life: Life | None) -> int:
        """Open a stored key, and return its slot."""
        slot = self._open(key, life[0] if life else None)
        if self._expiry is not None and life:
            self._expiry.begin(slot, life[1])
        self._stored.add(key)
        return slot


def _rank(key: Key) -> tuple[bool, str]:
    return key is not None, key or ""
